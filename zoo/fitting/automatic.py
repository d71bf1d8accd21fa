"""The tuning of a program about which nothing is known."""

import contextlib
import itertools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from inference.arrays import PyTree
from inference.keys import wrap_key
from inference.mcmc.mode_jumps import distinct_modes
from inference.mcmc.pilot import MOST_DENSE, describes_the_posterior, pilot_start
from inference.mcmc.whitening import Start
from inference.mode import Mode, find_mode
from zoo.errors import counted
from zoo.fitting.target import values_at
from zoo.fitting.tuning import Effort, Location, Problem, Tuning
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.model import Model
from zoo.spec.program_checks import why_not_finite
from zoo.spec.sample import Sample
from zoo.spec.simulation import sampled_trace
from zoo.spec.tracing import Values

LEAST_SHARE = 1e-3
"""Of the mass, for a mode to be worth sampling."""
_PRIOR_DRAWS = 25
_STARTS = 8


def _prior_draw(model: Model[Any], key: jax.Array, data: PyTree) -> Values:
    trace = sampled_trace(model, wrap_key(key), {}, data)
    return {name: trace.values[name] for name in trace.latent}


def starts_from_the_prior(model: Model[Any], sample: Sample) -> list[Values]:
    """The prior's median, then draws from it. There are none if a prior is improper."""
    try:
        draws = map_draws(_prior_draw, model, keys(0, (1, _PRIOR_DRAWS)), model.arrays(sample), chunk=_PRIOR_DRAWS)
    except NotImplementedError:
        return [{}]
    median = {name: np.median(values[0], axis=0) for name, values in draws.items()}
    return [median, *({name: values[0, index] for name, values in draws.items()} for index in range(_PRIOR_DRAWS))]


def major_modes(modes: list[Mode], shares: np.ndarray) -> tuple[list[Mode], tuple[str, ...]]:
    """Those of `distinct_modes` that are worth sampling, and a note on the rest."""
    kept = int((shares >= LEAST_SHARE).sum())
    percent = 100 * shares[kept:].sum()
    mass = f"about {percent:.1g}%" if percent >= 0.001 else "under 0.001%"
    note = f"Left out {counted(len(modes) - kept, 'minor mode')} of the posterior, with {mass} of its mass."
    return modes[:kept], (note,) if kept < len(modes) else ()


@dataclass(frozen=True)
class AutomaticTuning(Tuning):
    """Start at the modes that draws from the prior lead to, or else where BlackJAX's window adaptation ends."""

    effort = Effort(warmup=500)
    target_acceptance = 0.9

    def starts(self, sample: Sample) -> list[Values]:
        return starts_from_the_prior(self.model, sample)

    def locate(self, problem: Problem) -> Location:
        target, inputs = problem[:2]
        density = problem.density
        candidates = target.positions(problem.starts, inputs)
        candidates += [np.zeros(target.size), *np.random.default_rng(0).uniform(-2, 2, (_PRIOR_DRAWS, target.size))]
        finite = (position for position in candidates if np.isfinite(np.hstack(density(position))).all())
        usable = list(itertools.islice(finite, _STARTS))
        if not usable:
            values = values_at(target, candidates[0], inputs)
            raise why_not_finite(self.model, problem.sample, {name: values[name] for name, _ in target.layout})
        found: list[Mode] = []
        for position in usable if target.size <= MOST_DENSE else ():
            # A hierarchy's density can rise without end, until its curvature is singular.
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                found.append(find_mode(density, position, known=found))
        if found and describes_the_posterior(density, max(found, key=lambda mode: mode.log_density)):
            modes, notes = major_modes(*distinct_modes(found))
            return Location(target, inputs, Start(modes), notes)
        return Location(target, inputs, pilot_start(target, inputs, usable[0], problem.run.seed))
