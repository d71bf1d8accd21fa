"""Whether a chain's first probabilities and transition matrix are probabilities."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from inference.arrays import Array
from inference.inputs import concrete, masked_as_nan

_ROUNDING = 1e-6
"""Leaves room for probabilities that were computed in float32."""


def _rows_are_probabilities(rows: Float[Array, "... regime"]) -> Bool[Array, "..."]:
    return (rows >= 0).all(axis=-1) & (abs(rows.sum(axis=-1) - 1) <= _ROUNDING)


def check_probabilities(initial: Float[Array, " regime"], transition: Float[Array, "regime regime"]) -> list[jax.Array]:
    """Both as JAX's floats. It refuses wrong shapes, and wrong values unless JAX is tracing them."""
    arrays = [jnp.asarray(masked_as_nan(part), float) for part in (initial, transition)]
    vector, square = (array.shape for array in arrays)
    if len(vector) != 1 or square != 2 * vector:
        raise ValueError(f"initial and transition must have shapes (K,) and (K, K), not {vector} and {square}.")
    first = concrete(initial)
    matrix = concrete(transition)
    if first is not None and not _rows_are_probabilities(first):
        raise ValueError(f"initial must be probabilities that sum to one, not {first.tolist()}.")
    if matrix is not None and not (valid := _rows_are_probabilities(matrix)).all():
        row = np.argmin(valid)
        hint = " Its columns are: transpose it." if _rows_are_probabilities(matrix.T).all() else ""
        raise ValueError(
            f"Each row of transition must be probabilities that sum to one, but row {row} is {matrix[row].tolist()}."
            + hint
        )
    return arrays


def are_probabilities(initial: Float[Array, " regime"], transition: Float[Array, "regime regime"]) -> Bool[Array, ""]:
    """The same test for traced values."""
    return _rows_are_probabilities(initial) & _rows_are_probabilities(transition).all()


def spoilt_if_wrong(initial: Float[jax.Array, " regime"], transition: Float[jax.Array, "regime regime"]) -> jax.Array:
    """`initial`, or NaN in its place. Traced probabilities cannot raise an error."""
    return initial * jnp.where(are_probabilities(initial, transition), 1.0, jnp.nan)
