"""Distributions on n × r matrices with orthonormal columns. Densities are with respect to the uniform distribution."""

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
from scipy.special import multigammaln

_STIFFNESS = 50.0
"""How tightly `_Expansion` holds its free matrix near an orthonormal one."""


def orthonormalise(matrix: Float[jax.Array, "... row column"]) -> Float[jax.Array, "... row column"]:
    """Gram-Schmidt on the columns; zero columns stay zero. Unlike `eigh`, it has a gradient at orthonormal input."""
    done: list[jax.Array] = []
    for column in jnp.unstack(matrix, axis=-1):
        for other in done:
            column -= (column * other).sum(-1, keepdims=True) * other
        length = (column**2).sum(-1, keepdims=True)
        done.append(column / jnp.sqrt(jnp.where(length > 0, length, 1.0)))
    return jnp.stack(done, axis=-1)


class _Orthonormal(constraints.ParameterFreeConstraint):
    event_dim = 2

    def __call__(self, x: jax.Array) -> jax.Array:
        return (jnp.abs(x.mT @ x - jnp.eye(x.shape[-1])) < 1e-4).all((-2, -1))

    def feasible_like(self, prototype: jax.Array) -> jax.Array:
        return jnp.broadcast_to(jnp.eye(prototype.shape[-2], prototype.shape[-1]), prototype.shape)


class _Expansion(transforms.ParameterFreeTransform):
    """Samplers move a free matrix Z whose orthonormalisation is the value.

    In place of a Jacobian stands a rotation-invariant density of Z, under which the value is uniform. It keeps Z's
    columns near unit length and orthogonal; a standard normal Z would make a funnel of any concentrated posterior.
    """

    domain = constraints.real_matrix
    codomain = _Orthonormal()

    def __call__(self, x: jax.Array) -> jax.Array:
        return orthonormalise(x)

    def _inverse(self, y: jax.Array) -> jax.Array:
        return y

    def log_abs_det_jacobian(self, x: jax.Array, y: jax.Array, intermediates: object = None) -> jax.Array:
        n, r = x.shape[-2:]
        rate = _STIFFNESS + n
        normaliser = (
            n * r / 2 * math.log(math.pi)
            + r * rate / 2 * math.log(2 / rate)
            + multigammaln(rate / 2, r)
            - multigammaln(n / 2, r)
        )
        return _STIFFNESS * jnp.log((x * y).sum(-2)).sum(-1) - rate / 2 * (x**2).sum((-2, -1)) - normaliser


transforms.biject_to.register(_Orthonormal, lambda constraint: _Expansion())


def _check_shape(rows: int, columns: int) -> None:
    if not 1 <= columns <= rows:
        raise ValueError(f"columns must be from 1 to the {rows} rows, not {columns}.")


class UniformStiefel(Distribution):
    """Uniformly distributed orthonormal columns.

    For a square matrix, NUTS keeps the determinant that it starts with.

    Args:
        rows: n.
        columns: r, from 1 to n.
        validate_args: whether NumPyro checks the arguments, and the values that are scored.

    References:
        Chikuse (2003), "Statistics on Special Manifolds".
    """

    support = _Orthonormal()
    pytree_aux_fields = ("rows", "columns")

    def __init__(self, rows: int, columns: int, *, validate_args: bool | None = None) -> None:
        _check_shape(rows, columns)
        self.rows = rows
        self.columns = columns
        super().__init__((), (rows, columns), validate_args=validate_args)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Float[jax.Array, "... row column"]:
        """Draw matrices with orthonormal columns.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            An array of shape (*sample_shape, n, r).
        """
        return orthonormalise(jax.random.normal(key, self.shape(sample_shape)))

    @validate_sample
    def log_prob(self, value: Float[jax.Array, "... row column"]) -> Float[jax.Array, "..."]:
        """Zero, since densities are with respect to this distribution.

        Args:
            value: matrices with orthonormal columns, (..., n, r).

        Returns:
            One log density for each, (...).
        """
        return jnp.zeros(np.shape(value)[:-2])


class MatrixAngularCentralGaussian(Distribution):
    """The orientation of `columns` independent N(0, covariance) vectors.

    It favours the covariance's leading eigenvectors, and is uniform if the covariance is a multiple of the identity.

    Args:
        covariance: Σ, (n, n) and positive definite. Its overall scale has no effect.
        columns: r, from 1 to n.
        validate_args: whether NumPyro checks the arguments, and the values that are scored.

    References:
        Chikuse (1990), "The matrix angular central Gaussian distribution".
    """

    arg_constraints: ClassVar = {"covariance": constraints.positive_definite}
    support = _Orthonormal()
    pytree_aux_fields = ("columns",)

    def __init__(self, covariance: ArrayLike, columns: int, *, validate_args: bool | None = None) -> None:
        self.covariance = jnp.asarray(covariance, float)
        self.columns = columns
        if self.covariance.ndim != 2:
            raise ValueError(f"covariance must be one matrix, not an array of shape {self.covariance.shape}.")
        _check_shape(len(self.covariance), columns)
        super().__init__((), (len(self.covariance), columns), validate_args=validate_args)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Float[jax.Array, "... row column"]:
        """Draw matrices with orthonormal columns.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            An array of shape (*sample_shape, n, r).
        """
        normal = jnp.linalg.cholesky(self.covariance) @ jax.random.normal(key, self.shape(sample_shape))
        left, _, right = jnp.linalg.svd(normal, full_matrices=False)
        return left @ right

    @validate_sample
    def log_prob(self, value: Float[jax.Array, "... row column"]) -> Float[jax.Array, "..."]:
        """The log of det(Σ)^(−r/2) det(HᵀΣ⁻¹H)^(−n/2), the density of H with respect to the uniform distribution.

        Args:
            value: matrices with orthonormal columns, (..., n, r).

        Returns:
            One log density for each, (...).
        """
        rows = len(self.covariance)
        chol = jnp.linalg.cholesky(self.covariance)
        whitened = solve_triangular(chol, jnp.eye(rows), lower=True) @ value
        lengths = (whitened * orthonormalise(whitened)).sum(-2)
        return -self.columns * jnp.log(jnp.diagonal(chol)).sum() - rows * jnp.log(lengths).sum(-1)
