"""One replication: parameters from the prior, data from those, and the truth's rank in the posterior."""

import dataclasses
from typing import Any

import jax
import numpy as np

from inference.keys import key_data
from zoo.core.convergence import CHAINS, element_labels
from zoo.core.generation import simulated
from zoo.core.labels import identified, labelled
from zoo.core.model import Model, Values
from zoo.core.packing import pack
from zoo.core.sample import Sample
from zoo.core.sampling import Budget, sample_posterior
from zoo.core.target import map_draws

_R_HAT = 1.1
"""These runs are too short for a fit's own standard. Above it, a single chain gives way to four."""


def _score(model: Model[Any], values: Values, arrays: Any) -> jax.Array:
    return model._log_likelihood(values, arrays)


def _tested(model: Model[Any], sample: Sample, values: Values) -> dict[str, np.ndarray]:
    """The identified quantities, with each path's last value, and the log likelihood.

    The last exposes a sampler that ignores the data, whose parameters would pass (Modrák and others, 2025).
    """
    found: dict[str, np.ndarray] = {}
    for variable in identified(model, labelled(model, sample, values)).data_vars.values():
        variable = variable.isel(date=-1, missing_dims="ignore")
        columns = variable.values.reshape(variable.sizes["chain"] * variable.sizes["draw"], -1).T
        found |= dict(zip(element_labels(variable), columns, strict=True))
    return found | {"log_likelihood": map_draws(_score, model, values, model._sampler_arrays(sample)).ravel()}


def replicate(model: Model[Any], template: Sample, budget: Budget, number: int) -> bytes:
    """Labels, ranks between 0 and 1, the sampler's name, and whether its diagnostics were poor."""
    data_seed, seed = map(int, key_data(budget.seed, number))
    sample, truth = simulated(model, template, {}, data_seed)
    for chains in sorted({budget.chains, max(budget.chains, CHAINS)}):
        sampled = sample_posterior(model, sample, dataclasses.replace(budget, seed=seed, chains=chains))
        if mixed := sampled.summary["r_hat"].max() <= _R_HAT:
            break
    posterior, statistics = sampled.groups["posterior"], sampled.groups["sample_stats"]
    draws = _tested(model, sample, {name: posterior[name].values for name in truth})
    true = _tested(model, sample, {name: np.asarray(value)[None, None] for name, value in truth.items()})
    labels = [label for label in draws if not np.allclose(draws[label], true[label], rtol=1e-9, atol=0)]
    below = np.array([(draws[label] < true[label]).sum() for label in labels])
    ranks = (below + np.random.default_rng(seed).uniform(size=len(labels))) / (len(draws[labels[0]]) + 1)
    poor = not mixed or np.any(statistics.get("diverging", False))
    return pack([labels, ranks, sampled.sampler, poor])
