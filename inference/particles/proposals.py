"""Proposals for PMMH. A walk on a cheap surrogate gives one that is nearly independent of the present position."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.arrays import Array, PyTree

Surrogate = Callable[[jax.Array], jax.Array]

_FREEDOM = 10
"""Of the Student t distribution that Crank-Nicolson steps preserve."""
_LEAST_ANGLE = 0.2
_BOLD_MOVES = 3.6
"""In a walk, on average. They turn by a right angle, which all but forgets where they began."""
_LEAST_SHORT_SHARE = 0.4


class Proposal(NamedTuple):
    position: Float[jax.Array, " d"]
    surrogate_before: Float[jax.Array, ""]
    surrogate_after: Float[jax.Array, ""]


def choose(accept: jax.Array, new: PyTree, old: PyTree) -> PyTree:
    """`new` if the move is accepted, and otherwise `old`."""
    return jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, old)


def nan_as_impossible(log_density: jax.Array) -> jax.Array:
    """No comparison with NaN is true, so a chain would never leave it. It leaves −∞ for any finite value."""
    return jnp.where(jnp.isnan(log_density), -jnp.inf, log_density)


def random_walk(
    key: jax.Array, position: jax.Array, scale: jax.Array, surrogate: Surrogate | None, steps: int
) -> Proposal:
    """One step of `scale` times a standard normal or, with a surrogate, so many Metropolis `steps` on it."""
    normal_key, uniform_key = jax.random.split(key)
    changes = jax.random.normal(normal_key, (steps + 1, len(position))) @ scale.T
    if surrogate is None:
        return Proposal(position + changes[0], jnp.zeros(()), jnp.zeros(()))
    return _metropolis(uniform_key, position, surrogate, jnp.add, changes.at[0].set(0.0), lambda _: 0.0)


def crank_nicolson(
    key: jax.Array, position: jax.Array, centre: Array, scale: jax.Array, surrogate: Surrogate, steps: int
) -> Proposal:
    """Metropolis steps on the surrogate, with moves that preserve a t distribution, and so can be long.

    Cotter, Roberts, Stuart and White (2013) give the Gaussian form.
    """
    size = len(position)
    normal_key, angle_key, uniform_key = jax.random.split(key, 3)
    normals = jax.random.normal(normal_key, (steps + 1, 2 * size + _FREEDOM))
    # Short moves get a chain out of corners that the t distribution does not describe.
    short_share = max(1 - _BOLD_MOVES / steps, _LEAST_SHORT_SHARE)
    shares = jnp.minimum(jax.random.uniform(angle_key, (steps + 1,)) / short_share, 1.0) ** 2
    angles = (_LEAST_ANGLE + (np.pi / 2 - _LEAST_ANGLE) * shares).at[0].set(0)
    directions = normals[:, :size] @ scale.T
    chi_squares = (normals[:, size:] ** 2).sum(axis=1)
    whiten = jnp.linalg.inv(scale)

    def squared_distance(point: jax.Array) -> jax.Array:
        return ((whiten * (point - centre)).sum(axis=1) ** 2).sum()

    def move(point: jax.Array, randomness: tuple[jax.Array, ...]) -> jax.Array:
        angle, direction, chi_square = randomness
        spread = jnp.sqrt((_FREEDOM + squared_distance(point)) / chi_square)
        return point + (jnp.cos(angle) - 1) * (point - centre) + jnp.sin(angle) * spread * direction

    def log_student_t(point: jax.Array) -> jax.Array:
        return -(_FREEDOM + size) / 2 * jnp.log1p(squared_distance(point) / _FREEDOM)

    return _metropolis(uniform_key, position, surrogate, move, (angles, directions, chi_squares), log_student_t)


def _metropolis(
    key: jax.Array,
    position: jax.Array,
    surrogate: Surrogate,
    move: Callable[[jax.Array, PyTree], jax.Array],
    randomness: PyTree,
    preserved: Callable[[jax.Array], jax.Array | float],
) -> Proposal:
    """`move` is reversible for the log density `preserved`. Its first use stays put, so the surrogate compiles once."""

    def step(current: tuple[jax.Array, ...], inputs: tuple[PyTree, jax.Array]) -> tuple[PyTree, jax.Array]:
        point, _, excess = current
        drawn, threshold = inputs
        trial = move(point, drawn)
        value = nan_as_impossible(surrogate(trial))
        trial_excess = value - preserved(trial)
        return choose(threshold < trial_excess - excess, (trial, value, trial_excess), current), value

    thresholds = jnp.log(jax.random.uniform(key, (len(jax.tree.leaves(randomness)[0]),)))
    impossible = jnp.array(-jnp.inf)
    (end, value, _), values = jax.lax.scan(step, (position, impossible, impossible), (randomness, thresholds))
    return Proposal(end, values[0], value)
