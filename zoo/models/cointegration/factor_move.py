"""A Hamiltonian move of H, B, R and the space, with the path, the coefficients and the priors' scales integrated out.

The paper has no such step. It crosses ridges on which Gibbs steps creep: the data tell R + HHᵀ far better than either
term, and a persistent spread looks like a persistent factor, or like a run of month effects.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import block_diag, solve_triangular

from inference._small import square
from inference.arrays import Array
from inference.keys import quick_key
from inference.mixture import NormalMixture
from inference.particles.proposals import choose
from priors.stiefel import orthonormalise
from zoo.models.cointegration.collapsed import Collapsed, Gram, log_evidence
from zoo.models.cointegration.factor_jumps import flattened, jumped
from zoo.models.cointegration.factor_position import (
    TO_STABLE,
    Matrices,
    Position,
    matrices_at,
    position_of,
    standard_basis,
)
from zoo.models.cointegration.gibbs_state import NOISE_DF, VAGUE, Data, GibbsState
from zoo.models.cointegration.spectral import Periodogram, plain_products

_STRIDES = (0.3, 1.0)
"""The shortest and longest leapfrog step, in units of 1/√T. Mixed lengths stand in for tuning."""
_SCALES = (1.0, 1.5, 2.0, 1.5)
"""Of the step in each part of a position."""
_SIGNAL_WEIGHT = 3.0
"""Allows for the factors, which take a part of what the levels leave."""


class _Leap(NamedTuple):
    position: Position
    momentum: jax.Array
    gain: jax.Array
    """In log density, once the last step is made."""


def _log_prior(at: Matrices, state: GibbsState) -> jax.Array:
    size = len(at.unmix)
    freedom = size + NOISE_DF
    hyperprior = state.noise_hyperprior
    total = (freedom + size + 1) * jnp.log(jnp.diagonal(at.unmix)).sum()
    total -= (hyperprior + size * freedom / 2) * jnp.log(hyperprior + (at.unmix**2).sum() / 2)
    loadings = solve_triangular(at.unmix, at.whitened_loadings, lower=True)
    for matrix, scale in zip((loadings, at.free_transition), state.factor_scales, strict=True):
        half_squares = (matrix**2).sum() / 2
        if state.factor_variances is None:
            total -= half_squares / scale**2
        else:
            total -= (VAGUE + matrix.size / 2) * jnp.log(VAGUE + half_squares)
    return total


def _periodogram(state: GibbsState, data: Data, integrated: int) -> Periodogram:
    """Of the changes less the part of the regressors that are held, and of those that are integrated out."""
    size, regressors = state.coefficients.shape
    held = state.coefficients * (np.arange(regressors) >= integrated)
    return data.spectrum.periodogram(jnp.eye(size + regressors, size + integrated).at[size:, :size].set(-held.T))


def _level_scales(plain: jax.Array, size: int, dates: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The Cholesky factor of the levels' covariance, and what they explain of the changes over what they leave.

    Both are around what the other regressors explain. The more the levels explain, the narrower the space's posterior.
    """
    partial = Gram(plain, jnp.zeros(len(plain))).of_the_first(2 * size).precision + jnp.eye(2 * size)
    levels = partial[size:, size:]
    explained = partial[:size, size:] @ jnp.linalg.solve(levels, partial[size:, :size])
    signal = jnp.trace(jnp.linalg.solve(partial[:size, :size] - explained, explained))
    return jnp.linalg.cholesky(levels / dates), signal


def jump_point(rank: int, draw: tuple[Array, GibbsState], data: Data) -> jax.Array:
    """From key data and a state to the jumps' coordinates. The factors turn at random, as they do in the posterior."""
    words, state = draw
    turn_key, space_key = jax.random.split(quick_key(words))
    periodogram = _periodogram(state, data, state.coefficients.shape[1])
    level_root, _ = _level_scales(plain_products(periodogram), len(state.noise), periodogram.multiplicity.sum())
    turn = orthonormalise(jax.random.normal(turn_key, state.transition.shape))
    turned = state._replace(loadings=state.loadings @ turn, transition=turn.T @ state.transition @ turn)
    return flattened(space_key, position_of(turned, level_root), rank)


