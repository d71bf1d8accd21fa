"""Draws from a model's generative program, and its likelihood terms by date."""

import dataclasses
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpyro.distributions import Distribution

from inference.keys import wrap_key
from inference.padding import padded
from zoo.core.labels import numbered
from zoo.core.model import Model, Values
from zoo.core.sample import Sample
from zoo.core.target import map_draws
from zoo.errors import InputError, require_count

_ATTEMPTS = 250


def keys(seed: int, shape: tuple[int, ...]) -> np.ndarray:
    """Key data for each of `shape` draws."""
    require_count("seed", seed, 0)
    return np.random.default_rng(seed).integers(2**32, size=(*shape, 2), dtype=np.uint32)


def _generate(model: Model[Any], draw: tuple[jax.Array, Values], arrays: Any) -> tuple[Values, jax.Array]:
    key, given = draw
    fresh = iter(jax.random.split(wrap_key(key), len(model._quantities()) + 1))

    def choose(name: str, default: Distribution, chart: Any = None) -> jax.Array:
        return given[name] if name in given else model._chosen(name, default).sample(next(fresh))

    values = model._prior(choose, arrays)
    return values | model._derived(values, arrays), model._likelihood(values, arrays).sample(next(fresh))


def generate(model: Model[Any], sample: Sample, given: Values, key_data: np.ndarray) -> tuple[Values, xr.DataArray]:
    """Parameters and observations for each (chain, draw) of `key_data`. Those not `given` come from the prior."""
    values, observed = map_draws(_generate, model, (key_data, given), model._arrays(sample))
    observed[..., np.isnan(sample.observed.values)] = np.nan
    dims = ("chain", "draw", *sample.observed.dims)
    return values, numbered(xr.DataArray(observed, sample.observed.coords, dims, sample.observed.name))


def simulated(model: Model[Any], template: Sample, given: Values, seed: int) -> tuple[Sample, Values]:
    """The first simulation that could pass for a market, and its parameters."""
    repeated = {name: np.broadcast_to(value, (1, _ATTEMPTS, *value.shape)) for name, value in given.items()}
    values, observed = generate(model, template, repeated, keys(seed, (1, _ATTEMPTS)))
    for index, candidate in enumerate(observed.values[0]):
        if model._plausible(candidate):
            sample = dataclasses.replace(template, observed=template.observed.copy(data=candidate))
            return sample, {name: value[0, index] for name, value in values.items()}
    raise InputError(f"All {_ATTEMPTS} simulations exploded. Give stable parameters or a shorter window.")


def _terms(model: Model[Any], values: Values, data: tuple[Any, jax.Array]) -> jax.Array:
    arrays, observed = data
    return model._likelihood(values, arrays).log_prob_by_date(observed)


def log_likelihood_by_date(model: Model[Any], sample: Sample, values: Values) -> xr.DataArray:
    # No term depends on a later date, so repeats of the last one can pad the sample.
    long = sample.at(padded(np.arange(len(sample.dates))))
    terms = map_draws(_terms, model, values, (model._arrays(long), long.observed.values))[..., : len(sample.dates)]
    return numbered(xr.DataArray(terms, {"date": sample.dates}, ("chain", "draw", "date"), sample.observed.name))
