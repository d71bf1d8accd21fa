"""The factors and the curve as one distribution, with the regimes summed out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from inference import SwitchingSystem, hamilton_filter, hamilton_log_likelihood, hamilton_sample, hamilton_smoother
from inference._small import apply
from inference.arrays import Array, PyTree, Scalar
from inference.predictive import Mixture
from inference.process import Dates, Filtered, Process, Weights


class Months(NamedTuple):
    """The programs' data."""

    observed: Float[Array, "date series"]
    """The factors, then the curve."""
    first_factors: Float[Array, " factor"]
    month: Int[Array, "date maturity"] | None
    """Of each quote's delivery, from 0; None for bonds."""
    reference: Scalar
    """The first quote."""


class Curves(Process):
    """Each month's factors, then its quotes, given the first month's factors. `offset` is added to the quotes."""

    persistence: Scalar = 0.0
    """Of the quotes' errors, from month to month."""
    pytree_data_fields: tuple[str, ...] = ("system", "first", "offset")

    def __init__(self, system: SwitchingSystem, first: Array, offset: Scalar, length: int) -> None:
        self.system = system
        self.first = first
        self.offset = offset
        super().__init__((), (length, len(first) + len(system.noise_sd)))

    def _draw(self, key: jax.Array) -> jax.Array:
        factors, quotes = self._simulated(key, self.system, self.first, self.event_shape[0], None)
        return jnp.hstack([factors, quotes + self.offset])

    def _simulated(
        self, key: jax.Array, system: SwitchingSystem, first: Array, length: int, first_quotes: Array | None
    ) -> tuple[jax.Array, jax.Array]:
        path, factors, quotes = system.simulate(key, first, length)
        exact = system.intercepts[path] + factors @ system.loadings.T
        start = jnp.subtract(quotes[0] if first_quotes is None else first_quotes, exact[0])

        def step(error: jax.Array, noise: jax.Array) -> tuple[jax.Array, jax.Array]:
            error = self.persistence * error + jnp.sqrt(1 - self.persistence**2) * noise
            return error, error

        return factors, exact + jnp.vstack([start, jax.lax.scan(step, start, (quotes - exact)[1:])[1]])

    def split(self, value: Array) -> tuple[Array, Array]:
        """The factors, and the quotes less the offset."""
        return value[:, : len(self.first)], value[:, len(self.first) :] - self.offset

    def chain(self, value: Array, count: Array | None = None) -> tuple[Array, Array, jax.Array]:
        """The arguments of Hamilton's filter. Rows after the first `count` are padding."""
        return self.system.initial, self.system.transition, self.system.log_densities(*self.split(value), count)

    def _score(self, value: jax.Array) -> jax.Array:
        return hamilton_log_likelihood(*self.chain(value))

    def filtered(self, value: Array) -> tuple[jax.Array, jax.Array]:
        """Each month's regime probabilities, and the log likelihood, given the data to that month.

        A row of the chain includes the next month's factors, which were not yet known.
        """
        initial, transition, log_densities = self.chain(value)
        found = hamilton_filter(initial, transition, log_densities)
        predicted = jnp.vstack([initial, found.probabilities[:-1] @ transition])
        joint = jnp.log(predicted) + self._quote_densities(value)
        before = jnp.cumsum(found.log_likelihood) - found.log_likelihood
        return self._by_regime(jax.nn.softmax(joint)), before + jax.nn.logsumexp(joint, axis=1)

    def log_prob_by_date(self, value: Array) -> jax.Array:
        return jnp.diff(self.filtered(value)[1], prepend=0.0)

    def smoothed(self, value: Array) -> Float[jax.Array, "date regime"]:
        return self._by_regime(hamilton_smoother(*self.chain(value)).probabilities)

    def regime_path(self, key: jax.Array, value: Array) -> Int[jax.Array, " date"]:
        return hamilton_sample(key, *self.chain(value)) % len(self.system.initial)

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        chances, total = self.filtered(value)
        states = jax.tree.map(lambda by_date: by_date[dates - 1], (chances, *self.split(jnp.asarray(value))))
        return Filtered(total[dates] - total[dates - 1], states)

    def simulate(self, key: jax.Array, state: PyTree, dates: Dates) -> jax.Array:
        chances, factors, quotes = state
        factors, quotes = self._simulated(key, self.system._replace(initial=chances), factors, len(dates) + 1, quotes)
        return jnp.hstack([factors[1:], quotes[1:] + self._offset_on(dates)])

    def predict(self, key: jax.Array, states: PyTree, dates: Dates, weights: Weights) -> Mixture:
        """A normal for each pair of regimes: last month's moves the factors, and this month's prices them."""
        system = self.system

        def on_date(state: PyTree, offset: jax.Array, weights: jax.Array) -> Mixture:
            chances, factors, quotes = state
            on_factors, on_quotes = jnp.split(weights, [len(factors)], axis=1)
            exposure = on_factors + on_quotes @ system.loadings
            errors = self.persistence * (quotes - system.intercepts - system.loadings @ factors)
            by_origin = (system.drift + apply(system.dynamics, factors)) @ exposure.T + (errors + offset) @ on_quotes.T
            variance = ((exposure @ system.chol_shocks) ** 2).sum(-1)
            variance += on_quotes**2 @ system.noise_sd**2 * (1 - self.persistence**2)
            mean = by_origin[..., None] + on_quotes @ system.intercepts.T
            return Mixture(*jnp.broadcast_arrays(system.transition[:, None], mean, variance[..., None])).mixed(chances)

        return jax.vmap(on_date)(states, self._offset_on(dates), jnp.asarray(weights))

    def _offset_on(self, dates: Dates) -> Float[jax.Array, "step maturity"]:
        return jnp.broadcast_to(self.offset, (self.event_shape[0], len(self.system.noise_sd)))[dates]

    def _quote_densities(self, value: Array) -> Float[jax.Array, "date state"]:
        return self.system.observation_densities(*self.split(value))

    def _by_regime(self, probabilities: Float[jax.Array, "date state"]) -> Float[jax.Array, "date regime"]:
        """The chain's states may also hold the previous month's regime."""
        return probabilities.reshape(len(probabilities), -1, len(self.system.initial)).sum(1)


