"""Pareto-smoothed importance sampling (Vehtari and others, 2024), and bridge sampling (Meng and Wong, 1996)."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from inference.mcmc.diagnostics import diagnose


def _pareto_fit(excess: np.ndarray) -> tuple[float, float]:
    """Shape and scale of a generalised Pareto distribution for sorted values, by Zhang and Stephens (2009)."""
    count = len(excess)
    places = np.arange(1, 31 + int(count**0.5)) - 0.5
    grid = 1 / excess[-1] + (1 - np.sqrt(len(places) / places)) / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    best = grid @ special.softmax(count * (np.log(-grid / shapes) - shapes - 1))
    shape = np.log1p(-best * excess).mean()
    return (count * shape + 5) / (count + 10), -shape / best


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised log weights, and the shape k of their tail. Above 0.7 they cannot be trusted."""
    logs, count = log_ratios - log_ratios.max(), int(np.ceil(min(len(log_ratios) / 5, 3 * len(log_ratios) ** 0.5)))
    order = np.argsort(logs)
    tail, cutoff = order[-count:], np.exp(logs[order[-count - 1]])
    excess, shape = np.exp(logs[tail]) - cutoff, -np.inf if cutoff > 0.5 else np.inf
    if excess[int(count / 4 + 0.5) - 1] > 1e-300:
        shape, scale = _pareto_fit(excess)
        logs[tail] = np.log(cutoff + stats.genpareto.ppf((np.arange(count) + 0.5) / count, shape, scale=scale)).clip(
            max=0
        )
    return logs - special.logsumexp(logs), float(shape)


def bridge_sampling(
    log_density: Callable[[np.ndarray], np.ndarray], draws: np.ndarray, at_draws: np.ndarray, seed: int
) -> tuple[float, float]:
    """The log of a density's integral, and its Monte Carlo error (Frühwirth-Schnatter, 2004).

    Args:
        log_density: on (chain, draw, size). Its exponential may be an unbiased estimate.
        draws: (chain, draw, size), from the normalised density. The first half only shapes the proposal.
        at_draws: the log density there; if estimated, the very estimates that the chain accepted.
        seed: for the proposal's draws.
    """
    half, size = draws.shape[1] // 2, draws.shape[2]
    first, later = draws[:, :half].reshape(-1, size), draws[:, half:]
    centre, chol = first.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(first.T)))
    fresh = centre + np.random.default_rng(seed).standard_normal(later.shape) @ chol.T

    def log_proposal(points: np.ndarray) -> np.ndarray:
        return stats.norm.logpdf((points - centre) @ np.linalg.inv(chol).T).sum(axis=-1) - np.log(np.diag(chol)).sum()

    old = at_draws[:, half:] - log_proposal(later)
    new = np.nan_to_num(log_density(fresh), nan=-np.inf, neginf=-np.inf) - log_proposal(fresh)
    value = np.median(old)
    for _ in range(1000):
        above, below = special.expit(new - value), special.expit(value - old)
        step = np.log(above.mean() / below.mean())
        value += step
        if not abs(step) > 1e-9:
            break
    effective = diagnose(below[..., None]).ess_bulk[0]
    return float(value), float(
        np.sqrt(above.var() / above.mean() ** 2 / above.size + below.var() / below.mean() ** 2 / effective)
    )
