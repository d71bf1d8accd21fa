"""Curves with persistent pricing errors, and the form in which a curve with either kind of error is filtered."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from inference import LinearGaussian, StateSpace
from inference._small import apply
from inference.arrays import Array, PyTree
from inference.predictive import Mixture
from inference.process import Dates, Filtered, GaussianProcess, Process, Weights


class PersistentErrors(GaussianProcess):
    """A system's observations, where each contract's error is a stationary autoregression.

    Less `persistence` times its last value, a quote has an independent error and depends on two dates' factors. So the
    filter's state doubles, whatever the number of contracts.

    Args:
        system: with everything by date but the `noise_variance`, which is that of the errors themselves.
        persistence: the correlation of each quote's error with the previous date's; zero for a new contract.
        earlier: the column that each quote's contract had on the previous date.
    """

    pytree_data_fields = ("system", "persistence", "earlier")

    def __init__(
        self, system: LinearGaussian, persistence: Float[Array, "date column"], earlier: Int[Array, "date column"]
    ) -> None:
        self.system = system
        self.persistence = jnp.asarray(persistence)
        self.earlier = jnp.asarray(earlier)
        super().__init__((), persistence.shape)

    def carried(self, by_quote: Float[Array, "date column ..."]) -> jax.Array:
        """`persistence` times the same contract's entry on the previous date."""
        dates = np.maximum(np.arange(len(by_quote)) - 1, 0)[:, None]
        before = jnp.nan_to_num(by_quote)[dates, self.earlier]
        return before * self.persistence.reshape(self.persistence.shape + (1,) * (before.ndim - 2))

    def differenced(self) -> LinearGaussian:
        """The system of the quotes less what they carry. Its state is the date's factors, then the previous date's."""
        system: Any = self.system
        count = len(system.initial_mean)

        def widened(matrix: Array) -> jax.Array:
            return jnp.pad(matrix, [(0, 0)] * (matrix.ndim - 2) + [(0, count), (0, count)])

        return LinearGaussian(
            initial_mean=jnp.pad(system.initial_mean, (0, count)),
            initial_covariance=widened(system.initial_covariance),
            transition=widened(system.transition) + np.eye(2 * count, k=-count),
            transition_covariance=widened(system.transition_covariance),
            drift=jnp.pad(system.drift, ((0, 0), (0, count))),
            loadings=jnp.concatenate([system.loadings, -self.carried(system.loadings)], axis=-1),
            offset=system.offset - self.carried(system.offset),
            noise_variance=system.noise_variance * (1 - self.persistence**2),
        )

    def _accumulated(self, differences: Float[Array, "step column"], last: Array, dates: Dates) -> jax.Array:
        """The quotes of some dates that have these differences, after the `last` ones."""

        def step(last: jax.Array, row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            difference, persistence, earlier = row
            quotes = difference + persistence * last[earlier]
            return quotes, quotes

        rows = jnp.asarray(differences), self.persistence[dates], self.earlier[dates]
        return jax.lax.scan(step, jnp.asarray(last), rows)[1]

    def _differences(self) -> StateSpace:
        return StateSpace(self.differenced(), self.event_shape[0])

    def _draw(self, key: jax.Array) -> jax.Array:
        return self._accumulated(
            self._differences().sample(key), jnp.zeros(self.event_shape[1]), jnp.arange(self.event_shape[0])
        )

    def _score(self, value: jax.Array) -> jax.Array:
        return self._differences().log_prob(value - self.carried(value))

    def log_prob_by_date(self, value: Array) -> jax.Array:
        return self._differences().log_prob_by_date(value - self.carried(value))

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        log_density, factors = self._differences().filter(key, value - self.carried(value), dates)
        return Filtered(log_density, (factors, jnp.nan_to_num(value)[dates - 1]))

    def from_shocks(self, state: PyTree, dates: Dates) -> tuple[Callable[[jax.Array], jax.Array], tuple[int, ...]]:
        factors, last = state
        differences, shape = self._differences().from_shocks(factors, dates)
        return lambda shocks: self._accumulated(differences(shocks), last, dates), shape

    def predict(self, key: jax.Array, states: PyTree, dates: Dates, weights: Weights) -> Mixture:
        factors, last = states
        found = self._differences().predict(key, factors, dates, weights)
        carried = self.persistence[dates] * jnp.take_along_axis(last, self.earlier[dates], axis=1)
        return found._replace(mean=found.mean + apply(weights, carried)[..., None])


def factor_model(process: Process) -> StateSpace:
    """A curve's factors and loadings, as if its pricing errors were independent."""
    if not isinstance(process, StateSpace | PersistentErrors):
        raise NotImplementedError(
            f"That needs log prices from an inference.StateSpace, not a {type(process).__name__}."
        )
    return StateSpace(process.system, process.event_shape[0])


def filterable(process: Process, log_prices: Float[Array, "date column"]) -> tuple[LinearGaussian, Array]:
    """The system and the observations that Kalman's algorithms take. The first states are the factors."""
    if isinstance(process, PersistentErrors):
        return process.differenced(), log_prices - process.carried(log_prices)
    return factor_model(process).system, log_prices
