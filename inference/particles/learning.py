"""Parameters as states: Fileccia (2012), section 2.4.4."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from inference._small import cholesky
from inference.arrays import Array, PyTree
from inference.inputs import require_count
from inference.particles.filters import ParticleModel, Particles, particle_filter, take
from inference.particles.paths import ModelOf, as_observations


def parameter_learning_filter(
    key: jax.Array,
    model_of: ModelOf,
    draw_prior: Callable[[jax.Array], PyTree],
    observations: Float[Array, "date ..."],
    count: int,
    *,
    jitter: float = 0.1,
) -> Particles:
    """One pass of a filter whose particles carry their own parameters.

    Resampling would soon leave a few values. So on each date they shrink towards their mean and get noise that
    restores their covariance. That is exact for a normal posterior only, and errors build up over long samples.

    Args:
        key: a JAX random key.
        model_of: parameters -> a `ParticleModel`. Each parameter may be any real number.
        draw_prior: key -> one pytree of parameters.
        observations: (T, ...). A date that is all NaN or masked is missing.
        count: the number of particles.
        jitter: the noise, in posterior standard deviations. With 0 the filter is exact, but degenerates.

    Returns:
        As `particle_filter` does, where `states` and `means` are pairs of the parameters and the model's states. The
        `log_likelihood` estimates the marginal likelihood.

    References:
        Liu and West (2001), "Combined parameter and state estimation in simulation-based filtering".
    """
    require_count("count", count, 2)
    if not 0 <= jitter < 1:
        raise ValueError(f"jitter must be from 0 to below 1, not {jitter!r}.")
    example = draw_prior(key)
    unravel = ravel_pytree(example)[1]
    original = model_of(example)

    def each(part: str, key: jax.Array, pairs: PyTree, *arguments: jax.Array) -> PyTree:
        """A random function of the model, for every particle with its own parameters, once these have moved."""
        noise_key, state_key = jax.random.split(key)
        flat = jax.vmap(lambda one: ravel_pytree(one)[0])(pairs[0])
        mean = flat.mean(axis=0)
        noise = jax.random.normal(noise_key, flat.shape) @ cholesky(jnp.atleast_2d(jnp.cov(flat.T))).T
        parameters = jax.vmap(unravel)(mean + (1 - jitter**2) ** 0.5 * (flat - mean) + jitter * noise)

        def one(key: jax.Array, own: PyTree, state: PyTree) -> PyTree:
            return take(getattr(model_of(own), part)(key, take(state, None), *arguments), 0)

        return parameters, jax.vmap(one)(jax.random.split(state_key, count), parameters, pairs[1])

    def initial(key: jax.Array, count: int) -> PyTree:
        def one(keys: jax.Array) -> PyTree:
            parameters = draw_prior(keys[0])
            return parameters, take(model_of(parameters).initial(keys[1], 1), 0)

        return jax.vmap(one)(jax.random.split(key, (count, 2)))

    def log_observation(pairs: PyTree, y: jax.Array, t: jax.Array) -> jax.Array:
        def one(own: PyTree, state: PyTree) -> jax.Array:
            parts: Any = model_of(own)
            return parts.log_observation(take(state, None), y, t)[0]

        return jax.vmap(one)(*pairs)

    def propose(key: jax.Array, pairs: PyTree, y: jax.Array, t: jax.Array) -> tuple[PyTree, jax.Array]:
        parameters, (states, log_weights) = each("propose", key, pairs, y, t)
        return (parameters, states), log_weights

    extended = ParticleModel(
        initial,
        original.transition and (lambda key, pairs, t: each("transition", key, pairs, t)),
        original.log_observation and log_observation,
        original.propose and propose,
    )
    # Resampling on every date makes the plain mean and covariance those of the posterior.
    return particle_filter(key, extended, as_observations(observations), count, threshold=1.0)
