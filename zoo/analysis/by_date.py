"""A program's observed sites and likelihood terms, date by date."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from inference.arrays import PyTree
from inference.keys import wrap_key
from zoo.analysis.processes import (
    Build,
    map_process,
    padded_sample,
    require_explained,
    require_own_density,
    with_longer_paths,
)
from zoo.errors import InputError
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.inversion import linearised, observations_in, with_last_rows
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import names_with, numbered, structure_of
from zoo.spec.tracing import Values, scored_values


def _terms(model: Model[Any], values: Values, inputs: tuple[PyTree, jax.Array]) -> jax.Array:
    """`inputs` holds the data, and an array with one entry for each date. Factors by date count as likelihood."""
    data, dates = inputs
    trace = model._trace(values, data)
    terms = {name: trace.log_density_by_date(name) for name in names_with("observed", model, trace)}
    factors = {name: trace.log_density_by_date(name) for name in names_with("factor", model, trace)}
    rows = [part for part in factors.values() if part is not None and len(dates) / 2 < len(part) <= len(dates)]
    for name, part in terms.items():
        if part is None:
            raise InputError(
                f"In {model!r}, the site {name!r} scores all dates as one event, so there is no likelihood by date. "
                "Give it a distribution for each date, given the earlier ones."
            )
        rows.append(part)
    longest = max(map(len, rows))
    return sum((jnp.pad(part, (longest - len(part), 0)) for part in rows), jnp.zeros(longest))


def _filtered_terms(build: Build, data: PyTree, key: jax.Array) -> jax.Array:
    process, value = build(data)
    return process.log_likelihood_by_date(wrap_key(key), value)


def log_likelihood_by_date(model: Model[Any], sample: Sample, values: Values) -> xr.DataArray:
    """The terms of all observed sites, on the dates that any scores, with a process's paths integrated out."""
    structure = structure_of(model, sample)
    longer = padded_sample(model, sample)
    data = model.arrays(longer)
    has_paths = (site := structure.observed_process) is not None and site.paths
    if has_paths:
        require_own_density(model, sample, values)
        draws = keys(0, next(iter(values.values())).shape[:2]), with_longer_paths(model, values, data)
        terms = map_process(_filtered_terms, model, draws, data)
    else:
        terms = map_draws(_terms, model, values, (data, np.empty(len(longer.dates))))
    terms = terms[..., : terms.shape[-1] - (len(longer.dates) - len(sample.dates))]
    dates = sample.dates[-terms.shape[-1] :]
    if has_paths:
        require_explained(terms, dates, sample.source)
    name = next(iter(structure.observed), sample.observed.name)
    return numbered(xr.DataArray(terms, {"date": dates}, ("chain", "draw", "date"), name))


@partial(jax.jit, static_argnums=0)
def observed_sites(model: Model[Any], values: Values, data: PyTree) -> Values:
    """With NaN where they are masked."""
    trace = model._trace(values, data)
    return {name: scored_values(trace.sites[name]) for name in names_with("observed", model, trace)}


def observation_jacobians(model: Model[Any], values: Values, sample: Sample, dates: int) -> np.ndarray:
    """How a program's observed sites respond to the same date's observations, by (last dates, entry, column)."""
    data = model.arrays(sample)
    return np.asarray(_jacobians(model, observations_in(data, sample), dates, values, data))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _jacobians(model: Model[Any], place: int, dates: int, values: Values, data: PyTree) -> jax.Array:
    table = jax.tree.leaves(data)[place]
    return linearised(
        lambda table: observed_sites(model, values, with_last_rows(data, place, table)), table, table[-dates:]
    )[1]
