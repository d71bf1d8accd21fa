"""The base of distributions whose one event is a whole sample through time."""

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from inference.arrays import Array


class SequenceDistribution(Distribution):
    """Subclasses draw and score one event."""

    def _draw(self, key: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _score(self, value: jax.Array) -> jax.Array:
        raise NotImplementedError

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
        value = jnp.asarray(value)
        return jax.vmap(self.log_prob)(value) if value.ndim > self.event_dim else self._score(value)


def parallel_log_prob(distribution: Distribution, value: Array) -> jax.Array:
    """The total log density, parallel in time where the distribution has a `_score_in_parallel`.

    An inherited one does not count, since a subclass may have changed the density.
    """
    score = vars(type(distribution)).get("_score_in_parallel")
    if score is None or jnp.shape(value) != distribution.event_shape:
        return distribution.log_prob(value).sum()
    return score(distribution, jnp.asarray(value))
