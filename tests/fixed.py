"""Fits without sampling, so that a result can be checked at known parameters."""

import jax
import numpy as np
import xarray as xr

from tests.small import small_template
from zoo.analysis.processes import process_at, process_site
from zoo.spec.by_draw import with_derived
from zoo.spec.structure import numbered, structure_of
from zoo.updating.later_sample import later_sample, scored_sample
from zoo.verbs import fit_class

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


def process_of(model, values, data):
    return process_at(model, values, data)[0]


def updated_sample(fit, data, end=None, **inputs):
    """The sample that `fit.update` would use."""
    return later_sample(fit.model, fit.sample, fit.run, data, {"end": end, "drop_nonpositive": False}, inputs)[0]


def continued_sample(fit, data, **inputs):
    """The sample that `fit.out_of_sample` would use."""
    return scored_sample(fit.model, fit.sample, fit.run, data, {"end": None, "drop_nonpositive": True}, inputs)[0]


def equations_of(model):
    """What a spot model's program hands on beside its parameters."""
    return dict(process_site(model, small_template(model)).stated)
