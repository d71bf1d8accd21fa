"""Johansen's tests and the BIC by rank, with null distributions simulated for the sample's own design.

The tables hold for long samples that drift and have few deterministic terms. A dummy for each month of a single year
triples the trace test's 95% point. This is the wild bootstrap: each null rank is estimated, and run again with the
signs of its residuals drawn at random. statsmodels has only the tables.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from inference.garch import dcc_garch
from zoo.models.cointegration.data import Design
from zoo.models.cointegration.johansen import johansen
from zoo.models.cointegration.persistence import spread_dynamics

_MOST_REPLICATIONS = 1999
_LEAST_REPLICATIONS = 199
_USUAL_WORK = 1e8
_MOST_WORK = 2e9
"""In simulated entries of the regressions, over all null ranks."""
_BATCH_ENTRIES = 500_000
_MOST_GROWTH = 100.0
"""The factor by which an estimated null may explode over the sample."""
_BIC_QUANTILE = 0.99


class NullModel(NamedTuple):
    """Δy = coefficients · (levels, lagged changes) + drift ± residual, on each date."""

    coefficients: np.ndarray
    drift: np.ndarray
    residuals: np.ndarray


def replications_for(regression: Design) -> int:
    """Fewer for large samples, and 0 where even the fewest would take minutes."""
    length, size = regression.changes.shape
    columns = 2 * size + regression.lagged.shape[1]
    # Beyond some 50 columns their cross products cost more than the simulation.
    work = size * length * columns * (1 + columns / 50)
    if work * _LEAST_REPLICATIONS > _MOST_WORK:
        return 0
    return int(np.clip(_USUAL_WORK / work, _LEAST_REPLICATIONS, _MOST_REPLICATIONS))


def rank_tests(regression: Design, replications: int) -> dict[str, np.ndarray]:
    """The 95% points and p-values of the trace and largest-eigenvalue tests, by null rank."""
    size = regression.changes.shape[1]
    observed = johansen(regression, 0).statistics
    found = {
        f"{test}_{part}": np.full(size, np.nan) for test in ("trace", "max_eigenvalue") for part in ("95", "p_value")
    }
    for rank in range(size if replications else 0):
        gains = _simulated_gains(regression, rank, replications)
        for test, null in (("trace", gains[:, rank:].sum(axis=1)), ("max_eigenvalue", gains[:, rank])):
            found[f"{test}_95"][rank] = np.quantile(null, 0.95, method="weibull")
            found[f"{test}_p_value"][rank] = (1 + (null >= observed[test][rank]).sum()) / (1 + replications)
    return found


def rank_penalties(regression: Design, most_rank: int, replications: int) -> np.ndarray:
    """The BIC's penalty for Π, at each rank up to `most_rank`.

    Schwarz's log T for each parameter assumes that a needless one gains a χ²(1). A needless spread gains far more, so
    each costs at least the 99% point of what it gains in this design.
    """
    length, size = regression.changes.shape
    steps = [0.0]
    for rank in range(most_rank):
        schwarz = (2 * (size - rank) - 1) * np.log(length)
        gains = _simulated_gains(regression, rank, replications)[:, rank] if replications else np.nan
        steps.append(np.maximum(schwarz, np.quantile(gains, _BIC_QUANTILE)))
    return np.cumsum(steps)


def dcc_bic(regression: Design, rank: int, penalty: float) -> float:
    """The BIC of DCC-GARCH on Johansen's residuals, where `penalty` is that of Π.

    The paper's residuals have a smoothed trend taken out, which has seen each date's own change. Their density is no
    likelihood, and favours whichever rank leaves the factors most to absorb.
    """
    length, size = regression.changes.shape
    garch_count = 3 * size + 2 + size * (size - 1) // 2
    mean_count = size * (np.linalg.matrix_rank(regression.deterministic) + regression.lagged.shape[1])
    log_likelihood = dcc_garch(johansen(regression, rank).residuals).log_likelihood
    return float((garch_count + mean_count) * np.log(length) + penalty - 2 * log_likelihood)


def _standardised(regression: Design) -> Design:
    """The statistics do not depend on the series' units, and cross products are accurate in these."""
    whiten = np.linalg.inv(np.linalg.qr(johansen(regression, 0).residuals, mode="r"))
    lags = regression.lagged.shape[1] // len(whiten)
    return regression._replace(
        changes=regression.changes @ whiten,
        levels=regression.levels @ whiten,
        lagged=regression.lagged @ np.kron(np.eye(lags), whiten),
    )


