"""A prior on the transition matrices of stationary vector autoregressions."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints, transforms
from numpyro.distributions.util import validate_sample


def _stationary_factor(
    transition: Float[jax.Array, "... size size"],
) -> tuple[Float[jax.Array, "... size size"], Float[jax.Array, "..."]]:
    """The Cholesky factor of Γ = BΓBᵀ + I, which is NaN unless B is stable, and log |dA/dB| for A = B chol(Γ)."""
    size = transition.shape[-1]
    row, column = np.tril_indices(size)
    straight = transition[..., row[:, None], row] * transition[..., column[:, None], column]
    crossed = transition[..., row[:, None], column] * transition[..., column[:, None], row]
    lyapunov = np.eye(len(row)) - straight - crossed * (row != column)
    entries = jnp.linalg.solve(lyapunov, (row == column).astype(float))
    place = np.zeros((size, size), int)
    place[row, column] = place[column, row] = np.arange(len(row))
    chol = jnp.linalg.cholesky(entries[..., place])
    return chol, size * jnp.log(jnp.diagonal(chol, axis1=-2, axis2=-1)).sum(-1) - jnp.linalg.slogdet(lyapunov)[1]


class _Stable(constraints.ParameterFreeConstraint):
    event_dim = 2

    def __call__(self, x: jax.Array) -> jax.Array:
        return jnp.isfinite(_stationary_factor(jnp.asarray(x))[1])

    def feasible_like(self, prototype: jax.Array) -> jax.Array:
        return jnp.zeros_like(prototype)


class _Stabilise(transforms.ParameterFreeTransform):
    """B = A chol(I + AAᵀ)⁻¹ maps all matrices one to one onto the stable ones, and I + AAᵀ is then Γ."""

    domain = constraints.real_matrix
    codomain = _Stable()

    def __call__(self, x: jax.Array) -> jax.Array:
        chol = jnp.linalg.cholesky(jnp.eye(x.shape[-1]) + x @ x.mT)
        return solve_triangular(chol, x.mT, lower=True, trans=1).mT

    def _inverse(self, y: jax.Array) -> jax.Array:
        return y @ _stationary_factor(jnp.asarray(y))[0]

    def log_abs_det_jacobian(self, x: jax.Array, y: jax.Array, intermediates: object = None) -> jax.Array:
        return -_stationary_factor(y)[1]


transforms.biject_to.register(_Stable, lambda constraint: _Stabilise())


class StationaryMatrix(Distribution):
    """A square matrix B whose eigenvalues lie inside the unit circle. Every such matrix is possible.

    B = A chol(I + AAᵀ)⁻¹, where A has independent N(0, scale²) entries, so a larger scale means more persistence.
    With unit shocks, the stationary covariance is I + AAᵀ. The prior is unchanged by rotations UBUᵀ.

    Args:
        size: the number of rows and columns, n.
        scale: the standard deviation of A's entries.
        validate_args: whether NumPyro checks the arguments, and the values that are scored.
    """

    arg_constraints: ClassVar = {"scale": constraints.positive}
    support = _Stable()
    pytree_aux_fields = ("size",)

    def __init__(self, size: int, scale: ArrayLike = 1.0, *, validate_args: bool | None = None) -> None:
        self.size = size
        self.scale = scale
        super().__init__((), (size, size), validate_args=validate_args)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Float[jax.Array, "... size size"]:
        """Draw transition matrices.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            An array of shape (*sample_shape, n, n).
        """
        return _Stabilise()(jax.random.normal(key, self.shape(sample_shape)) * self.scale)

    @validate_sample
    def log_prob(self, value: Float[jax.Array, "... size size"]) -> Float[jax.Array, "..."]:
        """The log density of B's entries. It is −inf unless B is stable.

        Args:
            value: transition matrices, (..., n, n).

        Returns:
            One log density for each, (...).
        """
        chol, log_jacobian = _stationary_factor(jnp.asarray(value))
        squares = (chol**2).sum((-2, -1)) - self.size
        log_normaliser = self.size**2 * jnp.log(math.sqrt(2 * math.pi) * self.scale)
        density = log_jacobian - 0.5 * squares / self.scale**2 - log_normaliser
        return jnp.where(jnp.isfinite(density), density, -jnp.inf)
