"""A program's posterior as a density on one flat, unconstrained vector."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.transforms import Transform

from inference.arrays import Array, PyTree
from inference.compiled import compiled
from inference.mcmc.shear import Shear
from inference.process import parallel_log_prob
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import Layout, posterior_values
from zoo.spec.tracing import SCAN_STEP, Site, Trace, Values, in_edition, placeholder, run, scaled


class Inputs(NamedTuple):
    """The arrays of a `Target`. They are arguments of compiled code, so other data of their shape compile nothing."""

    data: PyTree
    """What the program takes."""
    aids: PyTree = None
    """Figures from the sample that the reparameterisations need."""
    statistics: PyTree = None
    """What a shortcut needs."""
    shear: Shear | None = None
    fitted: PyTree = None
    """Aids that the search for the mode found. They and the shear are stored with the chains."""


class Coordinates(Protocol):
    """How the sampler sees the parameters. No choice of them changes the posterior."""

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None: ...

    def ridge(self, free: jax.Array) -> jax.Array: ...


@dataclass(frozen=True)
class Shortcut:
    """A quicker form of the observed site's density. Each fit checks it against the program."""

    site: str
    description: str
    """For the note, when a fit does without it."""

    def inputs(self, model: Model[Any], sample: Sample, plain: Inputs) -> Inputs:
        """With `statistics`, and with `data` padded or cut to shapes that many windows share."""
        raise NotImplementedError

    def log_likelihood(self, distribution: Distribution, observed: Array, inputs: Inputs, parallel: bool) -> jax.Array:
        """Given the site's distribution, which the program built from `inputs.data`. `parallel` means in time."""
        return parallel_log_prob(distribution, observed) if parallel else distribution.log_prob(observed).sum()


