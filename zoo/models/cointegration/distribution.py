"""The error-correction model (1) to (4) as a distribution of price levels, with the factors integrated out."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from inference import LinearGaussian, StateSpace, kalman_log_likelihood
from inference._small import apply
from inference.arrays import Array, PyTree
from inference.predictive import Mixture
from inference.process import Dates, Filtered, Process, Weights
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


class ErrorCorrection(Process):
    """Price levels by date and series, whose changes are an expected part, any latent trend, and normal noise.

    Args:
        expected_change: (levels, lagged changes, deterministic terms) -> that part, for any leading axes. The arguments
            are those of a `Design`.
        noise: its covariance.
        trend: the system of the latent factors, with that noise; or None.
        initial: the lags + 1 rows before the first date.
        deterministic: each date's terms.
    """

    pytree_data_fields = ("noise", "trend", "initial", "deterministic")
    pytree_aux_fields = ("expected_change",)

    def __init__(
        self,
        expected_change: Callable[..., Array],
        noise: Array,
        trend: LinearGaussian | None,
        initial: Array,
        deterministic: Array,
    ) -> None:
        self.expected_change = expected_change
        self.noise = noise
        self.trend = trend
        self.initial = jnp.asarray(initial)
        self.deterministic = jnp.asarray(deterministic)
        super().__init__((), (len(deterministic), initial.shape[1]))

    def surprises(self, prices: Array) -> jax.Array:
        """Ỹ of (7): what the latent trend and the noise must explain."""
        changes, levels, deterministic, lagged = design(jnp.asarray(prices), self.initial, self.deterministic)
        return jnp.asarray(changes - self.expected_change(levels, lagged, deterministic))

    def log_prob_by_date(self, value: Array) -> jax.Array:
        if self.trend is not None:
            return self._of_surprises().log_prob_by_date(self.surprises(value))
        chol = jnp.linalg.cholesky(self.noise)
        errors = solve_triangular(chol, self.surprises(value).T, lower=True)
        return jax.scipy.stats.norm.logpdf(errors).sum(0) - jnp.log(jnp.diagonal(chol)).sum()

    def log_prob_where(self, value: Array, counts: Array | bool, parallel: bool = False) -> jax.Array:
        """The log density of the dates on which `counts` is true. `parallel` runs the filter parallel in time."""
        if self.trend is None:
            return (self.log_prob_by_date(value) * counts).sum()
        return kalman_log_likelihood(
            self.trend, jnp.where(counts, self.surprises(value).T, jnp.nan).T, parallel=parallel
        )

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        log_density, factors = self._of_surprises().filter(key, self.surprises(value), dates)
        recent = jnp.vstack([self.initial, value])[dates[:, None] + np.arange(len(self.initial))]
        return Filtered(log_density, (factors, recent))

    def simulate(self, key: jax.Array, state: PyTree, dates: Dates) -> jax.Array:
        factors, recent = state
        return self._levels(self._of_surprises().simulate(key, factors, dates), recent, dates)

    def predict(self, key: jax.Array, states: PyTree, dates: Dates, weights: Weights) -> Mixture:
        factors, recent = states
        found = self._of_surprises().predict(key, factors, dates, weights)
        expected = jax.vmap(self._expected)(recent, self.deterministic[dates])
        return found._replace(mean=found.mean + apply(weights, expected)[..., None])

    def _of_surprises(self) -> StateSpace:
        no_trend = factor_system(jnp.zeros((self.event_shape[1], 1)), jnp.zeros((1, 1)), self.noise)
        return StateSpace(self.trend or no_trend, self.event_shape[0])

    def _expected(self, recent: jax.Array, terms: jax.Array) -> jax.Array:
        return recent[-1] + self.expected_change(
            recent[-1] - self.initial[0], jnp.diff(recent, axis=0)[::-1].ravel(), terms
        )

    def _levels(self, surprises: jax.Array, recent: jax.Array, dates: Dates) -> jax.Array:
        def step(rows: jax.Array, date: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            price = self._expected(rows, date[0]) + date[1]
            return jnp.concatenate([rows[1:], price[None]]), price

        return jax.lax.scan(step, recent, (self.deterministic[dates], surprises))[1]

    def _score(self, value: jax.Array) -> jax.Array:
        return self.log_prob_where(value, True)

    def _draw(self, key: jax.Array) -> jax.Array:
        return self._levels(self._of_surprises().sample(key), self.initial, jnp.arange(self.event_shape[0]))