def move_factors(
    key: jax.Array,
    state: GibbsState,
    data: Data,
    steps: int,
    most_rank: int,
    integrated: int,
    jumps: NormalMixture | None,
) -> tuple[GibbsState, jax.Array]:
    """The state after the move, and the chance that it had. What was integrated out must be drawn afresh next.

    Args:
        key: a JAX random key.
        state: where the chain is.
        data: with their spectrum.
        steps: of the leapfrog integrator, on average.
        most_rank: a bound on the rank.
        integrated: the number of leading regressors whose coefficients are integrated out, the levels among them.
        jumps: a mixture that was fitted to `jump_point`s. The rank must then be `most_rank`.
    """
    size = len(state.noise)
    periodogram = _periodogram(state, data, integrated)
    plain = plain_products(periodogram)
    dates = periodogram.multiplicity.sum()
    level_root, signal = _level_scales(plain, size, dates)

    def log_density(position: Position) -> jax.Array:
        at = matrices_at(position)
        basis, space_prior = standard_basis(position.space, level_root, state.rank)
        sums = Collapsed.at(periodogram, plain, at.unmix, at.whitened_loadings, TO_STABLE(at.free_transition))
        spreads = block_diag(jnp.eye(size), basis[:, :most_rank], jnp.eye(integrated - size))
        gram, at_zero = sums.mixed(spreads).regression()
        return at_zero + log_evidence(gram) + _log_prior(at, state) + at.log_jacobian + space_prior

    jitter_key, move_key = jax.random.split(key)
    jitter = jax.random.uniform(jitter_key, (2,))
    shortest, longest = _STRIDES
    stride = shortest * (longest / shortest) ** jitter[0] / jnp.sqrt(dates)
    strides = Position(*(stride * scale for scale in _SCALES))
    strides = strides._replace(space=strides.space / jnp.sqrt(jnp.maximum(_SIGNAL_WEIGHT * signal, 1.0)))
    count = jnp.ceil(steps * (0.5 + jitter[1])).astype(int)

    @jax.jit
    def jump(turn: int, position: Position) -> Position:
        own_key = jax.random.fold_in(key, turn)
        return position if jumps is None else jumped(own_key, log_density, position, most_rank, jumps)

    # With jumps on both sides the whole move is reversible, as a truncated prior needs.
    end, chance = _hamiltonian_step(move_key, log_density, jump(2, position_of(state, level_root)), strides, count)
    end = jump(3, end)
    at = matrices_at(end)
    noise_root = solve_triangular(at.unmix, jnp.eye(size), lower=True)
    moved = state._replace(
        basis=standard_basis(end.space, level_root, state.rank)[0],
        loadings=noise_root @ at.whitened_loadings,
        transition=TO_STABLE(at.free_transition),
        noise=square(noise_root),
    )
    return moved, chance


def _hamiltonian_step(
    key: jax.Array, log_density: Callable[[Position], jax.Array], start: Position, strides: Position, steps: Array
) -> tuple[Position, jax.Array]:
    """One Metropolis-adjusted trajectory of `steps` leapfrog steps: the next position, and its chance of acceptance.

    BlackJAX's integrator cannot turn the space, and would compile the gradient a second time for its `init`.
    """
    flat, unflatten = ravel_pytree(start)

    def as_step(momentum: jax.Array) -> Position:
        return jax.tree.map(jnp.multiply, unflatten(momentum), strides)

    def leap(index: jax.Array, last: _Leap) -> _Leap:
        value, gradient = jax.value_and_grad(log_density)(last.position)
        torque = gradient.space @ last.position.space.T
        force = ravel_pytree(jax.tree.map(jnp.multiply, gradient._replace(space=torque - torque.T), strides))[0]
        momentum = last.momentum + jnp.where((index == 0) | (index == steps), 0.5, 1.0) * force
        position = last.position.moved(as_step((index < steps) * momentum))
        return _Leap(position, momentum, last.gain + jnp.where(index == steps, value, (index == 0) * -value))

    momentum_key, accept_key = jax.random.split(key)
    before = jax.random.normal(momentum_key, flat.shape)
    end, after, gain = jax.lax.fori_loop(0, steps + 1, leap, _Leap(start, before, jnp.zeros(())))
    chance = jnp.nan_to_num(jnp.exp(jnp.minimum(gain + (before @ before - after @ after) / 2, 0.0)))
    accept = jax.random.uniform(accept_key) < chance
    return choose(accept, end, start), chance
