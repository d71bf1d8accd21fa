"""Karali, Dorfman and Thurman's model, with all contracts in one posterior, as a NumPyro program."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from inference.arrays import Array, Scalar
from priors import NeighbourSmoothing
from zoo.models.contract_volatility.data import EFFECTS, Returns
from zoo.models.contract_volatility.distribution import NormalReturns, WeibullReturns, correlations
from zoo.models.contract_volatility.regressions import neighbour_weights


def contract_volatility(
    data: Returns, *, weights: str = "inverse", errors: str = "normal", common_level: bool = False, curved: bool = False
) -> None:
    """A contract's absolute return is α + β × inventory + γ × days to delivery, plus an error (4)."""
    if errors == "normal":
        sigma_e = numpyro.sample("sigma_e", dist.LogNormal(0.0, 1.0))
    else:
        shape = numpyro.sample("shape", dist.LogNormal(0.2, 0.3))

    gaps = max(1, data.seen.shape[1] - 1)
    partial_correlation = numpyro.sample("partial_correlation", dist.Uniform(-np.ones(gaps), 1.0))
    correlation = numpyro.deterministic("correlation", correlations(partial_correlation)[1:])  # (3)

    smoothing = numpyro.sample("smoothing", dist.LogNormal(np.full(3, np.log(0.1)), 1.0))
    common: Scalar = 0.0
    if curved:
        common += bends(data) @ numpyro.sample("curvature", dist.Normal(np.zeros(2), 0.3))
    if common_level:
        level_smoothing = numpyro.sample("level_smoothing", dist.LogNormal(np.log(0.1), 1.0))
        level = numpyro.sample("level", level_prior(level_smoothing, len(data.deliveries)))
        common += jnp.interp(jnp.asarray(data.place), data.deliveries, level)[:, None]
    effects = numpyro.sample("effects", smoothing_prior(smoothing, weights, len(data.deliveries)))
    per_unit = in_units(effects, data)
    numpyro.deterministic("mean_effect", per_unit.mean(axis=1))
    for name, by_contract in zip(EFFECTS, per_unit, strict=True):
        numpyro.deterministic(name, by_contract)

    if errors == "normal":
        sizes: dist.Distribution = NormalReturns(effects, correlation, data, sigma_e, common)
    else:
        sizes = WeibullReturns(effects, correlation, data, shape, common)
    numpyro.sample("absolute_return", sizes, obs=data.sizes)


def smoothing_prior(smoothing: Array, weights: str, contracts: int) -> NeighbourSmoothing:
    """Each contract's effects lie around a weighted mean of the others' (7), for standardised covariates."""
    return NeighbourSmoothing(neighbour_weights(weights, contracts), smoothing, np.array([1.2, 0.0, 0.0]), 1.0)


def level_prior(smoothing: Array, contracts: int) -> NeighbourSmoothing:
    """A random walk through the contracts' middle dates. The intercepts hold the mean, so its own is near zero."""
    return NeighbourSmoothing(np.eye(contracts, k=1) + np.eye(contracts, k=-1), smoothing, 0.0, 0.1)


def bends(data: Returns) -> Array:
    """Legendre's second and third polynomials of the time to delivery, which add no mean or slope where it is even."""
    x = (data.covariates[..., 2] - data.centres[2]) / data.spreads[2] / np.sqrt(3)
    return jnp.stack([(3 * x**2 - 1) / 2, (5 * x**3 - 3 * x) / 2], axis=-1)


def in_units(standardised: Array, data: Returns) -> Array:
    """α, β and γ of (4) along the first axis, from the effects of the standardised covariates."""
    slopes = standardised / data.spreads[:, None]
    return slopes - np.eye(3)[:, :1] * (data.centres @ slopes)
