"""Linear algebra for small matrices inside loops.

A LAPACK call or a `dot` costs microseconds a step, and stops XLA from compiling a loop into one function. These
versions are broadcast sums, which it fuses. They take any leading axes. Given only NumPy's arrays, the three
products stay in NumPy, which their result types leave out.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.arrays import Array

_LOST = 1e-15
_ROUNDING = 1e-4
"""A pivot from −`_ROUNDING` to `_LOST` times its diagonal entry counts as zero."""


def product(a: Float[Array, "... i j"], b: Float[Array, "... j k"]) -> Float[jax.Array, "... i k"]:
    """The matrix product a b."""
    return (a[..., :, :, None] * b[..., None, :, :]).sum(-2)


def apply(a: Float[Array, "... i j"], x: Float[Array, "... j"]) -> Float[jax.Array, "... i"]:
    """The matrix a times the vector x."""
    return (a * x[..., None, :]).sum(-1)


def square(a: Float[Array, "... i j"]) -> Float[jax.Array, "... i i"]:
    """a aᵀ."""
    return (a[..., :, None, :] * a[..., None, :, :]).sum(-1)


def inverse_root(x: Array, usable: Array) -> jax.Array:
    """1/√x where usable and 0 elsewhere, with a finite gradient in both cases."""
    return jnp.where(usable, 1 / jnp.sqrt(jnp.where(usable, x, 1.0)), 0.0)


def cholesky(a: Float[Array, "... i i"]) -> Float[jax.Array, "... i i"]:
    """The lower factor of a positive semi-definite matrix. A direction without variance gets a zero column."""
    size = a.shape[-1]
    rest = a
    columns = []
    for index in range(size):
        pivot = rest[..., index, index]
        # A clearly negative pivot is left to give NaN.
        vanished = (pivot <= _LOST * a[..., index, index]) & (pivot >= -_ROUNDING * a[..., index, index])
        scale = inverse_root(pivot, ~vanished)
        column = rest[..., :, index] * scale[..., None] * (np.arange(size) >= index)
        rest = rest - column[..., :, None] * column[..., None, :]
        columns.append(column)
    return jnp.stack(columns, axis=-1)


def lower_inverse(chol: Float[Array, "... i i"]) -> Float[jax.Array, "... i i"]:
    """The inverse of a lower triangular matrix, with zero rows for its zero pivots."""
    size = chol.shape[-1]
    rest = jnp.broadcast_to(jnp.eye(size), chol.shape)
    rows = []
    for index in range(size):
        pivot = chol[..., index, index, None]
        row = jnp.where(pivot != 0, rest[..., index, :] / jnp.where(pivot != 0, pivot, 1.0), 0.0)
        rest = rest - chol[..., :, index, None] * row[..., None, :]
        rows.append(row)
    return jnp.stack(rows, axis=-2)
