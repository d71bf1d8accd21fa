"""The coordinates in which H, B, R and the space move together."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float
from numpyro.distributions import biject_to

from inference._small import product, square
from inference.arrays import Array
from priors import StationaryMatrix
from priors.stiefel import orthonormalise
from zoo.models.cointegration.gibbs_state import GibbsState

TO_STABLE = biject_to(StationaryMatrix.support)


class Position(NamedTuple):
    total: Float[jax.Array, " entry"]
    """The lower triangle of an inverse root of R + HHᵀ, with the log of its diagonal."""
    loadings: Float[jax.Array, "series factor"]
    """In units of the noise. Like `transition` it is an asinh, since the data say less of large values."""
    transition: Float[jax.Array, "factor factor"]
    space: Float[jax.Array, "series series"]
    """An orthonormal basis for levels with unit covariance. A step in it is a rotation."""

    def moved(self, step: "Position") -> "Position":
        half_turn = (step.space - step.space.T) / 2
        identity = jnp.eye(len(half_turn))
        turned = jnp.linalg.solve(identity - half_turn, (identity + half_turn) @ self.space)  # Cayley's transform
        return jax.tree.map(jnp.add, self, step)._replace(space=turned)


class Matrices(NamedTuple):
    unmix: jax.Array
    whitened_loadings: jax.Array
    free_transition: jax.Array
    log_jacobian: jax.Array


def position_of(state: GibbsState, level_root: jax.Array) -> Position:
    size = len(state.noise)
    noise_root = jnp.linalg.cholesky(state.noise)
    loadings = solve_triangular(noise_root, state.loadings, lower=True)
    total = solve_triangular(jnp.linalg.cholesky(state.noise + square(state.loadings)), jnp.eye(size), lower=True)
    total = jnp.where(np.eye(size, dtype=bool), jnp.log(jnp.diagonal(total)), total)
    free_transition = TO_STABLE.inv(state.transition)
    space = orthonormalise(level_root.T @ state.basis)
    return Position(total[np.tril_indices(size)], jnp.arcsinh(loadings), jnp.arcsinh(free_transition), space)


def matrices_at(position: Position) -> Matrices:
    size, factors = position.loadings.shape
    place = np.zeros((size, size), int)
    place[np.tril_indices(size)] = np.arange(len(position.total))
    log_diagonal = position.total[np.diagonal(place)]
    total = jnp.tril(position.total[place], -1) + jnp.diag(jnp.exp(log_diagonal))
    loadings = jnp.sinh(position.loadings)
    widening = jnp.linalg.cholesky(jnp.eye(size) + square(loadings))
    row = np.arange(1, size + 1)
    log_widening = jnp.log(jnp.diagonal(widening))
    # From R and H to `unmix` and the whitened loadings, then to `total`, then through the asinh.
    log_jacobian = jnp.sum((row - 2 * size - 2 - factors) * (log_widening + log_diagonal))
    log_jacobian += (row * log_widening + log_diagonal).sum()
    log_jacobian += jnp.log(jnp.cosh(position.loadings)).sum() + jnp.log(jnp.cosh(position.transition)).sum()
    return Matrices(product(widening, total), loadings, jnp.sinh(position.transition), log_jacobian)


def standard_basis(space: jax.Array, level_root: jax.Array, rank: Array) -> tuple[jax.Array, jax.Array]:
    """In standard units, and the log density that the uniform prior there has among the position's spaces."""
    size = len(space)
    spanning = solve_triangular(level_root, space, lower=True, trans=1)
    chol = jnp.linalg.cholesky(square(spanning.T) + jnp.diag(np.arange(size) >= rank))
    return solve_triangular(chol, spanning.T, lower=True).T, -size * jnp.log(jnp.diagonal(chol)).sum()
