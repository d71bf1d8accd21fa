"""The marginal likelihood of a spot model, by bridge sampling on its particle filter's estimates."""

from typing import Any

import numpy as np

from inference.importance import bridge_sampling
from zoo.errors import InputError
from zoo.fitting.target import Target
from zoo.models.spot_volatility.pmmh import Estimator
from zoo.models.spot_volatility.quasi_posterior import quasi_posterior
from zoo.spec.by_draw import keys, map_draws


def log_evidences(fits: list[Any], seed: int) -> list[tuple[float, float]]:
    """The log for each fit, and its Monte Carlo error."""
    return [_log_evidence(fit, seed) for fit in fits]


def _log_evidence(fit: Any, seed: int) -> tuple[float, float]:
    fewer = fit._fewer_draws(2000)
    statistics = fewer._groups["sample_stats"]
    if "particles" not in statistics:
        raise InputError("The marginal likelihood of a spot model needs a fit by PMMH, the default sampler.")
    if statistics["lp"].isnull().any():
        raise InputError("The marginal likelihood of a spot model needs a fresh fit, and this one was reweighted.")
    target, inputs = quasi_posterior(fit.model, fit.sample)
    estimator = Estimator(target, int(statistics["particles"][0, 0]))

    def estimates(points: np.ndarray) -> np.ndarray:
        return map_draws(Estimator.log_density, estimator, (keys(seed, points.shape[:2]), points), inputs, chunk=20)

    parameters = {name: fewer.posterior[name].values for name, _ in target.layout}
    positions = map_draws(Target.position, target, parameters, inputs)
    # A pseudo-marginal chain's own accepted estimates stand for the density at its draws.
    return bridge_sampling(estimates, positions, statistics["lp"].values, seed)
