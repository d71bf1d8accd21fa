"""One replication: parameters from the prior, data from those, and the truth's rank in the posterior."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from inference.arrays import PyTree
from inference.keys import key_data
from zoo.fitting.budget import Budget
from zoo.fitting.convergence import CHAINS, element_labels
from zoo.fitting.sampling import sample_posterior
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.simulation import simulated
from zoo.spec.structure import runs_by_date, structure_of
from zoo.spec.tracing import Values
from zoo.storage.packing import pack

_R_HAT = 1.1
"""These runs are too short for a fit's own standard. Above it, a single chain gives way to four."""


def _log_likelihood(model: Model[Any], values: Values, data: PyTree) -> jax.Array:
    trace = model._trace(values, data)
    return jnp.stack([trace.log_density(name) for name in trace.scored if name not in trace.latent]).sum()


def _tested(model: Model[Any], sample: Sample, values: Values) -> dict[str, np.ndarray]:
    """The identified quantities, with each path's last value, and the log likelihood.

    The log likelihood exposes a sampler that ignores the data, whose parameters would pass (Modrák and others, 2025).
    """
    structure = structure_of(model, sample)
    found: dict[str, np.ndarray] = {}
    for variable in structure.identified(structure.labelled(values)).data_vars.values():
        variable = variable.isel({dim: -1 for dim in variable.dims if runs_by_date([dim])})
        columns = variable.values.reshape(variable.sizes["chain"] * variable.sizes["draw"], -1).T
        found |= dict(zip(element_labels(variable), columns, strict=True))
    return found | {"log_likelihood": map_draws(_log_likelihood, model, values, model.arrays(sample)).ravel()}


def replicate(model: Model[Any], template: Sample, budget: Budget, number: int) -> bytes:
    """Simulate from the prior, fit, and rank the truth among the draws.

    Args:
        model: what is calibrated.
        template: the sample whose dates and columns the simulation takes.
        budget: the fit's chains and draws, and the calibration's seed.
        number: which replication this is. With the seed, it decides the data and the draws.

    Returns:
        Packed arrays: labels, ranks between 0 and 1, the sampler's name, and whether its diagnostics were poor.
    """
    data_seed, seed = map(int, key_data(budget.seed, number))
    sample, truth = simulated(model, template, {}, data_seed)
    for chains in sorted({budget.chains, max(budget.chains, CHAINS)}):
        sampled = sample_posterior(model, sample, dataclasses.replace(budget, seed=seed, chains=chains))
        mixed = sampled.summary["r_hat"].max() <= _R_HAT
        if mixed:
            break
    draws = _tested(model, sample, {name: sampled.groups["posterior"][name].values for name in truth})
    true = _tested(model, sample, {name: np.asarray(value)[None, None] for name, value in truth.items()})
    labels = [label for label in draws if not np.allclose(draws[label], true[label], rtol=1e-9, atol=0)]
    below = np.array([(draws[label] < true[label]).sum() for label in labels])
    ranks = (below + np.random.default_rng(seed).uniform(size=len(labels))) / (len(draws[labels[0]]) + 1)
    poor = not mixed or sampled.verdict.divergences > 0 if budget.draws else not sampled.converged
    return pack([labels, ranks, sampled.sampler, poor])
