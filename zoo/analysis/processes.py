"""The process in a program's trace: what a verb needs of it, and functions of it at each draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from inference.arrays import PyTree
from inference.padding import padded
from zoo.errors import InputError, some
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import Shape, names_with, runs_by_date, site_shapes, structure_of
from zoo.spec.tracing import Values, in_edition

Build = Callable[[PyTree], tuple[Any, jax.Array]]
"""From a program's data to its process at one draw, and the values that it observes."""

_RECURSIVE = 'numpyro.sample("{}", inference.Recursive(first, observe, update, len(values)), obs=values)'
_OF_SLOW_PROCESSES = 20
"""Draws in one compiled call."""


def process_at(model: Model[Any], values: Values, data: PyTree) -> tuple[Any, jax.Array]:
    """The process that a program builds at one draw, and the values that it observes."""
    trace = model._trace(values, data)
    site = trace.sites[names_with("observed", model, trace)[0]]
    return site["fn"], jnp.asarray(site["value"])


def why_no_process(model: Model[Any], sample: Sample) -> str:
    """What a program lacks to be carried to later dates, with the line to add. Empty if it lacks nothing."""
    structure = structure_of(model, sample)
    if (site := structure.observed_process) is None:
        names = list(structure.observed)
        found = f"observes {some(map(repr, names))}" if names else "has no observed site"
        line = _RECURSIVE.format(names[0] if names else "y")
        return (
            f"{model!r} {found}, where it needs one process for all its observations: inference.StateSpace, "
            f"HiddenMarkov, NonlinearStateSpace or Recursive. For example:\n    {line}"
        )
    for name in structure.latent:
        if runs_by_date(structure.quantities[name].dims) and name not in site.paths:
            return (
                f"{model!r} samples {name!r} by date, and nothing says how that goes on. Let a process sample the path:"
                "\n    inference.NonlinearStateSpace(first, transition, observe, len(values))"
            )
    return ""


def process_site(model: Model[Any], sample: Sample) -> Shape:
    """The site of that process, or an error with `why_no_process`."""
    if cause := why_no_process(model, sample):
        raise InputError(cause)
    return cast(Shape, structure_of(model, sample).observed_process)


@dataclass(frozen=True)
class _OfProcess:
    function: Callable[..., PyTree]

    def __call__(self, model: Model[Any], draw: tuple[jax.Array, Values], inputs: tuple[PyTree, ...]) -> PyTree:
        key_data, values = draw
        data, *further = inputs
        with in_edition(model._edition):
            return self.function(partial(process_at, model, values), data, key_data, *further)


def map_process(
    function: Callable[..., PyTree], model: Model[Any], draws: tuple[np.ndarray, Values], data: PyTree, *further: PyTree
) -> PyTree:
    """Apply a function to a program's process at each draw.

    Args:
        function: of (`process_at` for that draw, the data, the draw's key data, *further). It must be hashable.
        model: whose program is run.
        draws: key data and the sites' values, with the leading axes (chain, draw).
        data: the program's argument.
        further: arrays that all draws share.
    """
    is_slow = any(site.process and site.process.is_slow for site in site_shapes(model, data).values())
    chunk = 1 if draws[0].shape[:2] == (1, 1) else _OF_SLOW_PROCESSES if is_slow else 100
    try:
        return map_draws(_OfProcess(function), model, draws, (data, *further), chunk)
    except NotImplementedError as lack:
        raise InputError(f"{model!r}: {lack}") from lack


def padded_sample(model: Model[Any], sample: Sample) -> Sample:
    """With its last date repeated, if the program reads no later date, so that similar lengths share compiled code."""
    return sample.at(padded(np.arange(len(sample.dates)))) if model._is_tuned else sample


def with_longer_paths(model: Model[Any], values: Values, data: PyTree) -> Values:
    """The draws of the latent sites, with each path's last value repeated to the length that these data give it."""
    found = {}
    for name, site in site_shapes(model, data).items():
        if site.role == "latent":
            added = np.subtract(site.shape, values[name].shape[2:])
            widths = [(0, 0), (0, 0), *((0, count) for count in added)]
            found[name] = np.pad(values[name], widths, "edge") if added.any() else values[name]
    return found


def require_explained(
    log_densities: Float[np.ndarray, "chain draw date"], dates: pd.DatetimeIndex, source: str
) -> None:
    """Refuse the run of a particle filter that has collapsed."""
    for date in dates[np.isneginf(log_densities).any(axis=(0, 1))]:
        raise InputError(
            f"{source}: the particle filter collapsed on {date:%Y-%m-%d}, where no particle could explain the prices. "
            "Check that day's prices."
        )


def first_draw(values: Values) -> Values:
    return {name: draws[:1, :1] for name, draws in values.items()}


def _both_densities(model: Model[Any], values: Values, data: PyTree) -> tuple[jax.Array, jax.Array]:
    trace = model._trace(values, data)
    process, value = process_at(model, values, data)
    of_the_program = sum((trace.log_density(name) for name in process.paths), process.log_prob(value))
    return of_the_program, process.log_prob_by_date(value).sum() + process.log_prob_of_paths()


def require_own_density(model: Model[Any], sample: Sample, values: Values) -> None:
    """Refuse a program whose process would filter and simulate another model than the one that was sampled."""
    sampled, assumed = map_draws(_both_densities, model, first_draw(values), model.arrays(sample), chunk=1)
    if not np.allclose(sampled, assumed, rtol=1e-8):
        raise InputError(
            f"In {model!r}, the latent paths or the observations have another density than the process's own equations "
            "give them, so its filter would follow another model. Edit the process's equations instead."
        )
