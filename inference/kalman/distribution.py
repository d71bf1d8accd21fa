"""The observations of a state-space model as a NumPyro distribution."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Float
from numpyro.distributions import constraints

from inference._small import apply, cholesky
from inference.arrays import Array
from inference.inputs import masked_as_nan
from inference.kalman.algorithms import kalman_filter, kalman_log_likelihood
from inference.kalman.system import LinearGaussian, check_covariances, checked, dynamics, with_constant_states
from inference.sequences import SequenceDistribution


class _RealOrMissing(constraints.Constraint):
    event_dim = 2

    def __call__(self, x: jax.Array) -> jax.Array:
        return ~jnp.isinf(masked_as_nan(x)).any((-2, -1))

    def feasible_like(self, prototype: jax.Array) -> jax.Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> tuple[tuple[()], tuple[tuple[()], dict[str, None]]]:
        return (), ((), {})


class StateSpace(SequenceDistribution):
    """`length` dates of a `LinearGaussian` system's observations, with the states integrated out.

    NaN or a mask in an observed value marks a missing entry.

    Args:
        system: the model, with n observations on each date.
        length: the number of dates, T. One event has shape (T, n).
        parallel: filter by an associative scan, which suits accelerators.
    """

    support = _RealOrMissing()
    pytree_data_fields = ("system",)
    pytree_aux_fields = ("parallel",)

    def __init__(self, system: LinearGaussian, length: int, *, parallel: bool = False) -> None:
        check_covariances(system)
        size = jnp.shape(system.loadings)[-2]
        self.system = checked(system, length, size)
        self.parallel = parallel
        super().__init__((), (length, size))

    def _draw(self, key: jax.Array) -> jax.Array:
        return _simulate(key, self.system, self.event_shape)

    def _score(self, value: jax.Array) -> jax.Array:
        return kalman_log_likelihood(self.system, value, parallel=self.parallel)

    def log_prob(self, value: Float[Array, "*sample date series"]) -> Float[jax.Array, "*sample"]:
        """The log likelihood, by the Kalman filter.

        Args:
            value: observations, (..., T, n).

        Returns:
            log p(y₁..y_T) for each sample, (...).
        """
        return super().log_prob(masked_as_nan(value))

    def log_prob_by_date(self, value: Float[Array, "date series"]) -> Float[jax.Array, " date"]:
        """Each date's log density given the earlier dates.

        Args:
            value: one sample's observations, (T, n).

        Returns:
            log p(yₜ given y₁..yₜ₋₁), (T,). These add up to `log_prob`.
        """
        return kalman_filter(self.system, value, parallel=self.parallel).log_likelihood


@partial(jax.jit, static_argnums=2)
def _simulate(key: jax.Array, system: LinearGaussian, shape: tuple[int, int]) -> jax.Array:
    system = with_constant_states(system, shape[0])
    motion = dynamics(system)
    state_key, noise_key = jax.random.split(key)
    noise = jax.random.normal(state_key, (shape[0], len(motion.initial_mean)))
    first = jnp.asarray(motion.initial_mean) + apply(cholesky(motion.initial_covariance), noise[0])
    shocks = apply(cholesky(motion.covariance), noise) + motion.drift

    def step(state: jax.Array, date: jax.Array) -> tuple[jax.Array, jax.Array]:
        state = jnp.where(date == 0, state, apply(motion.at(date)[0], state) + shocks[date])
        return state, state

    _, states = jax.lax.scan(step, first, jnp.arange(shape[0]))
    errors = jax.random.normal(noise_key, shape)
    if system.noise_variance is None:
        errors = apply(jnp.linalg.cholesky(system.noise_covariance), errors)
    else:
        errors *= jnp.sqrt(system.noise_variance)
    offset = 0.0 if system.offset is None else system.offset
    return apply(system.loadings, states) + offset + errors
