"""The observations of a hidden Markov chain as a NumPyro distribution."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints

from inference.inputs import masked_as_nan
from inference.markov.filters import hamilton_filter, hamilton_log_likelihood, markov_path
from inference.markov.probabilities import check_probabilities
from inference.sequences import SequenceDistribution


class HiddenMarkov(SequenceDistribution):
    """Observations from the `emissions` of each date's regime, with the regimes summed out.

    `emissions` has batch shape (T, K). An observed date with any NaN or masked entry counts as missing.
    """

    pytree_data_fields = ("initial", "transition", "emissions")

    def __init__(self, initial: Any, transition: Any, emissions: Distribution) -> None:
        check_probabilities(initial, transition)
        self.initial = jnp.asarray(masked_as_nan(initial))
        self.transition = jnp.asarray(masked_as_nan(transition))
        self.emissions = emissions
        if emissions.batch_shape[1:] != self.initial.shape:
            raise ValueError(f"emissions must have batch shape (T, {len(initial)}), not {emissions.batch_shape}.")
        super().__init__((), (emissions.batch_shape[0], *emissions.event_shape))

    @property
    def support(self) -> constraints.Constraint:
        return constraints.dependent(is_discrete=self.emissions.support.is_discrete, event_dim=self.event_dim)

    def _draw(self, key: jax.Array) -> jax.Array:
        (path_key, emission_key) = jax.random.split(key)
        length = self.event_shape[0]
        path = markov_path(path_key, self.initial, self.transition, length)
        # Wrong probabilities give the regime −1, and so NaN, or for counts an extreme integer.
        by_regime = self.emissions.sample(emission_key)
        return by_regime.at[jnp.arange(length), path].get(mode="fill", wrap_negative_indices=False)

    def log_densities(self, value: jax.Array) -> jax.Array:
        """By date and regime, as the filter, the smoother and the path sampler take them."""
        value = jnp.asarray(masked_as_nan(value))
        if value.shape != self.event_shape:
            raise ValueError(f"The observations must have shape {self.event_shape}, not {value.shape}.")
        missing = jnp.isnan(value)
        filled = jnp.where(missing, self.emissions.support.feasible_like(value[:, None])[:, 0], value)
        skipped = missing.reshape(len(value), -1).any(axis=1, keepdims=True)
        return jnp.where(skipped, 0.0, self.emissions.log_prob(filled[:, None]))

    def _score(self, value: jax.Array) -> jax.Array:
        return hamilton_log_likelihood(self.initial, self.transition, self.log_densities(value))

    def log_prob(self, value: jax.Array) -> jax.Array:
        return super().log_prob(masked_as_nan(value))

    def log_prob_by_date(self, value: jax.Array) -> jax.Array:
        """Each date's log density given the earlier dates."""
        return hamilton_filter(self.initial, self.transition, self.log_densities(value)).log_likelihood