@dataclass(frozen=True)
class Target:
    """The log posterior density of `(position, inputs)`. Equal targets share compiled code."""

    model: Model[Any]
    layout: Layout
    """The latent sites that a position holds. Any others take placeholders, and their densities do not count."""
    coordinates: Coordinates | None = None
    shortcut: Shortcut | None = None
    parallel: bool = False
    constants: Values = dataclasses.field(default_factory=dict, compare=False)
    """What the coordinates read beside the sites. They follow from the model, and cannot change the posterior."""

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.layout)

    def without(self, *sites: str) -> "Target":
        return dataclasses.replace(self, layout=tuple(item for item in self.layout if item[0] not in sites))

    def ending_with(self, *sites: str) -> "Target":
        """With these sites last in the position, where a sampler expects latent paths."""
        return dataclasses.replace(self, layout=tuple(sorted(self.layout, key=lambda item: item[0] in sites)))

    def __call__(self, position: jax.Array, inputs: Inputs) -> jax.Array:
        trace, log_jacobian = self.trace(position, inputs)
        return log_jacobian + self.log_joint(trace, inputs)

    def log_joint(self, trace: Trace, inputs: Inputs) -> jax.Array:
        return self.log_prior(trace) + self.log_likelihood(trace, inputs)

    def log_prior(self, trace: Trace) -> jax.Array:
        """Of the sites in the layout, in their own coordinates."""
        return sum((trace.log_density(name) for name, _ in self.layout), jnp.zeros(()))

    def log_likelihood(self, trace: Trace, inputs: Inputs) -> jax.Array:
        """Of the observed sites and the factors."""
        total = jnp.zeros(())
        for name in trace.scored:
            site = trace.sites[name]
            if self.shortcut is not None and name == self.shortcut.site:
                total += scaled(site, self.shortcut.log_likelihood(site["fn"], site["value"], inputs, self.parallel))
            elif self.parallel and name not in trace.latent and np.ndim(site["scale"]) == 0:
                with in_edition(trace.edition):
                    total += scaled(site, parallel_log_prob(site["fn"], site["value"]))
            elif name not in trace.latent:
                total += trace.log_density(name)
        return total

    def trace(self, position: jax.Array, inputs: Inputs) -> tuple[Trace, jax.Array]:
        """The program's run at a position, and the log Jacobian from the position to the sites' values."""
        if inputs.shear is not None and self.coordinates is not None:
            position = position + inputs.shear.shift(self.coordinates.ridge, position)
        free = self._split(position)
        transforms = {}

        def supply(site: Site, earlier: Values) -> Array:
            name = site["name"]
            if name not in free:
                return placeholder(site)
            if (step := site["infer"].get(SCAN_STEP)) is not None:
                return biject_to(site["fn"].support)(free[name][step])
            transforms[name] = self._transform(site, earlier, inputs)
            return transforms[name](free[name])

        trace = run(self.model._run, inputs.data, supply, self.model._edition)
        log_jacobian = jnp.zeros(())
        for name, part in free.items():
            transform = transforms.get(name) or biject_to(trace.sites[name]["fn"].support)
            log_jacobian += transform.log_abs_det_jacobian(part, trace.values[name]).sum()
        return trace, log_jacobian

    def values(self, position: jax.Array, inputs: Inputs) -> Values:
        """The latent sites in the layout, and the derived ones. `map_draws(Target.values, target, ...)` maps it."""
        trace = self.trace(position, inputs)[0]
        left_out = set(trace.latent) - set(dict(self.layout))
        return {name: value for name, value in posterior_values(self.model, trace).items() if name not in left_out}

    def position(self, values: Values, inputs: Inputs) -> jax.Array:
        """The inverse of `values`, before any shear. A missing or impossible value moves to its support's middle."""
        shapes = dict(self.layout)
        transforms = {}

        def free_value(site: Site, transform: Transform) -> jax.Array:
            name = site["name"]
            if name not in values:
                return jnp.zeros(shapes[name])
            value = jnp.broadcast_to(values[name], transform.forward_shape(shapes[name]))
            free = transform.inv(value)
            return jnp.where(jnp.isfinite(free) & site["fn"].support(value).all(), free, 0.0)

        def supply(site: Site, earlier: Values) -> Array:
            name = site["name"]
            if name not in shapes or SCAN_STEP in site["infer"]:
                return placeholder(site)
            transforms[name] = self._transform(site, earlier, inputs)
            return transforms[name](free_value(site, transforms[name]))

        sites = run(self.model._run, inputs.data, supply, self.model._edition).sites
        parts = [
            free_value(sites[name], transforms.get(name) or biject_to(sites[name]["fn"].support)) for name in shapes
        ]
        return jnp.concatenate([part.ravel() for part in parts])

    def sheared_position(self, values: Values, inputs: Inputs) -> jax.Array:
        """The inverse of `values`. A shear leaves alone the coordinates that decide it."""
        position = self.position(values, inputs)
        if inputs.shear is None or self.coordinates is None:
            return position
        return position - inputs.shear.shift(self.coordinates.ridge, position)

    def positions(self, starts: list[Values], inputs: Inputs) -> list[np.ndarray]:
        return [np.asarray(_position(self, start, inputs)) for start in starts]

    def _split(self, position: jax.Array) -> Values:
        parts = {}
        offset = 0
        for name, shape in self.layout:
            parts[name] = position[offset : offset + math.prod(shape)].reshape(shape)
            offset += math.prod(shape)
        return parts

    def _transform(self, site: Site, earlier: Values, inputs: Inputs) -> Transform:
        """The tuning's reparameterisation, unless a user's prior has another support than that one covers."""
        support = site["fn"].support
        known = self.constants | earlier
        own = None if self.coordinates is None else self.coordinates.reparameterisation(site["name"], known, inputs)
        return own if own is not None and _kind(own.codomain) is _kind(support) else biject_to(support)


_position = compiled(static=1, optimised=False)(Target.position)


def _kind(support: constraints.Constraint) -> type:
    return _kind(support.base_constraint) if isinstance(support, constraints.independent) else type(support)


@compiled(static=1, optimised=False)
def values_at(target: Target, position: jax.Array, inputs: Inputs) -> Values:
    return target.values(position, inputs)
