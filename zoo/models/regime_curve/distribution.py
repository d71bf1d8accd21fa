"""The factors and the curve as one distribution, with the regimes summed out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro.distributions import constraints

from inference import SwitchingSystem, hamilton_filter, hamilton_log_likelihood, hamilton_sample, hamilton_smoother
from inference.arrays import Array, Scalar
from inference.sequences import SequenceDistribution


class Months(NamedTuple):
    """The programs' data."""

    observed: Float[Array, "date series"]
    """The factors, then the curve."""
    first_factors: Float[Array, " factor"]
    month: Int[Array, "date maturity"] | None
    """Of each quote's delivery, from 0; None for bonds."""
    reference: Scalar
    """The first quote."""


class Curves(SequenceDistribution):
    """Each month's factors, then its quotes, given the first month's factors. `offset` is added to the quotes."""

    support = constraints.real_matrix
    pytree_data_fields: tuple[str, ...] = ("system", "first", "offset")

    def __init__(self, system: SwitchingSystem, first: Array, offset: Scalar, length: int) -> None:
        self.system = system
        self.first = first
        self.offset = offset
        super().__init__((), (length, len(first) + len(system.noise_sd)))

    def _draw(self, key: jax.Array) -> jax.Array:
        _, factors, quotes = self.system.simulate(key, self.first, self.event_shape[0])
        return jnp.hstack([factors, quotes + self.offset])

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

    def log_prob_by_date(self, value: jax.Array) -> jax.Array:
        return jnp.diff(self.filtered(value)[1], prepend=0.0)

    def smoothed(self, value: Array) -> Float[jax.Array, "date regime"]:
        return self._by_regime(hamilton_smoother(*self.chain(value)).probabilities)

    def regime_path(self, key: jax.Array, value: Array) -> Int[jax.Array, " date"]:
        return hamilton_sample(key, *self.chain(value)) % len(self.system.initial)

    def draw_onward(self, key: jax.Array, value: Array, steps: int) -> Float[jax.Array, "step maturity"]:
        """Later quotes, less their offset."""
        system = self.system._replace(initial=self.filtered(value)[0][-1])
        return system.simulate(key, self.split(value)[0][-1], steps + 1)[2][1:]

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

    def draw_onward(self, key: jax.Array, value: Array, steps: int) -> Float[jax.Array, "step maturity"]:
        factors, quotes = self.split(value)
        system = self.system._replace(initial=self.filtered(value)[0][-1])
        return self._simulated(key, system, factors[-1], steps + 1, quotes[-1])[1][1:]

    def _draw(self, key: jax.Array) -> jax.Array:
        return jnp.hstack(self._simulated(key, self.system, self.first, self.event_shape[0], None))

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
