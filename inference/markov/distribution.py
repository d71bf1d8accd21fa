"""The observations of a hidden Markov chain as a NumPyro distribution."""

import jax
import jax.numpy as jnp
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints

from inference.arrays import Array
from inference.emissions import Elliptical, as_elliptical, log_density_of_the_seen, require_elliptical
from inference.inputs import masked_as_nan
from inference.markov.filters import hamilton_filter, hamilton_log_likelihood, markov_path
from inference.markov.probabilities import check_probabilities
from inference.predictive import Mixture
from inference.process import Dates, Filtered, Process, Weights


class HiddenMarkov(Process):
    """Observations from the `emissions` of each date's regime, with the regimes summed out.

    Args:
        initial: (K,), the first date's regime probabilities.
        transition: (K, K). Row i holds the probabilities of the next regime after regime i.
        emissions: a distribution with batch shape (T, K). One event of the result is T of its events.
        by_entry: score what there is of a date with some NaN or masked entries. Otherwise it counts as missing.

    References:
        Hamilton (1989), "A new approach to the economic analysis of nonstationary time series and the business cycle".
    """

    pytree_data_fields = ("initial", "transition", "emissions")
    pytree_aux_fields = ("by_entry",)

    def __init__(
        self,
        initial: Float[Array, " regime"],
        transition: Float[Array, "regime regime"],
        emissions: Distribution,
        *,
        by_entry: bool = False,
    ) -> None:
        check_probabilities(initial, transition)
        self.initial = jnp.asarray(masked_as_nan(initial))
        self.transition = jnp.asarray(masked_as_nan(transition))
        self.emissions = emissions
        self.by_entry = by_entry
        if emissions.batch_shape[1:] != self.initial.shape:
            raise ValueError(f"emissions must have batch shape (T, {len(initial)}), not {emissions.batch_shape}.")
        super().__init__((), (emissions.batch_shape[0], *emissions.event_shape))

    @property
    def support(self) -> constraints.Constraint:
        """Discrete if the emissions are. NumPyro does not check values against it, so they may be missing."""
        return constraints.dependent(is_discrete=self.emissions.support.is_discrete, event_dim=self.event_dim)

    def _draw(self, key: jax.Array) -> jax.Array:
        path_key, emission_key = jax.random.split(key)
        length = self.event_shape[0]
        path = markov_path(path_key, self.initial, self.transition, length)
        # Wrong probabilities give the regime −1, and so NaN, or for counts an extreme integer.
        by_regime = self.emissions.sample(emission_key)
        return by_regime.at[jnp.arange(length), path].get(mode="fill", wrap_negative_indices=False)

    def log_densities(self, value: Array) -> Float[jax.Array, "date regime"]:
        """The log density of each date's observation in each regime.

        Args:
            value: one sample's observations, (T, ...).

        Returns:
            (T, K), with zeros on a missing date, as the filter, the smoother and the path sampler take them.
        """
        value = jnp.asarray(masked_as_nan(value))
        if value.shape != self.event_shape:
            raise ValueError(f"The observations must have shape {self.event_shape}, not {value.shape}.")
        if self.by_entry:
            return log_density_of_the_seen(self.emissions, value[:, None], axes=2)
        missing = jnp.isnan(value)
        filled = jnp.where(missing, self.emissions.support.feasible_like(value[:, None])[:, 0], value)
        skipped = missing.reshape(len(value), -1).any(axis=1, keepdims=True)
        return jnp.where(
            skipped, 0.0, self.emissions.log_prob(jnp.broadcast_to(filled[:, None], self.emissions.shape()))
        )

    def _score(self, value: jax.Array) -> jax.Array:
        return hamilton_log_likelihood(self.initial, self.transition, self.log_densities(value))

    def log_prob_by_date(self, value: Array) -> jax.Array:
        return hamilton_filter(self.initial, self.transition, self.log_densities(value)).log_likelihood

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        found = hamilton_filter(self.initial, self.transition, self.log_densities(value))
        return Filtered(found.log_likelihood[dates], found.probabilities[dates - 1] @ self.transition)

    def simulate(self, key: jax.Array, state: Float[Array, " regime"], dates: Dates) -> jax.Array:
        path_key, emission_key = jax.random.split(key)
        path = markov_path(path_key, state, self.transition, len(dates))
        if (emissions := as_elliptical(self.emissions, axes=2)) is None:
            return self.emissions.sample(emission_key)[dates, path]
        chosen = jax.tree.map(lambda part: part[dates, path], emissions)
        return chosen.draw(emission_key).reshape(len(dates), *self.event_shape[1:])

    def predict(self, key: jax.Array, states: Float[Array, "step regime"], dates: Dates, weights: Weights) -> Mixture:
        def on_date(emissions: Elliptical, chances: Array, date: jax.Array, weights: Array) -> Mixture:
            by_regime = jax.vmap(Elliptical.weighted, (0, None, None))(
                emissions, jax.random.fold_in(key, date), weights
            )
            return by_regime.mixed(chances)

        emissions = jax.tree.map(lambda part: part[dates], require_elliptical(self.emissions, axes=2))
        return jax.vmap(on_date)(emissions, states, jnp.asarray(dates), weights)
