"""A process whose state follows from the earlier observations, as in GARCH and in autoregressions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from inference.arrays import Array, PyTree
from inference.emissions import as_elliptical, log_density_of_the_seen, require_elliptical
from inference.predictive import Mixture
from inference.process import Dates, Filtered, Process, Weights

_DRAWS_FOR_A_MEDIAN = 31

Observe = Callable[[PyTree, jax.Array], Distribution]
"""From a state and a date's row to the distribution of that date's observations."""


def _centre(distribution: Distribution) -> Array:
    """The mean, or for a distribution that states none, the median of some draws."""
    if (elliptical := as_elliptical(distribution)) is not None:
        return elliptical.mean.reshape(distribution.shape())
    try:
        return distribution.mean
    except NotImplementedError:
        return jnp.median(distribution.sample(jax.random.key(0), (_DRAWS_FOR_A_MEDIAN,)), axis=0)


class Recursive(Process):
    """Each date's observations have a distribution given the state, and then update it. The density is exact.

    Args:
        first: the state before the first date, as an array or any pytree of arrays.
        observe: (state, date) -> the NumPyro distribution of that date's observations. `date` counts rows from 0.
        update: (state, observations, date) -> the next state. A missing (NaN) entry arrives as its expected value.
        length: the number of dates, T. One event is T of `observe`'s samples.

    References:
        Cox (1981), "Statistical analysis of time series: some recent developments", on observation-driven models.
    """

    pytree_data_fields = ("first",)
    pytree_aux_fields = ("observe", "update")

    def __init__(
        self, first: PyTree, observe: Observe, update: Callable[[PyTree, jax.Array, jax.Array], PyTree], length: int
    ) -> None:
        self.first = jax.tree.map(jnp.asarray, first)
        self.observe = observe
        self.update = update
        super().__init__((), (length, *observe(self.first, jnp.zeros((), int)).shape()))

    def _run(self, value: Array) -> Filtered:
        def step(state: PyTree, row: tuple[jax.Array, jax.Array]) -> tuple[PyTree, Filtered]:
            observations, date = row
            distribution = self.observe(state, date)
            later = self.update(state, jnp.where(jnp.isnan(observations), _centre(distribution), observations), date)
            return later, Filtered(log_density_of_the_seen(distribution, observations), state)

        return jax.lax.scan(step, self.first, (jnp.asarray(value), jnp.arange(self.event_shape[0])))[1]

    def log_prob_by_date(self, value: Array) -> jax.Array:
        return jnp.asarray(self._run(value).log_density)

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        return jax.tree.map(lambda by_date: by_date[dates], self._run(value))

    def simulate(self, key: jax.Array, state: PyTree, dates: Dates) -> jax.Array:
        def step(state: PyTree, date: jax.Array) -> tuple[PyTree, jax.Array]:
            observations = self.observe(state, date).sample(jax.random.fold_in(key, date))
            return self.update(state, observations, date), observations

        return jax.lax.scan(step, state, jnp.asarray(dates))[1]

    def predict(self, key: jax.Array, states: PyTree, dates: Dates, weights: Weights) -> Mixture:
        def on_date(state: PyTree, date: jax.Array, weights: Array) -> Mixture:
            return require_elliptical(self.observe(state, date)).weighted(jax.random.fold_in(key, date), weights)

        return jax.vmap(on_date)(states, jnp.asarray(dates), weights)

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.simulate(key, self.first, jnp.arange(self.event_shape[0]))
