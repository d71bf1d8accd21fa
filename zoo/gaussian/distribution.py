"""Curves with persistent pricing errors, and the form in which a curve with either kind of error is filtered."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from inference import LinearGaussian, StateSpace
from inference.arrays import Array
from inference.sequences import SequenceDistribution


class PersistentErrors(SequenceDistribution):
    """A system's observations, where each contract's error is a stationary autoregression.

    Less `persistence` times its last value, a quote has an independent error and depends on two dates' factors. So the
    filter's state doubles, whatever the number of contracts.

    Args:
        system: with everything by date but the `noise_variance`, which is that of the errors themselves.
        persistence: the correlation of each quote's error with the previous date's; zero for a new contract.
        earlier: the column that each quote's contract had on the previous date.
    """

    support = StateSpace.support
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

    def accumulated(self, differences: Float[Array, "date column"]) -> jax.Array:
        """The quotes that have these differences."""

        def step(last: jax.Array, row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            difference, persistence, earlier = row
            quotes = difference + persistence * last[earlier]
            return quotes, quotes

        rows = jnp.asarray(differences), self.persistence, self.earlier
        return jax.lax.scan(step, jnp.zeros(self.event_shape[1]), rows)[1]

    def _differences(self) -> StateSpace:
        return StateSpace(self.differenced(), self.event_shape[0])

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.accumulated(self._differences().sample(key))

    def _score(self, value: jax.Array) -> jax.Array:
        return self._differences().log_prob(value - self.carried(value))

    def log_prob_by_date(self, value: Float[Array, "date column"]) -> jax.Array:
        """Each date's log density given the earlier dates."""
        return self._differences().log_prob_by_date(value - self.carried(value))


class Filterable(NamedTuple):
    """What Kalman's algorithms take. The first states are the factors."""

    system: LinearGaussian
    observations: Float[Array, "date column"]
    carried: Float[Array, "date column"]
    """The part of the log prices that is not in the `observations`. It is known on the date before."""


def filterable(curves: StateSpace | PersistentErrors, log_prices: Float[Array, "date column"]) -> Filterable:
    if not isinstance(curves, PersistentErrors):
        return Filterable(curves.system, log_prices, jnp.zeros(log_prices.shape))
    carried = curves.carried(log_prices)
    return Filterable(curves.differenced(), log_prices - carried, carried)
