"""Processes: distributions through time that can filter, predict and simulate onwards."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int
from numpyro.distributions import Distribution, constraints

from inference.arrays import Array, PyTree, Scalar
from inference.inputs import masked_as_nan
from inference.predictive import Predictive

Dates = Int[Array, " step"]
"""Consecutive rows of a process, counted from 0."""
Weights = Float[Array, "step position column"]
"""For each of some dates, the weighted sums of its observations to predict."""


class Filtered(NamedTuple):
    """What a filter finds on some dates.

    Attributes:
        log_density: of each date's observations, given all earlier ones.
        states: all that is known before each date: a pytree whose arrays run by date.
    """

    log_density: Float[Array, " step"]
    states: PyTree


class Process(Distribution):
    """A distribution whose one event is a whole sample through time, with the dates on its first axis.

    Forecasts, scenarios, scores and risk need only `filter`, `simulate` and `predict`. A forecast builds the process
    on the known dates and the later ones together, so no method may read a row of `value` before its date has come.
    """

    paths: tuple[str, ...] = ()
    """The program's latent sites that run by date. `log_prob` is given them, and `filter` integrates them out."""
    is_slow: ClassVar[bool] = False
    """Whether filtering takes so long that scores rest on fewer draws, and none is stored unasked."""

    @property
    def support(self) -> constraints.Constraint:
        """NumPyro does not check values against it, so they may be missing."""
        return constraints.dependent(is_discrete=False, event_dim=self.event_dim)

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        """Run through the observations, up to the last of some dates.

        Args:
            key: a JAX random key, for particles. They start from the `paths` on the date before the first.
            value: one sample's observations.
            dates: those to report, none of which is the process's first.

        Returns:
            The log density of each of those dates, and the state before it.
        """
        raise NotImplementedError(f"{type(self).__name__} has no filter.")

    def simulate(self, key: jax.Array, state: PyTree, dates: Dates) -> jax.Array:
        """Draw one path onwards.

        Args:
            key: a JAX random key.
            state: from `filter`, before the first of the dates.
            dates: those to draw.

        Returns:
            The observations of those dates.
        """
        raise NotImplementedError(f"{type(self).__name__} cannot simulate onwards.")

    def predict(self, key: jax.Array, states: PyTree, dates: Dates, weights: Weights) -> Predictive:
        """Forecast weighted sums of the observations, one step ahead.

        Args:
            key: a JAX random key, for any scales that are mixed over.
            states: from `filter`, before each of the dates.
            dates: those to predict.
            weights: on each date's columns, for each position.

        Returns:
            The distribution of each position on each date.
        """
        raise NotImplementedError(f"{type(self).__name__} has no one-step forecast.")

    def log_prob_by_date(self, value: Array) -> Float[jax.Array, " date"]:
        """Split `log_prob` by date.

        Args:
            value: one sample's observations.

        Returns:
            Each date's log density given the earlier dates, and any `paths`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no density by date.")

    def log_likelihood_by_date(self, key: jax.Array, value: Array) -> Float[jax.Array, " date"]:
        """As `log_prob_by_date`, with any `paths` integrated out by particles that `key` draws."""
        return self.log_prob_by_date(value)

    def log_prob_of_paths(self) -> Scalar:
        """The log density that `filter` and `simulate` assume for the `paths`."""
        return 0.0

    def _draw(self, key: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _score(self, value: jax.Array) -> jax.Array:
        return self.log_prob_by_date(value).sum()

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Simulate whole samples through time.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            An array of shape (*sample_shape, T, ...).
        """
        if not sample_shape:
            return self._draw(key)
        return jax.vmap(lambda key: self.sample(key, sample_shape[1:]))(jax.random.split(key, sample_shape[0]))

    def log_prob(self, value: jax.Array) -> jax.Array:
        """The log density of each sample in `value`, (*sample_shape, T, ...)."""
        value = jnp.asarray(masked_as_nan(value))
        return jax.vmap(self.log_prob)(value) if value.ndim > self.event_dim else self._score(value)


class GaussianProcess(Process):
    """A process whose later observations are linear in standard normal shocks, so that its scenarios are exact."""

    def from_shocks(self, state: PyTree, dates: Dates) -> tuple[Callable[[jax.Array], jax.Array], tuple[int, ...]]:
        """The observations of some dates after a state, as a function of the shocks, and the shape of those."""
        raise NotImplementedError

    def simulate(self, key: jax.Array, state: PyTree, dates: Dates) -> jax.Array:
        observations, shape = self.from_shocks(state, dates)
        return observations(jax.random.normal(key, shape))

    def condition(
        self, key: jax.Array, state: PyTree, dates: Dates, gaps: Callable[[jax.Array], jax.Array]
    ) -> jax.Array:
        """Draw one path that meets linear conditions, by the least change to free shocks (Waggoner and Zha, 1999).

        Args:
            key: a JAX random key.
            state: from `filter`, before the first of the dates.
            dates: those to draw.
            gaps: from the observations of those dates to a vector that is to be zero.

        Returns:
            The observations.
        """
        observations, shape = self.from_shocks(state, dates)

        def missed(shocks: jax.Array) -> jax.Array:
            return gaps(observations(shocks.reshape(shape)))

        shocks = jax.random.normal(key, shape).ravel()
        slopes = jax.jacrev(missed)(shocks)
        shocks -= slopes.T @ jnp.linalg.solve(slopes @ slopes.T, missed(shocks))
        return observations(shocks.reshape(shape))


def parallel_log_prob(distribution: Distribution, value: Array) -> jax.Array:
    """The total log density, parallel in time where the distribution has a `_score_in_parallel`.

    An inherited one does not count, since a subclass may have changed the density.
    """
    score = vars(type(distribution)).get("_score_in_parallel")
    if score is None or jnp.shape(value) != distribution.event_shape:
        return distribution.log_prob(value).sum()
    return score(distribution, jnp.asarray(value))
