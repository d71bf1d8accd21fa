"""What the public functions do with their arguments, before JAX sees them.

JAX drops a masked array's mask when it converts it, and `jit` converts before the function's body runs.
"""

from numbers import Integral

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from inference.arrays import PyTree


def masked_as_nan(tree: PyTree) -> PyTree:
    """A pytree with NaN in place of every masked entry."""

    def filled(leaf: object) -> object:
        if not isinstance(leaf, np.ma.MaskedArray):
            return leaf
        return np.ma.filled(leaf.astype(float), np.nan) if np.ma.is_masked(leaf) else leaf.data

    return jax.tree.map(filled, tree)


def concrete(array: ArrayLike | None) -> np.ndarray | None:
    """An array's values with NaN for masked ones, or None if it is None or JAX is tracing it."""
    if array is None or any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(array)):
        return None
    return np.asarray(masked_as_nan(array), float)


def finite(name: str, array: ArrayLike) -> np.ndarray:
    """The array as floats, or an error that gives the first entry that is NaN, infinite or masked."""
    values = np.asarray(masked_as_nan(array), float)
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(values))[0].tolist()
        raise ValueError(f"{name} must be finite, but its entry {place} is NaN, infinite or masked.")
    return values


def require_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def positive_definite(name: str, matrix: ArrayLike, size: int | None = None) -> Float[np.ndarray, "size size"]:
    """The matrix as floats, or an error that says why it is no covariance of full rank.

    Args:
        name: what the error calls it.
        matrix: the argument to check.
        size: the rows that it must have; by default any number.
    """
    values = finite(name, matrix)
    size = len(np.atleast_1d(values)) if size is None else size
    if values.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {values.shape}.")
    if not (np.diag(values) > 0).all():
        raise ValueError(f"{name} must be positive definite, but its diagonal is not positive.")
    scale = np.sqrt(np.diag(values))
    correlation = values / scale / scale[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-4:
        raise ValueError(f"{name} must be symmetric.")
    try:
        np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite.") from None
    return values
