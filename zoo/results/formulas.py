"""Whether a model's closed formulas, such as those of its premia, still hold for an edit of its program.

They do if the edit builds the original's process from the original's parameters. Priors may differ, parameters may be
held, and standard errors may have another shape.
"""

import copy
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from inference import Process
from inference.arrays import PyTree
from zoo.analysis.processes import first_draw, process_at, process_site
from zoo.spec.by_draw import map_draws, with_derived
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import structure_of
from zoo.spec.tracing import Values

_PROBES = 8


def _with_normal_errors(process: Process) -> Process:
    same = copy.copy(process)
    for name, part in vars(process).items():
        if isinstance(part, Distribution) and hasattr(part, "loc") and hasattr(part, "scale"):
            setattr(same, name, dist.Normal(part.loc, part.scale))
    return same


def _log_densities(model: Model[Any], values: Values, inputs: tuple[PyTree, jax.Array]) -> jax.Array:
    """Of the observations, and then of each latent path."""
    data, observed = inputs
    trace = model._trace(values, data)
    process = process_at(model, values, data)[0]
    return jnp.stack([_with_normal_errors(process).log_prob(observed), *map(trace.log_density, process.paths)])


def named_draws(model: Model[Any], sample: Sample, values: Values) -> Values | str:
    """Read an edit's draws as its original's.

    Args:
        model: an edit.
        sample: that it was fitted to.
        values: its draws, with the leading axes (chain, draw).

    Returns:
        The original's latent and derived sites, or else the reason why its formulas do not hold.
    """
    original = model._original()
    edited, wanted = (structure_of(one, sample) for one in (model, original))
    opening = f"The formulas of {type(original).__name__} do not hold for {model!r}"
    site = edited.observed_process
    own = process_site(original, sample)
    if site is None or (site.shape, site.paths) != (own.shape, own.paths):
        return f"{opening}, which observes its prices in another way."
    leading = next(iter(values.values())).shape[:2]
    latent = {}
    for name in wanted.latent:
        shape = wanted.sites[name].shape
        if name in site.stated:
            latent[name] = np.broadcast_to(np.asarray(site.stated[name], float), leading + shape)
        elif name in values and values[name].shape[2:] == shape:
            latent[name] = values[name]
        else:
            advice = f'Write a constant as numpyro.deterministic("{name}", value).'
            return f"{opening}, which has no {name} of shape {shape}. {advice}"
    data = original.arrays(sample)
    probes = np.linspace(0, leading[1] - 1, _PROBES, dtype=int)
    observed = map_draws(_observed, original, first_draw(latent), data, chunk=1)[0, 0]
    densities = [
        map_draws(
            _log_densities, one, {name: part[:1, probes] for name, part in draws.items()}, (arrays, observed), _PROBES
        )
        for one, draws, arrays in ((model, values, model.arrays(sample)), (original, latent, data))
    ]
    if not np.allclose(densities[0], densities[1], rtol=1e-10, atol=1e-8):
        return f"{opening}, whose equations give the prices another distribution."
    return map_draws(with_derived, original, latent, data)


def _observed(model: Model[Any], values: Values, data: PyTree) -> jax.Array:
    return process_at(model, values, data)[1]
