"""The error-correction model (1) to (4) as a distribution of price levels, with the factors integrated out."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import constraints

from inference import LinearGaussian, StateSpace, kalman_log_likelihood
from inference.sequences import SequenceDistribution
from zoo.models.cointegration.data import design
from zoo.spec.tracing import Values

LOADING_SD, TRANSITION_SCALE = 0.3, 0.7
NOISE_SHAPE, NOISE_RATE, NOISE_DF = 2.0, 2.0, 2
"""The default priors, in standard units. R has n + NOISE_DF degrees of freedom."""


def factor_system(loadings: Any, transition: Any, noise: Any, **rest: Any) -> LinearGaussian:
    """(2) and (3), from x₀ = 0. The factors' scale is not identified, so their shocks have unit variance."""
    k = len(transition)
    return LinearGaussian(jnp.zeros(k), jnp.eye(k), transition, jnp.eye(k), loadings, noise_covariance=noise, **rest)


def long_run(values: Values) -> jax.Array:
    """Π = αβᵀ."""
    return values["alpha"] @ values["beta"].T if "beta" in values else jnp.zeros_like(values["noise"])


def short_run(values: Values) -> jax.Array:
    """[Γ₁ Γ₂ ...], to match `Design.lagged`."""
    size = len(values["noise"])
    return jnp.concatenate(list(values["gamma"]), axis=1) if "gamma" in values else jnp.zeros((size, 0))


class ErrorCorrection(SequenceDistribution):
    """Price levels, given the `initial` rows before them."""

    support = constraints.real_matrix
    pytree_data_fields = ("values", "initial", "deterministic")

    def __init__(self, values: Values, initial: Any, deterministic: Any) -> None:
        self.values, self.initial, self.deterministic = values, initial, deterministic
        super().__init__((), (len(deterministic), initial.shape[1]))

    def system(self) -> LinearGaussian:
        return factor_system(self.values["loadings"], self.values["transition"], self.values["noise"])

    def surprises(self, prices: jax.Array) -> jax.Array:
        """Ỹ of (7): what the latent trend and the noise must explain."""
        regression = design(jnp.asarray(prices), self.initial, self.deterministic)
        explained = regression.levels @ long_run(self.values).T + regression.lagged @ short_run(self.values).T
        return regression.changes - explained - self.deterministic @ self.values["drift"].T

    def levels(self, surprises: jax.Array, recent: jax.Array) -> jax.Array:
        """The inverse of `surprises`, continuing from the lags + 1 `recent` rows."""
        pi, gamma = long_run(self.values), short_run(self.values)

        def step(rows: jax.Array, push: jax.Array) -> tuple[jax.Array, jax.Array]:
            price = rows[-1] + pi @ (rows[-1] - self.initial[0]) + gamma @ jnp.diff(rows, axis=0)[::-1].ravel() + push
            return jnp.concatenate([rows[1:], price[None]]), price

        return jax.lax.scan(step, jnp.asarray(recent), surprises + self.deterministic @ self.values["drift"].T)[1]

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.levels(self.draw_surprises(key), self.initial)

    def draw_surprises(self, key: jax.Array, last_factors: jax.Array | None = None) -> jax.Array:
        if "loadings" not in self.values:
            return jax.random.normal(key, self.event_shape) @ jnp.linalg.cholesky(self.values["noise"]).T
        system = self.system()
        if last_factors is not None:
            system = system._replace(initial_mean=system.transition @ last_factors)
        return StateSpace(system, self.event_shape[0]).sample(key)

    def log_prob_by_date(self, value: jax.Array) -> jax.Array:
        if "loadings" in self.values:
            return StateSpace(self.system(), len(value)).log_prob_by_date(self.surprises(value))
        chol = jnp.linalg.cholesky(self.values["noise"])
        errors = solve_triangular(chol, self.surprises(value).T, lower=True)
        return jax.scipy.stats.norm.logpdf(errors).sum(0) - jnp.log(jnp.diagonal(chol)).sum()

    def _score(self, value: jax.Array, live: Any = True, parallel: bool = False) -> jax.Array:
        """`live` is false on dates that are padding."""
        if "loadings" not in self.values:
            return (live * self.log_prob_by_date(value)).sum()
        surprises = jnp.where(live, self.surprises(value).T, jnp.nan).T
        return kalman_log_likelihood(self.system(), surprises, parallel=parallel)
