"""Section 4.1: estimates of a cointegration space, and distances between spaces."""

from typing import Any, Literal

import numpy as np

from zoo.errors import InputError, require_count, unknown


def basis(vectors: Any) -> np.ndarray:
    """Orthonormal columns that span a vector, or the columns of a matrix or of each in a stack."""
    vectors = np.asarray(vectors, float)
    left, lengths, _ = np.linalg.svd(vectors[:, None] if vectors.ndim == 1 else vectors, full_matrices=False)
    if (vectors.ndim > 1 and vectors.shape[-1] > vectors.shape[-2]) or not (lengths > 1e-12 * lengths[..., :1]).all():
        raise InputError("The vectors must be the columns of the matrix, non-zero and linearly independent.")
    return left


def space_distance(first: Any, second: Any, kind: Literal["larsson-villani", "frobenius"] = "larsson-villani") -> Any:
    """The distance between the spaces that two vectors, or the columns of two matrices, span.

    Args:
        first: of shape (series,) or (..., series, rank).
        second: likewise. Leading axes broadcast.
        kind: by default l of (22), the part of the smaller space that lies outside the larger; for two vectors, the
            sine of their angle. "frobenius" is d of (21), the distance between the projections.

    Returns:
        One distance for each entry of the leading axes.
    """
    small, large = sorted((basis(first), basis(second)), key=lambda columns: columns.shape[-1])
    if small.shape[-2] != large.shape[-2]:
        raise InputError(f"The vectors have {small.shape[-2]} and {large.shape[-2]} entries.")
    if kind == "frobenius":
        return np.linalg.norm(small @ small.mT - large @ large.mT, axis=(-2, -1))
    if kind != "larsson-villani":
        raise unknown("distance", kind, ("larsson-villani", "frobenius"))
    return np.linalg.norm(small - large @ (large.mT @ small), axis=(-2, -1))


def space_threshold(series: int = 3, rank: int = 1, level: float = 0.01) -> float:
    """Appendix C: the distance l within which a uniformly drawn space falls with probability `level`, by simulation.

    Args:
        series: the length of the vectors.
        rank: the dimension of the spaces.
        level: from 0.001 to below 1.
    """
    require_count("series", series, 2, 100)
    require_count("rank", rank, 1, series - 1)
    if not 0.001 <= level < 1:
        raise InputError(f"level must be from 0.001 to below 1, not {level}.")
    draws = np.random.default_rng(0).standard_normal((100_000, series, rank))
    return float(np.quantile(space_distance(np.eye(series, rank), draws), level))


def mean_space(projections: np.ndarray, rank: int) -> tuple[np.ndarray, float]:
    """The posterior mean cointegration space and the span variation, from draws of ββᵀ."""
    size = projections.shape[-1]
    values, vectors = np.linalg.eigh(projections.reshape(-1, size, size).mean(axis=0))
    leading = vectors[:, ::-1][:, :rank]
    variation = 0.0 if rank == size else (rank - values[size - rank :].sum()) / (rank * (size - rank) / size)
    return leading * np.where(leading[0] < 0, -1, 1), float(variation)


def normalised(beta: np.ndarray) -> np.ndarray:
    """The same space, with one unit of each of the first series in turn."""
    return beta @ np.linalg.inv(beta[..., : beta.shape[-1], :])
