"""A model's posterior as a density on one flat, unconstrained vector, and Hamiltonian chains on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Distribution, biject_to, constraints

from inference.chains import Run, Statistics, Tick, quietly
from inference.density import compiled_density
from inference.hamiltonian import Hamiltonian
from inference.hops import distinct_modes
from inference.mode import Mode, find_modes
from inference.threads import in_threads
from priors import OrderedLogNormal
from zoo.errors import InputError, counted

if TYPE_CHECKING:
    from zoo.core.model import Model, Values

_LEAST_SHARE = 1e-3


def _transform(prior: Distribution, default: Distribution, chart: Any) -> Any:
    """The model's chart, unless a user's prior has another support than the chart covers."""

    def kind(support: Any) -> Any:
        return kind(support.base_constraint) if isinstance(support, constraints.independent) else type(support)

    return chart if chart is not None and kind(prior.support) is kind(default.support) else biject_to(prior.support)


def constrain(model: "Model[Any]", position: jax.Array, arrays: Any) -> tuple["Values", jax.Array]:
    """The parameters at a flat position, and their log prior density in the flat coordinates."""
    offset, log_density = 0, jnp.zeros(())
    if (bend := getattr(arrays, "bend", None)) is not None:
        position = position + bend.shift(model._ridge, position)

    def draw(name: str, default: Distribution, chart: Any = None) -> jax.Array:
        nonlocal offset, log_density
        prior = model._chosen(name, default)
        transform = _transform(prior, default, chart)
        shape = transform.inverse_shape(prior.shape())
        free = position[offset : offset + int(np.prod(shape))].reshape(shape)
        offset += free.size
        value = transform(free)
        log_density += prior.log_prob(value).sum() + transform.log_abs_det_jacobian(free, value).sum()
        return value

    with numpyro.validation_enabled(False):
        return model._prior(draw, arrays), log_density


@partial(jax.jit, static_argnums=0)
def unconstrain(model: "Model[Any]", values: "Values", arrays: Any) -> jax.Array:
    """The flat position of `values`. One that a user's prior rules out moves to the middle of its support."""
    parts = []

    def draw(name: str, default: Distribution, chart: Any = None) -> jax.Array:
        prior = model._chosen(name, default)
        transform = _transform(prior, default, chart)
        value = jnp.broadcast_to(values[name], prior.shape())
        free = transform.inv(value)
        free = jnp.where(jnp.isfinite(free) & prior.support(value).all(), free, 0.0)
        parts.append(free.ravel())
        return transform(free)

    with numpyro.validation_enabled(False):
        model._prior(draw, arrays)
    return jnp.concatenate(parts)


@dataclass(frozen=True)
class Posterior:
    """The log posterior density. Equal for equal models, so that they share compiled code."""

    model: "Model[Any]"
    parallel: bool = False

    def __call__(self, position: jax.Array, arrays: Any) -> jax.Array:
        values, log_prior = constrain(self.model, position, arrays)
        with numpyro.validation_enabled(False):
            score = self.model._log_likelihood_in_parallel if self.parallel else self.model._log_likelihood
            return log_prior + score(values, arrays)


def check_supports(model: "Model[Any]", arrays: Any, values: "Values") -> None:
    """Refuse a user's prior that allows values which the parameter cannot take."""

    def draw(name: str, default: Distribution, chart: Any = None) -> jax.Array:
        if name in model.priors:
            prior = model._chosen(name, default)
            if prior.support.is_discrete or isinstance(prior, numpyro.distributions.Delta):
                raise InputError(f"The prior for {name} must be continuous. To fix a value, make it very narrow.")
            possible = default.support
            if isinstance(default, OrderedLogNormal):
                possible = constraints.real  # An ordering is a convention, which a user's prior may drop.
            transform = biject_to(prior.support)
            shape = transform.inverse_shape(prior.shape())
            spread = np.random.default_rng(0).uniform(3, 6, shape)
            corners = [transform(jnp.asarray(sign * spread)) for sign in (-1, 1)]
            if not all(possible(corner).all() for corner in corners):
                raise InputError(
                    f"The prior for {name} has support {prior.support}, but {name} must lie in {default.support}."
                )
        return values[name]

    if model.priors:
        model._prior(draw, arrays)


