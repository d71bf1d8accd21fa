"""Particle marginal Metropolis-Hastings, as a BlackJAX sampling algorithm on a flat position."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.base import SamplingAlgorithm

from inference.inputs import concrete, finite, masked_as_nan, positive_definite, require_count

Estimator = Callable[[jax.Array, jax.Array], jax.Array]
"""(key, position) -> the log of an unbiased estimate of the posterior density."""

_SEARCH_STEPS = 200
"""Proposals with which the warm-up looks for a finite density."""
_BLIND_SCALES = (0.01, 0.1, 1.0, 3.0, 10.0)
_WIDTH_TRIALS = 30
_FALL = 4.0
"""In log density. It is well above a usable filter's noise."""
_TRUSTED = 4.0
"""A guess at the covariance is kept if no standard deviation seems wrong by more than this factor."""


class PMMHState(NamedTuple):
    position: Any
    logdensity: Any
    key_data: Any
    """The key behind `logdensity`. Running the filter again with it gives an exact draw of the states."""


class PMMHInfo(NamedTuple):
    """One entry for each block."""

    acceptance_rate: jax.Array
    proposal: jax.Array


def delayed_acceptance(key: jax.Array, gain: jax.Array, surrogate_gain: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Whether to accept, and the chance of it. A walk that is reversible for the surrogate is divided out exactly."""
    chance = jnp.nan_to_num(jnp.exp(jnp.minimum(gain - surrogate_gain, 0.0)))
    return jax.random.uniform(key) < chance, chance


def choose(accept: jax.Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, old)


def _nan_as_impossible(log_density: jax.Array) -> jax.Array:
    """No comparison with NaN is true, so a chain would never leave it. It leaves −∞ for any finite value."""
    return jnp.where(jnp.isnan(log_density), -jnp.inf, log_density)


def kernel(
    key: jax.Array,
    state: PMMHState,
    estimator: Estimator,
    scales: jax.Array,
    surrogate: Callable[[jax.Array], jax.Array] | None = None,
    surrogate_steps: int = 1,
) -> tuple[PMMHState, PMMHInfo]:
    def propose(key: jax.Array, position: jax.Array, scale: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """A proposal, and the surrogate at the position and at the proposal."""
        normal_key, uniform_key = jax.random.split(key)
        changes = jax.random.normal(normal_key, (surrogate_steps + 1, len(position))) @ scale.T
        if surrogate is None:
            return position + changes[0], jnp.zeros(()), jnp.zeros(())

        def step(current: tuple[jax.Array, jax.Array], inputs: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
            trial = current[0] + inputs[0]
            value = _nan_as_impossible(surrogate(trial))
            return choose(inputs[1] < value - current[1], (trial, value), current), value

        # The first step has length zero, so that the surrogate is compiled once.
        thresholds = jnp.log(jax.random.uniform(uniform_key, (surrogate_steps + 1,)))
        (proposal, value), values = jax.lax.scan(
            step, (position, jnp.array(-jnp.inf)), (changes.at[0].set(0.0), thresholds)
        )
        return proposal, values[0], value

    def update(state: PMMHState, inputs: tuple[jax.Array, jax.Array]) -> tuple[PMMHState, PMMHInfo]:
        keys = jax.random.split(inputs[0], 3)
        proposal, before, after = propose(keys[0], state.position, inputs[1])
        moved = (proposal != state.position).any()
        density = jax.lax.cond(moved, lambda: estimator(keys[1], proposal), lambda: jnp.array(-jnp.inf))
        current = _nan_as_impossible(state.logdensity)
        # A start without density is no part of the posterior, so the surrogate has no say in leaving it.
        surrogate_gain = jnp.where(jnp.isneginf(current), 0.0, after - before)
        accept, chance = delayed_acceptance(keys[2], density - current, surrogate_gain)
        new = PMMHState(proposal, density, jax.random.key_data(keys[1]))
        return choose(accept, new, state), PMMHInfo(chance, proposal)

    return jax.lax.scan(update, state, (jax.random.split(key, len(scales)), scales))


def block_scales(covariance: np.ndarray, blocks: list[list[int]] | None = None) -> np.ndarray:
    """Random-walk steps for each block, from its covariance given the other coordinates."""
    size = len(covariance)
    precision = np.linalg.inv(covariance)
    chosen = blocks or [list(range(size))]
    if sorted({index for block in chosen for index in block}) != list(range(size)):
        raise ValueError(f"The blocks must cover the coordinates 0 to {size - 1}.")
    scales = np.zeros((len(chosen), size, size))
    for scale, block in zip(scales, chosen, strict=True):
        place = np.ix_(block, block)
        scale[place] = 2.38 / np.sqrt(len(block)) * np.linalg.cholesky(np.linalg.inv(precision[place]))
    return scales


def pmmh(
    estimator: Estimator,
    covariance: np.ndarray,
    *,
    blocks: list[list[int]] | None = None,
    surrogate: Callable[[jax.Array], jax.Array] | None = None,
    surrogate_steps: int = 1,
) -> SamplingAlgorithm:
    """Metropolis-Hastings on an unbiased estimate of the posterior density. `init` takes a position and a key.

    Args:
        estimator: (key, position) -> log prior plus a particle filter's log likelihood.
        covariance: a guess at the posterior covariance, such as `pmmh_adaptation` returns.
        blocks: lists of coordinates that are updated in turn; by default all at once.
        surrogate: a cheap approximation of the log density, for delayed acceptance. The result stays exact.
        surrogate_steps: steps on the surrogate for each run of the filter.
    """
    require_count("surrogate_steps", surrogate_steps, 1)
    scales = jnp.asarray(block_scales(positive_definite("covariance", covariance), blocks))

    def init(position: Any, rng_key: jax.Array) -> PMMHState:
        if concrete(position) is not None:
            finite("position", position)
        position = jnp.asarray(masked_as_nan(position), float)
        if position.shape != scales.shape[-1:]:
            raise ValueError(f"position has shape {position.shape}, but covariance has {scales.shape[-1]} rows.")
        return PMMHState(position, _nan_as_impossible(estimator(rng_key, position)), jax.random.key_data(rng_key))

    def step(key: jax.Array, state: PMMHState) -> tuple[PMMHState, PMMHInfo]:
        return kernel(key, state, estimator, scales, surrogate, surrogate_steps)

    return SamplingAlgorithm(init, step)


def _finite_start(key: jax.Array, state: PMMHState, estimator: Estimator, covariance: np.ndarray) -> PMMHState:
    """The first state with a finite density, among proposals of many sizes around `state`."""
    if np.isfinite(state.logdensity):
        return state
    sizes = np.resize(_BLIND_SCALES, _SEARCH_STEPS)[:, None, None]

    def attempt(state: PMMHState, inputs: tuple[jax.Array, jax.Array]) -> tuple[PMMHState, None]:
        searching = jnp.isneginf(state.logdensity)
        return kernel(inputs[0], state, estimator, searching * inputs[1][None])[0], None

    inputs = jax.random.split(key, _SEARCH_STEPS), sizes * np.linalg.cholesky(covariance)
    state = jax.lax.scan(attempt, state, inputs)[0]
    if not np.isfinite(state.logdensity):
        raise ValueError(
            f"The estimator is not finite at the start, {state.position.tolist()}, nor at {_SEARCH_STEPS} points "
            "around it. Start elsewhere, or use more particles."
        )
    return state


def _widths(key: jax.Array, state: PMMHState, estimator: Estimator, guess: np.ndarray) -> tuple[PMMHState, np.ndarray]:
    """A state nearer the mode, and roughly each coordinate's standard deviation given the others.

    Each trial steps both ways along one coordinate, with the same key, and moves to the highest point. The step shrinks
    if the density falls by more than `_FALL` both ways, and otherwise grows. The acceptance rate would be no guide: a
    noisy filter keeps it low at any step size, so the steps would shrink to nothing.
    """
    size = len(guess)

    def trial(carry: tuple[PMMHState, jax.Array], inputs: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
        state, steps = carry
        filter_key, coordinate = inputs
        move = steps * (jnp.arange(size) == coordinate)
        points = state.position + jnp.array([0.0, -1.0, 1.0])[:, None] * move
        values = _nan_as_impossible(jax.lax.map(lambda point: estimator(filter_key, point), points))
        best = jnp.argmax(values)
        climbed = PMMHState(points[best], values[best], jax.random.key_data(filter_key))
        factor = jnp.where(values[0] - values[1:].max() < _FALL, 2.0, 0.25)
        steps = steps.at[coordinate].multiply(factor)
        return (choose(jnp.isfinite(values[best]), climbed, state), steps), steps

    inputs = jax.random.split(key, _WIDTH_TRIALS * size), jnp.asarray(np.tile(np.arange(size), _WIDTH_TRIALS))
    (state, _), steps = jax.lax.scan(trial, (state, np.sqrt(2 * _FALL) * guess), inputs)
    return state, np.exp(np.log(steps[-6 * size :]).mean(axis=0)) / np.sqrt(2 * _FALL)


def pmmh_adaptation(
    key: jax.Array, estimator: Estimator, position: jax.Array, covariance: np.ndarray, steps: int = 1000, **options: Any
) -> tuple[PMMHState, np.ndarray]:
    """Warm up, and return the last state and the covariance for `pmmh`. `options` are those of `pmmh`.

    First each coordinate's variance is rescaled to the density's width along it, so the guess may be wrong by many
    orders of magnitude. Then come four windows, each with the covariance learned in the last.
    """
    require_count("steps", steps, 1)
    start_key, search_key, width_key, *window_keys = jax.random.split(key, 7)
    state = pmmh(estimator, covariance, **options).init(position, start_key)
    covariance = np.asarray(covariance, float)
    blocks = options.pop("blocks", None)
    state = _finite_start(search_key, state, estimator, covariance)
    conditional = 1 / np.sqrt(np.diag(np.linalg.inv(covariance)))
    state, widths = _widths(width_key, state, estimator, conditional)
    # The widths are rough, and know no correlations. A guess that is near them is the better one.
    if np.abs(np.log(widths / conditional)).max() > np.log(_TRUSTED):
        covariance = np.diag(widths**2)

    @jax.jit
    def window(key: jax.Array, state: PMMHState, scales: jax.Array) -> tuple[PMMHState, jax.Array]:
        def step(state: PMMHState, key: jax.Array) -> tuple[PMMHState, jax.Array]:
            return kernel(key, state, estimator, scales, **options)[0], state.position

        return jax.lax.scan(step, state, jax.random.split(key, max(steps // 4, 2)))

    for window_key in window_keys:
        state, positions = window(window_key, state, block_scales(covariance, blocks))
        covariance = 0.8 * np.atleast_2d(np.cov(np.asarray(positions).T)) + 0.2 * covariance
    return state, covariance
