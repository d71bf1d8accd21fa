"""The coordinates in which NUTS moves β, α and the drift."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import biject_to, constraints
from numpyro.distributions.transforms import AffineTransform, Transform

from inference.arrays import Array
from priors import MatrixAngularCentralGaussian, UniformStiefel
from priors.stiefel import orthonormalise
from zoo.models.cointegration.data import design
from zoo.models.cointegration.distribution import Levels, long_run, short_run
from zoo.models.cointegration.units import Units
from zoo.spec.tracing import Values


class StandardSpace(Transform):
    """β in standard units, where the default prior is flat."""

    domain = constraints.real_matrix
    codomain = UniformStiefel.support

    def __init__(self, units: Units) -> None:
        self.root = jnp.asarray(units.space)

    def __call__(self, free: jax.Array) -> jax.Array:
        return orthonormalise(self.root @ free)

    def _inverse(self, beta: jax.Array) -> jax.Array:
        return orthonormalise(jnp.linalg.solve(self.root, beta))

    def log_abs_det_jacobian(self, free: jax.Array, beta: jax.Array, intermediates: None = None) -> jax.Array:
        # Exact for the space that β spans; how β is turned within it affects nothing that is identified.
        expansion = biject_to(self.codomain)
        induced = MatrixAngularCentralGaussian(self.root @ self.root.T, free.shape[1])
        return expansion.log_abs_det_jacobian(free, expansion(free)) - induced.log_prob(beta)


class StandardAdjustment(Transform):
    """α = shock free chol⁻¹, where chol cholᵀ = βᵀP⁻¹β. Then `free` is standard normal under (9)."""

    domain = codomain = constraints.real_matrix

    def __init__(self, units: Units, beta: Array) -> None:
        whitened = jnp.linalg.solve(units.space, beta)
        self.shock = jnp.asarray(units.shock)
        self.chol = jnp.linalg.cholesky(whitened.T @ whitened)

    def __call__(self, free: jax.Array) -> jax.Array:
        return self.shock @ solve_triangular(self.chol, free.T, lower=True, trans=1).T

    def _inverse(self, alpha: jax.Array) -> jax.Array:
        return solve_triangular(self.shock, alpha @ self.chol, lower=True)

    def log_abs_det_jacobian(self, free: jax.Array, alpha: jax.Array, intermediates: None = None) -> jax.Array:
        series, rank = free.shape
        return rank * jnp.log(jnp.diagonal(self.shock)).sum() - series * jnp.log(jnp.diagonal(self.chol)).sum()


def drift_around_least_squares(earlier: Values, data: Levels, pseudo_inverse: Array) -> AffineTransform:
    """Given the rest, the drift lies near the least-squares fit to what remains: a curved ridge, unless followed."""
    regression = design(data.prices, data.initial, data.deterministic)
    changes, levels, lagged = (
        (pseudo_inverse @ part).T for part in (regression.changes, regression.levels, regression.lagged)
    )
    return AffineTransform(changes - long_run(earlier) @ levels - short_run(earlier) @ lagged, 1.0)
