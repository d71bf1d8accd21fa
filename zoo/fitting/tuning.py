"""What helps a sampler without changing the posterior. A model's `tuning.py` overrides the parts that it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
import xarray as xr
from numpyro.distributions.transforms import Transform

from inference.arrays import PyTree
from inference.mcmc.chains import Chains, Run
from inference.mcmc.whitening import Start
from inference.mode import ValueAndGradient, best_mode
from zoo.fitting.target import Inputs, Shortcut, Target, values_at
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import layout_of, structure_of
from zoo.spec.tracing import Trace, Values


class Effort(NamedTuple):
    """Defaults, in steps per chain."""

    warmup: int = 300
    draws: int = 1000
    """The first batch."""
    seconds_by_date: float = 0.005
    """Roughly what those steps take for each date of a sample, with four chains on two cores."""
    seconds_to_start: float = 8.0
    """Roughly what compiling and the search for a start take."""
    most_batches: int = 10
    """The draws at which a fit gives up, in first batches."""


class KernelUnfitError(Exception):
    """A model's own sampler cannot serve these data. Its text says why, as the first half of a sentence."""


class Problem(NamedTuple):
    """What a sampler is set up from."""

    target: Target
    inputs: Inputs
    sample: Sample
    starts: list[Values]
    run: Run
    density: ValueAndGradient
    """The target's on the inputs, from a program that the sampler needs anyway."""


class Location(NamedTuple):
    """What a gradient sampler moves on, and from where."""

    target: Target
    inputs: Inputs
    start: Start
    notes: tuple[str, ...] = ()


class Sampler(NamedTuple):
    chains: Chains
    named: Callable[[PyTree], Values]
    """From the chains' positions to the latent and derived sites, both with the leading axes (chain, draw)."""
    positions: Callable[[Values], PyTree] | None
    """The inverse of `named`, for `Chains.follow`. The coordinates of latent paths have none."""


@dataclass(frozen=True)
class Kernel:
    """A sampler that is written for one program, such as a Gibbs sweep. Each fit checks that it targets the program."""

    model: Model[Any]

    description: ClassVar[str]
    effort: ClassVar[Effort]
    revision: ClassVar[int] = 1
    """Of its state, as for a `Tuning`."""

    def takes_prior(self, site: str) -> bool:
        """Whether it reads this latent site's density from the program, so that an edit may change or add it."""
        return False

    def log_joint(self, trace: Trace, data: PyTree) -> jax.Array:
        """The density that it leaves invariant, up to a constant, at the values of a run on the program's `data`."""
        raise NotImplementedError

    def sampler(self, problem: Problem) -> Sampler:
        """The problem's target has no shortcut, and its inputs are the tuning's plain ones.

        Raises:
            KernelUnfitError: to have NUTS take its place.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Tuning:
    model: Model[Any]

    effort: ClassVar[Effort] = Effort()
    target_acceptance: ClassVar[float] = 0.85
    revision: ClassVar[int] = 1
    """Of the coordinates. Stored chains of another revision cannot go on, so new ones extend their fit."""
    moves: ClassVar[tuple[str, ...]] = ()
    """The latent sites that an own `locate` needs, beside the original's process. An edit must keep them."""
    propose: ClassVar[Callable[..., Any] | None] = None
    """For an update, what takes the place of `zoo.updating.proposal.shifted`."""
    log_evidences: ClassVar[Callable[..., list[tuple[float, float]]] | None] = None
    """From fits and a seed to their log marginal likelihoods and errors, where bridge sampling cannot give those."""

    @property
    def shortcut(self) -> Shortcut | None:
        return None

    @property
    def kernel(self) -> Kernel | None:
        """What takes the place of NUTS, unless the user asks for another sampler."""
        return None

    def starts(self, sample: Sample) -> list[Values]:
        """Parameter values from which to search for the mode. They may leave sites out."""
        return [{}]

    def is_nearly_normal(self, sample: Sample) -> bool:
        """Whether the posterior is known to be so in these coordinates. Split HMC is then tried without a test."""
        return False

    def inputs(self, sample: Sample) -> Inputs:
        """The program's own data, with any aids."""
        return Inputs(self.model.arrays(sample))

    def constants(self, sample: Sample) -> Values:
        """What reparameterisations read beside the sites: what the program states, and starts for what it lacks."""
        structure = structure_of(self.model, sample)
        stated = dict(site.stated) if (site := structure.observed_process) else {}
        if not self.model._is_edit:
            return stated
        original = self.model._original()
        inputs = Inputs(original.arrays(sample))
        target = Target(original, layout_of(original, inputs.data))
        start = values_at(target, target.positions(type(self)(original).starts(sample)[:1], inputs)[0], inputs)
        return {name: np.asarray(value) for name, value in start.items() if name not in structure.sites} | stated

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        """A transform from the sampler's coordinates to a site's value, which may depend on the `earlier` sites.

        A good one straightens a curved ridge in the posterior. It needs a `codomain`, and the unconstrained shape
        that NumPyro gives the site.
        """
        return None

    def ridge(self, free: jax.Array) -> jax.Array:
        """For inputs with a shear: the function of the first coordinates in which the posterior's ridge is straight."""
        return free

    def locate(self, problem: Problem) -> Location:
        mode = best_mode(problem.density, problem.target.positions(problem.starts, problem.inputs))
        return Location(problem.target, problem.inputs, Start([mode]))

    def aligned(self, posterior: xr.Dataset) -> xr.Dataset:
        """The draws, turned to one choice of any sign or rotation that the data leave free."""
        return posterior
