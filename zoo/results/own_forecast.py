"""Forecasts of a user's program, from its argument `future`."""

from typing import Any

import jax
import numpy as np

from inference.keys import wrap_key
from zoo.errors import InputError, some
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.simulation import sampled_trace
from zoo.spec.tracing import Values


def _future(model: Model[Any], draw: tuple[jax.Array, Values], inputs: tuple[jax.Array, jax.Array]) -> jax.Array:
    key_data, values = draw
    table, ahead = inputs
    steps = len(ahead)
    trace = sampled_trace(model, wrap_key(key_data), values, table, future=steps)
    grown = [name for name in values if np.shape(trace.values[name]) < tuple(trace.sites[name]["fn"].shape())]
    if grown := [name for name in grown if np.ndim(values[name])]:
        raise InputError(
            f"In {model!r}, the site {some(map(repr, grown))} grows with future. Give the future its own sites."
        )
    if "forecast" not in trace.values:
        raise InputError(f'{model!r} takes future, but records no numpyro.deterministic("forecast", ...) for it.')
    forecast = jax.numpy.asarray(trace.values["forecast"], float)
    if forecast.shape[:1] != (steps,) or forecast.ndim > 2 or forecast.size > steps * table.shape[1]:
        raise InputError(
            f"In {model!r}, the site 'forecast' has shape {forecast.shape}. It must hold the next rows of y: "
            f"({steps},) for its first column, or ({steps}, {table.shape[1]}) for all."
        )
    return forecast.reshape(steps, -1)


def own_forecast(model: Model[Any], sample: Sample, draws: tuple[np.ndarray, Values], steps: int) -> np.ndarray:
    """Paths of shape (chain, draw, steps, columns), for key data and latent values by draw."""
    return map_draws(_future, model, draws, (model.arrays(sample), np.empty(steps)))