@partial(jax.jit, static_argnums=(0, 1))
def _mapped(function: Callable[..., Any], model: "Model[Any]", draws: Any, arrays: Any) -> Any:
    with numpyro.validation_enabled(False):
        return jax.lax.map(lambda draw: function(model, draw, arrays), draws)


def map_draws(function: Callable[..., Any], model: "Model[Any]", draws: Any, arrays: Any, chunk: int = 250) -> Any:
    """Apply `function(model, draw, arrays)` along the leading (chain, draw) axes of a pytree, on all cores.

    It runs in chunks of one size, so the number of draws causes no new compilation.
    """
    shape = jax.tree.leaves(draws)[0].shape[:2]
    count = shape[0] * shape[1]
    flat = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), draws)
    arrays, rows = jax.tree.map(np.asarray, arrays), (np.arange(count + -count % chunk) % count).reshape(-1, chunk)
    chunks = in_threads(
        lambda index: _mapped(function, model, jax.tree.map(lambda leaf: leaf[rows[index]], flat), arrays),
        range(len(rows)),
    )
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count].reshape(*shape, *parts[0].shape[1:]), *chunks)


def derive(model: "Model[Any]", values: "Values", arrays: Any) -> "Values":
    return model._derived(values, arrays)


def _named(model: "Model[Any]", position: jax.Array, arrays: Any) -> "Values":
    values, _ = constrain(model, position, arrays)
    return values | model._derived(values, arrays)


def flat_starts(model: "Model[Any]", arrays: Any, starts: list["Values"]) -> list[np.ndarray]:
    check_supports(model, arrays, starts[0])
    return [np.asarray(unconstrain(model, start, arrays)) for start in starts]


class ProgramChains(Hamiltonian):
    """Chains on a model's program, whose draws come back by name."""

    def __init__(
        self, model: "Model[Any]", arrays: Any, starts: "list[Values] | Mode", run: Run, **options: Any
    ) -> None:
        self._model = model
        flat = starts if isinstance(starts, Mode) else flat_starts(model, arrays, starts)
        super().__init__(Posterior(model), arrays, flat, run, on_devices=Posterior(model, parallel=True), **options)

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[Any, Statistics]:
        positions, statistics = super().draw(count, tick, thin)
        return map_draws(_named, self._model, positions, self._shared.data), statistics


class MultimodalChains(ProgramChains):
    """The same, over every mode that the starts lead to and that holds a share of the mass worth sampling.

    `neighbours` gives further starts from the parameters at such a mode.
    """

    def __init__(
        self,
        model: "Model[Any]",
        arrays: Any,
        starts: "list[Values]",
        run: Run,
        neighbours: "Callable[[Values], list[Values]]",
    ) -> None:
        def search(positions: list[np.ndarray], known: Sequence[Mode] = ()) -> tuple[list[Mode], np.ndarray]:
            return distinct_modes(find_modes(compiled_density(Posterior(model), arrays), positions, known))

        modes, shares = search(flat_starts(model, arrays, starts))
        major = np.array([[mode.position for mode in modes[: (shares >= _LEAST_SHARE).sum()]]])
        named = map_draws(_named, model, major, arrays)
        further = [start for k in range(major.shape[1]) for start in neighbours({n: v[0, k] for n, v in named.items()})]
        if further:
            modes, shares = search(flat_starts(model, arrays, further), modes)
        if arrays.bend is not None:
            arrays = arrays._replace(
                bend=arrays.bend.fitted(model._ridge, compiled_density(Posterior(model), arrays), modes[0])
            )
            modes, shares = search([mode.position - arrays.bend.shift(model._ridge, mode.position) for mode in modes])
        kept = int((shares >= _LEAST_SHARE).sum())
        if kept < len(modes):
            self.notes = (
                f"Left out {counted(len(modes) - kept, 'minor mode')} of the posterior, with about "
                f"{100 * shares[kept:].sum():.1g}% of its mass.",
            )
        super().__init__(model, arrays, modes[0], run, other_modes=modes[1:kept], target=0.95)
