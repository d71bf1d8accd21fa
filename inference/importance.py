"""A density's integral by bridge sampling (Meng and Wong, 1996), which neither ArviZ nor BlackJAX offers."""

from collections.abc import Callable

import numpy as np
import scipy
from jaxtyping import Float

from inference.mcmc.diagnostics import diagnose

_Points = Float[np.ndarray, "chain draw size"]
_AtPoints = Float[np.ndarray, "chain draw"]

_MARGIN = 30.0
"""So far beyond every log ratio, one side of the bridge has vanished."""


def bridge_sampling(
    log_density: Callable[[_Points], _AtPoints], draws: _Points, at_draws: _AtPoints, seed: int
) -> tuple[float, float]:
    """Solve for the optimal bridge between the draws and a Gaussian proposal that is fitted to them.

    Args:
        log_density: unnormalised. Its exponential may be an unbiased estimate.
        draws: from the normalised density. The first half only shapes the proposal.
        at_draws: the log density there; if estimated, the very estimates that the chain accepted.
        seed: for the proposal's draws.

    Returns:
        The log of the integral, and its Monte Carlo error (Frühwirth-Schnatter, 2004).
    """
    _, length, size = draws.shape
    half = length // 2
    first = draws[:, :half].reshape(-1, size)
    later = draws[:, half:]
    centre = first.mean(axis=0)
    cholesky = np.linalg.cholesky(np.atleast_2d(np.cov(first.T)))
    proposed = centre + np.random.default_rng(seed).standard_normal(later.shape) @ cholesky.T

    def log_proposal(points: _Points) -> _AtPoints:
        standard = (points - centre) @ np.linalg.inv(cholesky).T
        return scipy.stats.norm.logpdf(standard).sum(axis=-1) - np.log(np.diag(cholesky)).sum()

    log_ratios = at_draws[:, half:] - log_proposal(later)
    proposed_log_ratios = np.nan_to_num(log_density(proposed), nan=-np.inf, neginf=-np.inf) - log_proposal(proposed)

    def terms(log_integral: float) -> tuple[_AtPoints, _AtPoints]:
        return scipy.special.expit(proposed_log_ratios - log_integral), scipy.special.expit(log_integral - log_ratios)

    def imbalance(log_integral: float) -> float:
        numerator, denominator = terms(log_integral)
        return numerator.mean() - denominator.mean()

    ratios = np.append(log_ratios, proposed_log_ratios)
    finite = ratios[np.isfinite(ratios)]
    log_integral = scipy.optimize.brentq(imbalance, finite.min() - _MARGIN, finite.max() + _MARGIN)
    numerator, denominator = terms(log_integral)
    effective = diagnose(denominator[..., None]).ess_bulk[0]
    variance = numerator.var() / numerator.mean() ** 2 / numerator.size
    variance += denominator.var() / denominator.mean() ** 2 / effective
    return float(log_integral), float(np.sqrt(variance))
