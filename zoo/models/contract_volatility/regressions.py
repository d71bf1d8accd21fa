"""Least squares with errors that are correlated within a day, and the paper's smoothing weights."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, sparse

from zoo.models.contract_volatility.data import Returns

SCHEMES = ("inverse", "inverse-square", "equal", "linear")
_MOST_PARTIAL = 0.6


class LeastSquares(NamedTuple):
    effects: Float[np.ndarray, "contract 3"]
    standard_errors: Float[np.ndarray, "contract 3"]
    sum_of_squares: float


def neighbour_weights(scheme: str, count: int) -> Float[np.ndarray, "contract contract"]:
    """w^B of (7), and w¹, w² and w³ of Table 4."""
    distance = linalg.toeplitz(np.arange(count)).clip(1).astype(float)
    weights = (1 / distance, distance**-2, np.ones_like(distance), (count - distance) / (count - 1))
    return weights[SCHEMES.index(scheme)] * (1 - np.eye(count))


def residuals(returns: Returns, effects: Float[np.ndarray, "contract 3"]) -> Float[np.ndarray, "date slot"]:
    """The errors of (4), with zeros where there is no return."""
    return returns.sizes - (returns.covariates * effects[returns.contract]).sum(-1)


def same_day_correlations(returns: Returns, errors: Float[np.ndarray, "date slot"]) -> Float[np.ndarray, " slot"]:
    """By delivery gap, from 0: the geometric mean of the two slopes of (2)."""
    found = [1.0]
    for gap in range(1, errors.shape[1]):
        both = returns.seen[:, gap:] & returns.seen[:, :-gap]
        near = errors[:, :-gap][both]
        far = errors[:, gap:][both]
        found.append(near @ far / np.sqrt((near @ near) * (far @ far)) if both.sum() > 2 else found[-1] ** 2)
    return np.array(found)


def _valid(correlations: np.ndarray) -> np.ndarray:
    """Each gap's correlation comes from other days, so together they need not form a valid matrix.

    Keeping each partial correlation within bounds ensures that they do.
    """
    found = correlations.clip(-0.9999, 0.9999)
    found[0] = 1
    for gap in range(2, len(found)):
        slopes = linalg.solve_toeplitz(found[: gap - 1], found[1:gap])
        centre = slopes @ found[gap - 1 : 0 : -1]
        reach = _MOST_PARTIAL * (1 - slopes @ found[1:gap])
        found[gap] = np.clip(found[gap], centre - reach, centre + reach)
    return found


def whitening(returns: Returns, errors: Float[np.ndarray, "date slot"]) -> Float[np.ndarray, "date slot slot"]:
    """Each day's inverse Cholesky factor of Σ in (3), for the contracts that have a return."""
    covariance = (errors[returns.seen] ** 2).mean() * linalg.toeplitz(_valid(same_day_correlations(returns, errors)))
    both = returns.patterns[:, :, None] & returns.patterns[:, None]
    return np.linalg.inv(np.linalg.cholesky(np.where(both, covariance, np.eye(len(covariance)))))[returns.pattern]


def pooled(returns: Returns) -> Float[np.ndarray, "contract 3"]:
    """Ordinary least squares with the same effects for every contract, repeated for each."""
    found = np.linalg.lstsq(returns.covariates[returns.seen], returns.sizes[returns.seen])[0]
    return np.tile(found, (len(returns.deliveries), 1))


def unrestricted(returns: Returns, whiten: Float[np.ndarray, "date slot slot"]) -> LeastSquares:
    """Least squares on (5) after `whiten`, with separate effects for each contract."""
    length, width = returns.seen.shape
    # A whitened return involves the effects of each contract of its day.
    entries = whiten[..., None] * returns.covariates[:, None]
    columns = np.broadcast_to(3 * returns.contract[:, None, :, None] + np.arange(3), entries.shape)
    rows = np.arange(length * width).repeat(3 * width)
    design = sparse.csr_array((entries.ravel(), (rows, columns.ravel())), (length * width, 3 * len(returns.deliveries)))
    target = (whiten @ returns.sizes[..., None]).ravel()
    inverse = linalg.pinvh((design.T @ design).toarray())
    effects = inverse @ (design.T @ target)
    squares = float(((target - design @ effects) ** 2).sum())
    errors = np.sqrt(np.diag(inverse) * squares / (returns.seen.sum() - len(effects)))
    return LeastSquares(effects.reshape(-1, 3), errors.reshape(-1, 3), squares)
