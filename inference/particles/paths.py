"""A `ParticleModel`'s densities and moves, for one particle at a time.

A whole path has T + 1 states along its first axis. The first is the one before the first observation.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from inference.arrays import Array, PyTree
from inference.inputs import finite, masked_as_nan
from inference.particles.filters import ParticleModel, initial_states, particle_filter, particle_path, take, where

ModelOf = Callable[[PyTree], ParticleModel]
"""From a pytree of parameters, each of which may be any real number."""


def require_parts(model: ParticleModel, *names: str) -> None:
    if lacking := [name for name in names if getattr(model, name) is None]:
        raise ValueError(f"This algorithm needs the model's {' and '.join(lacking)}.")


def as_observations(observations: Array) -> jax.Array:
    observations = jnp.asarray(masked_as_nan(observations), float)
    if not observations.ndim or not len(observations):
        raise ValueError(f"observations must have one or more dates on their first axis, not {observations.shape}.")
    return observations


def flattened(start: PyTree) -> tuple[np.ndarray, Callable[..., PyTree]]:
    """The parameters as one vector, and the way back."""
    flat, unravel = ravel_pytree(jax.tree.map(lambda leaf: np.asarray(leaf, float), start))
    return finite("start", flat), unravel


def joined(*parts: PyTree) -> PyTree:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *parts)


def log_observation(model: ParticleModel, state: PyTree, y: jax.Array, t: jax.Array) -> jax.Array:
    """Zero on a missing date, also in its gradient."""
    if model.log_observation is None:
        return jnp.zeros(())
    is_missing = jnp.isnan(y).all()
    return jnp.where(is_missing, 0.0, model.log_observation(take(state, None), jnp.where(is_missing, 1.0, y), t)[0])


def log_transition(model: ParticleModel, previous: PyTree, state: PyTree, t: jax.Array) -> jax.Array:
    assert model.log_transition is not None
    return model.log_transition(take(previous, None), state, t)[0]


def log_step(model: ParticleModel, previous: PyTree, state: PyTree, y: jax.Array, t: jax.Array) -> jax.Array:
    """log p(xₜ, yₜ given xₜ₋₁)."""
    return log_transition(model, previous, state, t) + log_observation(model, state, y, t)


def log_joint(model: ParticleModel, path: PyTree, observations: jax.Array) -> jax.Array:
    """Of a whole path and the observations."""
    steps = jax.vmap(lambda *row: log_step(model, *row))(
        take(path, slice(-1)), take(path, slice(1, None)), observations, jnp.arange(len(observations))
    )
    return steps.sum() + (0.0 if model.log_initial is None else model.log_initial(take(path, slice(1)))[0])


def smoothed_paths(
    key: jax.Array, model: ParticleModel, observations: jax.Array, count: int, paths: int
) -> tuple[PyTree, jax.Array]:
    """Whole paths by backward sampling from one run of the filter, and that run's log likelihood."""
    filter_key, path_key = jax.random.split(key)
    filtered = particle_filter(filter_key, model, observations, count, keep="history")
    initial = initial_states(filter_key, model, count)
    parts: Any = model

    def one_path(keys: jax.Array) -> PyTree:
        later = particle_path(keys[0], model, filtered.history)
        first = jax.random.categorical(keys[1], parts.log_transition(initial, take(later, 0), jnp.int32(0)))
        return joined(take(initial, first[None]), later)

    return jax.vmap(one_path)(jax.random.split(path_key, (paths, 2))), filtered.log_likelihood


def moved_site(
    key: jax.Array, model: ParticleModel, trio: PyTree, y: jax.Array, t: jax.Array, is_last: jax.Array
) -> PyTree:
    """A Metropolis step on the full conditional of date t's state, the middle of `trio`, proposed from the dynamics."""
    assert model.transition is not None
    proposal_key, uniform_key = jax.random.split(key)
    current = take(trio, 1)
    proposal = take(model.transition(proposal_key, take(trio, slice(1)), t), 0)

    def fit(state: PyTree) -> jax.Array:
        onward = log_transition(model, state, take(trio, 2), t + 1)
        return log_observation(model, state, y, t) + jnp.where(is_last, 0.0, onward)

    return where(jnp.log(jax.random.uniform(uniform_key)) < fit(proposal) - fit(current), proposal, current)
