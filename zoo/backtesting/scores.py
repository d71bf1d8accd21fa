"""Scores of forecasts, and Diebold and Mariano's test."""

import numpy as np
from scipy import special, stats

LEVEL = 0.9
_KERNEL = stats.t(4)
_FIRST_GUESS = 12
"""How many past errors a random walk's variance counts as."""


def of_draws(draws: np.ndarray, outcome: np.ndarray) -> dict[str, np.ndarray]:
    """Draws run along the last axis. The log score takes a kernel with fat tails, so that it is finite beyond them."""
    ordered, count = np.sort(draws, axis=-1), draws.shape[-1]
    misses = ordered - outcome[..., None]
    low, lower, upper, high = np.quantile(ordered, [(1 - LEVEL) / 2, 0.25, 0.75, (1 + LEVEL) / 2], axis=-1)
    width = 0.5 * (upper - lower) * count**-0.2
    return {
        "crps": np.abs(misses).mean(axis=-1) - ordered @ (2 * np.arange(count) + 1 - count) / (count * (count - 1)),
        "log_score": special.logsumexp(_KERNEL.logpdf(misses / width[..., None]), axis=-1) - np.log(count * width),
        "covered": (low <= outcome) & (outcome <= high),
    }


def of_points(errors: np.ndarray, sd: np.ndarray) -> dict[str, np.ndarray]:
    """Of normal distributions around the points."""
    z = errors / sd
    return {
        "crps": sd * (z * (2 * special.ndtr(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5),
        "log_score": stats.norm.logpdf(errors, scale=sd),
        "covered": np.abs(z) <= special.ndtri((1 + LEVEL) / 2),
    }


def past_error_sd(errors: np.ndarray, origins: np.ndarray, step_sd: np.ndarray) -> np.ndarray:
    """A point forecast's sd: that of its errors which were known at the origin, starting from a random walk's."""
    ahead = np.arange(1, errors.shape[1] + 1)
    known = (origins[:, None, None] >= origins[:, None] + ahead) & ~np.isnan(errors)
    squares = _FIRST_GUESS * step_sd[:, None] ** 2 * ahead + (known * np.nan_to_num(errors) ** 2).sum(axis=1)
    return np.sqrt(squares / (_FIRST_GUESS + known.sum(axis=1)))


def diebold_mariano(differences: np.ndarray, overlap: int) -> tuple[float, float]:
    """The statistic, with Harvey, Leybourne and Newbold's (1997) correction, and its two-sided p-value.

    `overlap` is the number of successive forecasts that share a shock.
    """
    differences = differences[~np.isnan(differences)]
    if (count := len(differences)) <= overlap + 1 or not differences.std() > 0:
        return np.nan, np.nan
    centred, lags = differences - differences.mean(), np.arange(1, overlap)
    covariances = np.correlate(centred, centred, "full")[count - 1 : count - 1 + overlap] / count
    variance = covariances[0] + 2 * covariances[1:].sum()
    if variance <= 0:
        variance = covariances[0] + 2 * covariances[1:] @ (1 - lags / overlap)
    correction = count + 1 - 2 * overlap + overlap * (overlap - 1) / count
    statistic = differences.mean() * np.sqrt(correction / variance)
    return float(statistic), float(2 * stats.t.sf(abs(statistic), count - 1))