def _null_model(regression: Design, rank: int) -> NullModel:
    length, size = regression.changes.shape
    found = johansen(regression, rank)
    values = {"alpha": np.zeros((size, 0)), "beta": np.zeros((size, 0))} | found.values
    radius = np.abs(np.linalg.eigvals(spread_dynamics(values)[0])).max(initial=0.0)
    if radius > _MOST_GROWTH ** (1 / length):
        # An explosive estimate does not satisfy the null. Random walks and spreads without memory stand in.
        spreads = np.linalg.qr(values["beta"])[0]
        coefficients = np.hstack([-spreads @ spreads.T, np.zeros((size, regression.lagged.shape[1]))])
        return NullModel(coefficients, np.zeros((length, size)), found.residuals)
    coefficients = np.hstack([values["pi"], *values.get("gamma", ())])
    drift = np.asarray(regression.deterministic @ values["drift"].T)
    chance = _chance_drift(drift, values["alpha"], values["noise"], np.linalg.matrix_rank(regression.deterministic))
    return NullModel(coefficients, drift - chance, found.residuals)


def _chance_drift(drift: np.ndarray, alpha: np.ndarray, noise: np.ndarray, terms: int) -> np.ndarray:
    """The part of the common trends' estimated drift, by date, that chance alone would give.

    A drift lowers the critical values, and even a driftless walk has an estimated one. So the mean and the months'
    departures from it each lose as much of their sum of squares as noise is expected to add.
    """
    root = np.linalg.cholesky(noise)
    trends = np.linalg.svd(np.linalg.solve(root, alpha))[0][:, alpha.shape[1] :]
    standard = np.linalg.solve(root, drift.T).T @ trends
    mean = np.broadcast_to(standard.mean(axis=0), standard.shape)
    chance = np.zeros_like(standard)
    for part, count in ((mean, 1), (standard - mean, terms - 1)):
        squares = (part**2).sum()
        expected = count * trends.shape[1]
        kept = np.sqrt(1 - expected / squares) if squares > expected else 0.0
        chance += (1 - kept) * part
    return chance @ (root @ trends).T


def _simulated_gains(regression: Design, rank: int, replications: int) -> np.ndarray:
    """−T log(1 − λ) of each eigenvalue, largest first, in samples from the null: (replications, n)."""
    regression = _standardised(regression)
    null = _null_model(regression, rank)
    length, size = regression.changes.shape
    start = np.concatenate([regression.levels[0], regression.lagged[0]])
    terms = linalg.orth(regression.deterministic, rcond=1e-10)
    random = np.random.default_rng(rank)
    # Python's loop over the dates needs enough samples at once to be worth it.
    batch = max(_BATCH_ENTRIES // (length * (size + len(start))), min(64, 4096 // len(start)), 1)
    gains = []
    for done in range(0, replications, batch):
        signs = 2.0 * random.integers(2, size=(length, 1, min(batch, replications - done))) - 1
        gains.append(_gains(_simulate(null, start, signs), terms, size))
    return np.concatenate(gains)


def _simulate(null: NullModel, start: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Levels, changes and lagged changes, in that order: (date, column, sample)."""
    length, size = null.residuals.shape
    coefficients = np.insert(null.coefficients, [size] * size, 0.0, axis=1)
    columns = np.zeros((length + 1, size + len(start), signs.shape[-1]))
    columns[0] = np.insert(start, [size] * size, 0.0)[:, None]
    columns[:-1, size : 2 * size] = null.drift[..., None] + signs * null.residuals[..., None]
    for today, tomorrow in pairwise(columns):
        today[size : 2 * size] += coefficients @ today
        tomorrow[:size] = today[:size] + today[size : 2 * size]
        tomorrow[2 * size :] = today[size:-size]
    return columns[:-1]


def _gains(columns: np.ndarray, terms: np.ndarray, size: int) -> np.ndarray:
    """Johansen's eigenvalue problem for each sample. `terms` is an orthonormal basis of the deterministic terms."""
    samples = np.ascontiguousarray(columns.transpose(2, 1, 0))
    samples -= samples @ terms @ terms.T
    products = samples @ samples.mT
    own = slice(2 * size)
    lagged = slice(2 * size, None)
    explained = products[:, own, lagged] @ np.linalg.pinv(products[:, lagged, lagged], hermitian=True)
    moments = products[:, own, own] - explained @ products[:, lagged, own]
    levels = np.linalg.cholesky(moments[:, :size, :size])
    changes = np.linalg.cholesky(moments[:, size:, size:])
    cross = np.linalg.solve(changes, np.linalg.solve(levels, moments[:, :size, size:]).mT)
    correlations = np.linalg.svd(cross, compute_uv=False)
    return -len(columns) * np.log1p(-np.minimum(correlations**2, 1 - 1e-15))
