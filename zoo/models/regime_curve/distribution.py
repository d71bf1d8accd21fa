"""The factors and the curve as one distribution, with the regimes summed out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int
from numpyro.distributions import constraints

from inference import SwitchingSystem, hamilton_filter, hamilton_log_likelihood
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
    pytree_data_fields = ("system", "first", "offset")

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
        found = hamilton_filter(*self.chain(value))
        predicted = jnp.vstack([self.system.initial, found.probabilities[:-1] @ self.system.transition])
        joint = jnp.log(predicted) + self.system.observation_densities(*self.split(value))
        before = jnp.cumsum(found.log_likelihood) - found.log_likelihood
        return jax.nn.softmax(joint), before + jax.nn.logsumexp(joint, axis=1)

    def log_prob_by_date(self, value: jax.Array) -> jax.Array:
        return jnp.diff(self.filtered(value)[1], prepend=0.0)
