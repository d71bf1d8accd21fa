"""Fits without sampling, so that a result can be checked at known parameters."""

import jax
import numpy as np
import xarray as xr

from zoo.results.fit import fit_class
from zoo.spec.by_draw import with_derived
from zoo.spec.structure import numbered, structure_of

_with_derived = jax.jit(with_derived, static_argnums=0)


def fit_at(model, sample, values, draws=1):
    """A fit with one chain, all of whose draws are `values`. Each draw still gets random numbers of its own."""
    structure = structure_of(model, sample)
    latent = {
        name: np.broadcast_to(np.asarray(values[name], float), structure.sites[name].shape) for name in structure.latent
    }
    values = _with_derived(model, latent, model.arrays(sample))
    repeated = {name: np.broadcast_to(value, (1, draws, *value.shape)) for name, value in values.items()}
    statistics = numbered(xr.Dataset({"lp": (("chain", "draw"), np.zeros((1, draws)))}))
    groups = {"posterior": structure.labelled(repeated), "sample_stats": statistics}
    return fit_class(model)(model, sample, groups, {"notes": []})
