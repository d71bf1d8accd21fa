"""The observations of a state-space model as a NumPyro distribution."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference._small import apply, cholesky, product
from inference.arrays import Array
from inference.inputs import masked_as_nan
from inference.kalman.algorithms import kalman_filter, kalman_log_likelihood
from inference.kalman.system import LinearGaussian, check_covariances, checked, dynamics, with_constant_states
from inference.predictive import Mixture
from inference.process import Dates, Filtered, GaussianProcess, Weights


class Moments(NamedTuple):
    """Of the state, given the observations so far."""

    mean: Float[jax.Array, "*step state"]
    covariance: Float[jax.Array, "*step state state"]


class Equations(NamedTuple):
    """A system's parts, each with an axis of dates. `noise` holds variances, or else covariances."""

    transition: Float[jax.Array, "step state state"]
    covariance: Float[jax.Array, "step state state"]
    drift: Float[jax.Array, "step state"]
    loadings: Float[jax.Array, "step series state"]
    offset: Float[jax.Array, "step series"]
    noise: Float[jax.Array, "step series *series"]


class StateSpace(GaussianProcess):
    """`length` dates of a `LinearGaussian` system's observations, with the states integrated out.

    NaN or a mask in an observed value marks a missing entry.

    Args:
        system: the model, with n observations on each date.
        length: the number of dates, T. One event has shape (T, n).
        parallel: filter by an associative scan, which suits accelerators.
    """

    pytree_data_fields = ("system",)
    pytree_aux_fields = ("parallel",)

    def __init__(self, system: LinearGaussian, length: int, *, parallel: bool = False) -> None:
        check_covariances(system)
        size = jnp.asarray(masked_as_nan(system.loadings)).shape[-2]
        self.system = checked(system, length, size)
        self.parallel = parallel
        super().__init__((), (length, size))

    def _draw(self, key: jax.Array) -> jax.Array:
        return _simulate(key, self.system, self.event_shape)

    def _score(self, value: jax.Array) -> jax.Array:
        return kalman_log_likelihood(self.system, value, parallel=self.parallel)

    def log_prob_by_date(self, value: Array) -> jax.Array:
        return kalman_filter(self.system, value, parallel=self.parallel).log_likelihood

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        found = kalman_filter(self.system, value, parallel=self.parallel)
        return Filtered(found.log_likelihood[dates], Moments(found.mean[dates - 1], found.covariance[dates - 1]))

    def from_shocks(self, state: Moments, dates: Dates) -> tuple[Callable[[jax.Array], jax.Array], tuple[int, ...]]:
        transition, covariance, drift, loadings, offset, noise = self.on(dates)
        roots = cholesky(covariance)
        noise_roots = jnp.sqrt(noise) if noise.ndim == 2 else jnp.linalg.cholesky(noise)

        def step(state: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            state = apply(row[0], state) + row[1]
            return state, state

        def observations(shocks: jax.Array) -> jax.Array:
            to_states, to_errors = jnp.split(shocks, [len(state.mean)], axis=1)
            first = state.mean + apply(cholesky(state.covariance), to_states[0])
            _, states = jax.lax.scan(step, first, (transition, drift + apply(roots, to_states[1:])))
            errors = noise_roots * to_errors[1:] if noise.ndim == 2 else apply(noise_roots, to_errors[1:])
            return apply(loadings, states) + offset + errors

        return observations, (1 + len(dates), len(state.mean) + self.event_shape[1])

    def predict(self, key: jax.Array, states: Moments, dates: Dates, weights: Weights) -> Mixture:
        transition, covariance, drift, loadings, offset, noise = self.on(dates)
        exposure = product(weights, loadings)
        on_earlier = product(exposure, transition)
        mean = apply(on_earlier, states.mean) + apply(exposure, drift) + apply(weights, offset)
        variance = (product(on_earlier, states.covariance) * on_earlier).sum(-1)
        variance += (product(exposure, covariance) * exposure).sum(-1)
        variance += apply(weights**2, noise) if noise.ndim == 2 else (product(weights, noise) * weights).sum(-1)
        return Mixture(jnp.ones_like(mean)[..., None], mean[..., None], variance[..., None])

    def on(self, dates: Dates) -> Equations:
        """The system on some dates, with any regression coefficients among the states."""
        system = with_constant_states(self.system, self.event_shape[0])
        motion = dynamics(system)
        offset = jnp.zeros(self.event_shape[1]) if system.offset is None else system.offset
        noise = (system.noise_covariance, 2) if system.noise_variance is None else (system.noise_variance, 1)
        parts: Any = (
            (motion.transition, 2),
            (motion.covariance, 2),
            (motion.drift, 1),
            (system.loadings, 2),
            (offset, 1),
            noise,
        )
        length = self.event_shape[0]
        return Equations(*(jnp.broadcast_to(part, (length, *part.shape[-axes:]))[dates] for part, axes in parts))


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