class PersistentCurves(Curves):
    """Each quote's error is a stationary autoregression with this monthly `persistence`.

    Last month's error depends on last month's regime, so the chain's states are pairs of regimes.
    """

    pytree_data_fields = ("persistence",)

    def __init__(self, system: SwitchingSystem, first: Array, length: int, persistence: Scalar) -> None:
        self.persistence = persistence
        super().__init__(system, first, 0.0, length)

    def chain(self, value: Array, count: Array | None = None) -> tuple[Array, Array, jax.Array]:
        regimes = len(self.system.initial)
        same = np.eye(regimes)
        initial = (same * self.system.initial).ravel()
        transition = jnp.tile((same[:, :, None] * self.system.transition).reshape(regimes, -1), (regimes, 1))
        factors, quotes = self.split(value)
        moves = self.system.log_densities(factors, quotes, count)
        moves -= _zero_in_padding(self.system.observation_densities(factors, quotes), count)
        return initial, transition, jnp.tile(moves, regimes) + _zero_in_padding(self._quote_densities(value), count)

    def _quote_densities(self, value: Array) -> Float[jax.Array, "date pair"]:
        system = self.system
        regimes = len(system.initial)
        intercepts = system.intercepts - self.persistence * system.intercepts[:, None]
        differenced = system._replace(
            intercepts=intercepts.reshape(regimes**2, -1), noise_sd=system.noise_sd * jnp.sqrt(1 - self.persistence**2)
        )
        first = system.observation_densities(*self.split(value[:1]))
        later = differenced.observation_densities(*self.split(value[1:] - self.persistence * value[:-1]))
        return jnp.vstack([jnp.tile(first, regimes), later])


def _zero_in_padding(by_date: jax.Array, count: Array | None) -> jax.Array:
    return by_date if count is None else jnp.where((np.arange(len(by_date)) < count)[:, None], by_date, 0.0)
