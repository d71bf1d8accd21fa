"""Rank-normalised R-hat and effective sample sizes (Vehtari and others, 2021), for many quantities at once.

They equal ArviZ's. Having them here lets a sampler check thousands of quantities between blocks of draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special


class Diagnostics(NamedTuple):
    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def diagnose(draws: np.ndarray) -> Diagnostics:
    """Diagnostics of each quantity in an array of shape (chain, draw, quantity); NaN for a constant one."""
    draws = np.ascontiguousarray(np.moveaxis(draws, -1, 0), dtype=float)
    halves = _split(draws)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    quantiles = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        tails = [_ess((halves <= quantile).astype(float)) for quantile in quantiles]
        return Diagnostics(np.fmax(_r_hat(bulk), _r_hat(folded)), _ess(bulk), np.fmin(*tails))


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    size = draws.shape[1] * draws.shape[2]
    rows, places = draws.reshape(-1, size), np.arange(size)
    order = np.argsort(rows, axis=1)
    changes = np.diff(np.take_along_axis(rows, order, axis=1), axis=1, prepend=np.nan) != 0
    # Ties share the mean of their first and last place, so twice a rank is whole and the scores come from a table.
    first = np.maximum.accumulate(np.where(changes, places, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.roll(changes, -1, axis=1), places, size)[:, ::-1], axis=1)[:, ::-1]
    table = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(rows.shape)
    np.put_along_axis(scores, order, table[first + last], axis=1)
    return np.where(np.isnan(rows).any(axis=1, keepdims=True), np.nan, scores).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean variance within chains, and the estimate of the posterior variance."""
    length = draws.shape[-1]
    within = draws.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (length - 1) / length + draws.mean(axis=-1).var(axis=-1, ddof=1)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _ess(draws: np.ndarray) -> np.ndarray:
    _, chains, length = draws.shape
    padded = fft.next_fast_len(2 * length)
    spectrum = fft.rfft(draws - draws.mean(axis=-1, keepdims=True), padded)
    autocovariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=1), padded)[:, :length] / length
    within, total = _variances(draws)
    correlation = 1 - (within[:, None] - autocovariance) / total[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence of sums of neighbouring lags.
    count = max((length - 1) // 2, 1)
    even = correlation[:, 0 : 2 * count : 2]
    pairs = even + correlation[:, 1 : 2 * count : 2]
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    kept[:, -1] = False
    next_lag = np.take_along_axis(even, kept.sum(axis=1, keepdims=True), axis=1)[:, 0]
    time = 2 * np.where(kept, np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1 + np.maximum(next_lag, 0)
    size = chains * length
    return np.where(total > 0, size / np.maximum(time, 1 / np.log10(size)), np.nan)
