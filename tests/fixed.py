"""Fits without sampling, so that a result can be checked at known parameters."""

import jax
import numpy as np
import xarray as xr

from zoo.core.labels import labelled, numbered


def fit_at(model, sample, values, draws=1):
    """A fit with one chain, all of whose draws are `values`. Each draw still gets random numbers of its own."""
    values = {name: np.asarray(value, float) for name, value in values.items()}
    values |= jax.jit(model._derived)(values, model._arrays(sample))
    repeated = {name: np.broadcast_to(value, (1, draws, *value.shape)) for name, value in values.items()}
    statistics = numbered(xr.Dataset({"lp": (("chain", "draw"), np.zeros((1, draws)))}))
    groups = {"posterior": labelled(model, sample, repeated), "sample_stats": statistics}
    return model._fit_class(model, sample, groups, {"notes": []})
