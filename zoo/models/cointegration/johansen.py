"""Johansen's reduced-rank regression, which has no latent trend."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from zoo.models.cointegration.data import Design
from zoo.models.cointegration.spaces import normalised
from zoo.spec.tracing import Values


class Johansen(NamedTuple):
    values: Values
    """With β normalised on the first series."""
    errors: Values
    statistics: dict[str, Any]
    residuals: np.ndarray


def johansen(regression: Design, rank: int) -> Johansen:
    """Maximum likelihood at one rank, with standard errors, and the test statistics for every null rank."""
    length, size = regression.changes.shape
    terms = regression.deterministic.shape[1]
    unit = regression.changes.std(axis=0)
    lags = regression.lagged.shape[1] // size
    others = np.column_stack([regression.deterministic, regression.lagged / np.tile(unit, lags)])
    partial = np.linalg.pinv(others, rtol=1e-10)
    changes, levels = (part - others @ (partial @ part) for part in (regression.changes, regression.levels))
    # Canonical correlations by orthogonal factors, which is safe however unlike the series' units are.
    left, _ = np.linalg.qr(changes)
    right, triangle = np.linalg.qr(levels)
    _, correlations, directions = np.linalg.svd(left.T @ right)
    beta = normalised(linalg.solve_triangular(triangle, directions[:rank].T)) if rank else np.zeros((size, 0))
    spread = levels @ beta
    inverse = np.linalg.inv(spread.T @ spread)
    alpha = changes.T @ spread @ inverse
    residuals = changes - spread @ alpha.T
    noise = residuals.T @ residuals / length
    rest = (partial @ (regression.changes - regression.levels @ beta @ alpha.T)).T

    values = {"pi": alpha @ beta.T, "drift": rest[:, :terms], "noise": noise}
    errors = {"pi": np.sqrt(np.outer(np.diag(noise), np.diag(beta @ inverse @ beta.T)))}
    if rank:
        free = np.diag(np.linalg.inv(levels[:, rank:].T @ levels[:, rank:]))
        by_relation = np.diag(np.linalg.inv(alpha.T @ np.linalg.solve(noise, alpha)))
        values |= {"alpha": alpha, "beta": beta}
        errors["alpha"] = np.sqrt(np.outer(np.diag(noise), np.diag(inverse)))
        errors["beta"] = np.sqrt(np.outer(np.r_[np.zeros(rank), free], by_relation))
    if lags:
        values["gamma"] = rest[:, terms:].reshape(size, lags, size).swapaxes(0, 1) / unit
    largest = -length * np.log1p(-(correlations**2))
    statistics = {
        "log_likelihood": -length / 2 * (np.linalg.slogdet(noise)[1] + size * (1 + np.log(2 * np.pi))),
        "observations": length,
        "eigenvalues": correlations**2,
        "trace": np.cumsum(largest[::-1])[::-1],
        "max_eigenvalue": largest,
    }
    return Johansen(values, errors, statistics, residuals)
