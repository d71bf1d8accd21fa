"""Jumps of H, B, R and the space, to independent proposals from a mixture that was fitted to earlier draws.

A spread that reverts slowly and a quick one with a persistent factor are two modes. Trajectories seldom cross the
narrow ridge between them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from inference.arrays import PyTree
from inference.mixture import NormalMixture
from inference.particles.proposals import choose
from priors.stiefel import orthonormalise
from zoo.models.cointegration.factor_position import Position

_TRIES = 12
"""About one in twenty is accepted."""
_FREEDOM = 50
"""A mixture needs flat coordinates. The space becomes a matrix Z that spans it, where ZᵀZ is Wishart around I."""


def flattened(key: jax.Array, position: Position, rank: int) -> jax.Array:
    """With a draw of Z given the space."""
    return ravel_pytree(_with_spanning_matrix(key, position, rank))[0]


def jumped(
    key: jax.Array, log_density: Callable[[Position], jax.Array], start: Position, rank: int, mixture: NormalMixture
) -> Position:
    """Some Metropolis-Hastings steps. Together they are reversible."""
    keys = jax.random.split(key, 3)
    first, unflatten = ravel_pytree(_with_spanning_matrix(keys[0], start, rank))

    def position_at(flat: jax.Array) -> Position:
        found: Position = unflatten(flat)
        return found._replace(space=orthonormalise(start.space.at[:, : found.space.shape[1]].set(found.space)))

    def log_weight(flat: jax.Array) -> jax.Array:
        spanning = unflatten(flat).space
        log_determinant = jnp.linalg.slogdet(spanning.T @ spanning)[1]
        of_spanning = ((_FREEDOM - len(spanning)) * log_determinant - _FREEDOM * (spanning**2).sum()) / 2
        return log_density(position_at(flat)) + of_spanning - mixture.log_density(flat)

    def step(current: PyTree, inputs: PyTree) -> tuple[PyTree, None]:
        proposal, threshold = inputs
        weight = log_weight(proposal)
        return choose(threshold < weight - current[1], (proposal, weight), current), None

    # The first proposal is the start itself, so that the density compiles once.
    proposals = jnp.vstack([first, jax.lax.map(mixture.draw, jax.random.split(keys[1], _TRIES))])
    thresholds = jnp.log(jax.random.uniform(keys[2], (_TRIES + 1,)))
    return position_at(jax.lax.scan(step, (first, jnp.array(-jnp.inf)), (proposals, thresholds))[0][0])


def _with_spanning_matrix(key: jax.Array, position: Position, rank: int) -> Position:
    if rank in (0, len(position.space)):  # There is only one such space.
        return position._replace(space=position.space[:, :0])
    turn, tall = jnp.split(jax.random.normal(key, (rank + _FREEDOM, rank)), [rank])
    root = jnp.linalg.cholesky(tall.T @ tall / _FREEDOM)
    return position._replace(space=position.space[:, :rank] @ orthonormalise(turn) @ root.T)
