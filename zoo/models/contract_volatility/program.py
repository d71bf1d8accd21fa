"""Karali, Dorfman and Thurman's model, with all contracts in one posterior, as a NumPyro program."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from inference.arrays import Array
from priors import NeighbourSmoothing
from zoo.models.contract_volatility.data import EFFECTS, Returns
from zoo.models.contract_volatility.distribution import NormalReturns, WeibullReturns, correlations
from zoo.models.contract_volatility.regressions import neighbour_weights


def contract_volatility(data: Returns, *, weights: str = "inverse", errors: str = "normal") -> None:
    """A contract's absolute return is α + β × inventory + γ × days to delivery, plus an error (4)."""
    if errors == "normal":
        sigma_e = numpyro.sample("sigma_e", dist.LogNormal(0.0, 1.0))
    else:
        shape = numpyro.sample("shape", dist.LogNormal(0.2, 0.3))

    gaps = max(1, data.seen.shape[1] - 1)
    partial_correlation = numpyro.sample("partial_correlation", dist.Uniform(-np.ones(gaps), 1.0))
    correlation = numpyro.deterministic("correlation", correlations(partial_correlation)[1:])  # (3)

    smoothing = numpyro.sample("smoothing", dist.LogNormal(np.full(3, np.log(0.1)), 1.0))
    effects = numpyro.sample("effects", smoothing_prior(smoothing, weights, len(data.deliveries)))
    per_unit = in_units(effects, data)
    numpyro.deterministic("mean_effect", per_unit.mean(axis=1))
    for name, by_contract in zip(EFFECTS, per_unit, strict=True):
        numpyro.deterministic(name, by_contract)

    if errors == "normal":
        sizes: dist.Distribution = NormalReturns(effects, correlation, data, sigma_e)
    else:
        sizes = WeibullReturns(effects, correlation, data, shape)
    numpyro.sample("absolute_return", sizes, obs=data.sizes)


def smoothing_prior(smoothing: Array, weights: str, contracts: int) -> NeighbourSmoothing:
    """Each contract's effects lie around a weighted mean of the others' (7), for standardised covariates."""
    return NeighbourSmoothing(neighbour_weights(weights, contracts), smoothing, np.array([1.2, 0.0, 0.0]), 1.0)


def in_units(standardised: Array, data: Returns) -> Array:
    """α, β and γ of (4) along the first axis, from the effects of the standardised covariates."""
    slopes = standardised / data.spreads[:, None]
    return slopes - np.eye(3)[:, :1] * (data.centres @ slopes)
