"""The error-correction model (1) to (4) as a distribution of price levels, with the factors integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float
from numpyro.distributions import constraints

from inference import LinearGaussian, StateSpace, kalman_log_likelihood
from inference.arrays import Array
from inference.sequences import SequenceDistribution
from zoo.models.cointegration.data import design
from zoo.models.cointegration.units import Units
from zoo.spec.tracing import Values


class Levels(NamedTuple):
    """The program's data."""

    prices: Float[Array, "date series"]
    initial: Float[Array, "lags+1 series"]
    """The prices before those."""
    deterministic: Float[Array, "date term"]
    """A constant, and any centred month dummies."""
    units: Units


def factor_system(loadings: Array, transition: Array, noise: Array | None) -> LinearGaussian:
    """(2) and (3), from x₀ = 0. The factors' scale is not identified, so their shocks have unit variance."""
    identity = jnp.eye(len(transition))
    return LinearGaussian(jnp.zeros(len(transition)), identity, transition, identity, loadings, noise_covariance=noise)


def long_run(values: Values) -> Float[jax.Array, "series series"]:
    """Π = αβᵀ."""
    return values["alpha"] @ values["beta"].T if "beta" in values else jnp.zeros_like(values["noise"])


def short_run(values: Values) -> Float[jax.Array, "series lags*series"]:
    """[Γ₁ Γ₂ ...], to match `Design.lagged`."""
    size = len(values["noise"])
    return jnp.concatenate(list(values["gamma"]), axis=1) if "gamma" in values else jnp.zeros((size, 0))


class ErrorCorrection(SequenceDistribution):
    """Price levels by date and series.

    Args:
        values: `noise` and `drift`; `alpha` and `beta` for spreads; `loadings` and `transition` for factors; `gamma`
            for lags.
        initial: the lags + 1 rows before the first date.
        deterministic: each date's terms, which `drift` multiplies.
    """

    support = constraints.real_matrix
    pytree_data_fields = ("values", "initial", "deterministic")

    def __init__(self, values: Values, initial: Array, deterministic: Array) -> None:
        self.values = dict(values)
        self.initial = initial
        self.deterministic = deterministic
        super().__init__((), (len(deterministic), initial.shape[1]))

    @property
    def has_factors(self) -> bool:
        return "loadings" in self.values

    def system(self) -> LinearGaussian:
        return factor_system(self.values["loadings"], self.values["transition"], self.values["noise"])

    def surprises(self, prices: Array) -> jax.Array:
        """Ỹ of (7): what the latent trend and the noise must explain."""
        regression = design(jnp.asarray(prices), self.initial, self.deterministic)
        explained = regression.levels @ long_run(self.values).T + regression.lagged @ short_run(self.values).T
        return jnp.asarray(regression.changes - explained - self.deterministic @ self.values["drift"].T)

    def levels(self, surprises: jax.Array, recent: Array) -> jax.Array:
        """The inverse of `surprises`, continuing from the lags + 1 `recent` rows."""
        pi = long_run(self.values)
        gamma = short_run(self.values)

        def step(rows: jax.Array, push: jax.Array) -> tuple[jax.Array, jax.Array]:
            price = rows[-1] + pi @ (rows[-1] - self.initial[0]) + gamma @ jnp.diff(rows, axis=0)[::-1].ravel() + push
            return jnp.concatenate([rows[1:], price[None]]), price

        return jax.lax.scan(step, jnp.asarray(recent), surprises + self.deterministic @ self.values["drift"].T)[1]

    def draw_surprises(self, key: jax.Array, last_factors: jax.Array | None = None) -> jax.Array:
        if not self.has_factors:
            return jax.random.normal(key, self.event_shape) @ jnp.linalg.cholesky(self.values["noise"]).T
        system = self.system()
        if last_factors is not None:
            system = system._replace(initial_mean=system.transition @ last_factors)
        return StateSpace(system, self.event_shape[0]).sample(key)

    def log_prob_by_date(self, value: Array) -> jax.Array:
        if self.has_factors:
            return StateSpace(self.system(), len(value)).log_prob_by_date(self.surprises(value))
        chol = jnp.linalg.cholesky(self.values["noise"])
        errors = solve_triangular(chol, self.surprises(value).T, lower=True)
        return jax.scipy.stats.norm.logpdf(errors).sum(0) - jnp.log(jnp.diagonal(chol)).sum()

    def log_prob_where(self, value: Array, counts: Array | bool, parallel: bool = False) -> jax.Array:
        """Of the dates on which `counts` is true. `parallel` runs the filter parallel in time."""
        if not self.has_factors:
            return (self.log_prob_by_date(value) * counts).sum()
        surprises = jnp.where(counts, self.surprises(value).T, jnp.nan).T
        return kalman_log_likelihood(self.system(), surprises, parallel=parallel)

    def _score(self, value: jax.Array) -> jax.Array:
        return self.log_prob_where(value, True)

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.levels(self.draw_surprises(key), self.initial)
