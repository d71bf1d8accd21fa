"""Forecasts of a user's program that has no process, from its argument `future`."""

import inspect
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from inference.arrays import PyTree
from inference.keys import wrap_key
from zoo.errors import InputError
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model, checked_model
from zoo.spec.sample import Sample
from zoo.spec.simulation import sampled_trace
from zoo.spec.tracing import Values, run_at


def _future(model: Model[Any], draw: tuple[jax.Array, Values], inputs: tuple[PyTree, jax.Array, Values]) -> jax.Array:
    """`inputs` holds the data, an array of the forecast's shape, and any covariates of its dates."""
    key_data, values = draw
    data, blank, further = inputs
    steps, columns = blank.shape
    program = partial(model._run, future=steps, **further)
    fresh = run_at(handlers.seed(program, wrap_key(key_data[0])), data, {}, model._edition)
    for name in set(fresh.latent) & set(values):
        site = fresh.sites[name]
        # NumPyro's scan goes on by itself from a path that is too short.
        if np.shape(site["value"]) != np.shape(values[name]) and not site.get("_control_flow_done"):
            raise InputError(f"In {model!r}, the site {name!r} grows with future. Give the future its own sites.")

    def path(key_data: jax.Array) -> jax.Array:
        trace = sampled_trace(model, wrap_key(key_data), values, data, future=steps, **further)
        if "forecast" not in trace.values:
            raise InputError(f'{model!r} takes future, but records no numpyro.deterministic("forecast", ...) for it.')
        forecast = jnp.asarray(trace.values["forecast"], float)
        if forecast.shape[:1] != (steps,) or forecast.ndim > 2 or forecast.size > blank.size:
            raise InputError(
                f"In {model!r}, the site 'forecast' has shape {forecast.shape}. It must hold the next rows of y: "
                f"({steps},) for its first column, or ({steps}, {columns}) for all."
            )
        return blank.at[:, : forecast.size // steps].set(forecast.reshape(steps, -1))

    return jax.lax.map(path, key_data)


def own_paths(model: Model[Any], fitted: Sample, ahead: Sample, values: Values, key_data: np.ndarray) -> np.ndarray:
    """What `Projection.paths` gives of a process. Columns that the program leaves out are NaN."""
    later = ahead.at(slice(len(fitted.dates), None))
    further = {}
    if "future_covariates" in inspect.signature(type(model)._program).parameters:
        further["future_covariates"] = later.constants["covariates"].values
    elif model._takes_covariates and (later.constants["covariates"] != fitted.constants["covariates"][-1]).any():
        raise InputError(f"{model!r} cannot follow a path of covariates. Add the argument future_covariates=None.")
    inputs = model.arrays(fitted), np.full(later.observed.shape, np.nan), further
    # Traced afresh: the posterior does not rest on what the program reads for the future, so that may change.
    return map_draws(_future, checked_model(model), (key_data, values), inputs)
