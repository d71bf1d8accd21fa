"""A small covariance's draws, log determinant and quadratic form, inside one compiled loop.

A call to LAPACK for each date would take longer than its arithmetic.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference._small import apply

Matrices = Float[jax.Array, "date n n"]
Vectors = Float[jax.Array, "date n"]
ByDate = Float[jax.Array, " date"]

_LANES = 4
"""Dates that are inverted side by side, one in each lane of the processor's vectors."""


def correlated(covariance: Float[jax.Array, "n n"], normals: Float[jax.Array, " n"]) -> Float[jax.Array, " n"]:
    """The covariance's lower Cholesky factor times the normals."""

    def add_column(index: jax.Array, so_far: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        rest, total = so_far
        column = jax.lax.optimization_barrier(rest[index] / jnp.sqrt(rest[index][index]))
        return rest - column[:, None] * column, total + column * normals[index]

    return jax.lax.fori_loop(0, len(normals), add_column, (covariance, jnp.zeros_like(normals)))[1]


def _inverses_and_pivots(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """By the sweep operator (Goodnight, 1979), which needs no pivoting for a covariance."""
    size = matrices.shape[-1]

    def sweep(swept: jax.Array, index: jax.Array) -> tuple[jax.Array, jax.Array]:
        pivot = swept[index][index]
        row = swept[index] - (jnp.arange(size) == index)[:, None]
        # Without the barrier, XLA divides afresh for each entry.
        row, multiplier = jax.lax.optimization_barrier((row, row / pivot))
        return swept - row[:, None] * multiplier, pivot

    swept, pivots = jax.lax.scan(sweep, jnp.moveaxis(matrices, 0, -1), jnp.arange(size))
    # This form of the sweep leaves 2 too many on the diagonal.
    return 2 * jnp.eye(size) - jnp.moveaxis(swept, -1, 0), pivots.T


def _forward(
    covariances: Matrices, vectors: Vectors, parallel: bool
) -> tuple[tuple[ByDate, ByDate], tuple[Matrices, Vectors]]:
    dates, size = vectors.shape
    lanes = dates if parallel else _LANES
    groups = jnp.pad(covariances, ((0, -dates % lanes), (0, 0), (0, 0)), "edge").reshape(-1, lanes, size, size)
    inverses, pivots = (part.reshape(-1, *part.shape[2:])[:dates] for part in jax.lax.map(_inverses_and_pivots, groups))
    solved = apply(inverses, vectors)
    return (jnp.log(pivots).sum(-1), (solved * vectors).sum(-1)), (inverses, solved)


def _backward(
    parallel: bool, saved: tuple[Matrices, Vectors], cotangents: tuple[ByDate, ByDate]
) -> tuple[Matrices, Vectors]:
    inverses, solved = saved
    for_determinant, for_form = cotangents
    weighted = for_form[:, None] * solved
    return for_determinant[:, None, None] * inverses - weighted[:, :, None] * solved[:, None], 2 * weighted


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def log_determinant_and_form(covariances: Matrices, vectors: Vectors, parallel: bool = False) -> tuple[ByDate, ByDate]:
    """log |Q| and zᵀQ⁻¹z on each date. `parallel` inverts all dates side by side, which suits accelerators."""
    return _forward(covariances, vectors, parallel)[0]


log_determinant_and_form.defvjp(_forward, _backward)
