"""The warm-up of one random-walk PMMH chain."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from inference.inputs import require_count
from inference.particles.pmmh import Estimator, PMMHState, block_scales, kernel, pmmh
from inference.particles.proposals import choose, nan_as_impossible

_SEARCH_STEPS = 200
"""Proposals with which the warm-up looks for a finite density."""
_BLIND_SCALES = (0.01, 0.1, 1.0, 3.0, 10.0)
_WIDTH_TRIALS = 30
_FALL = 4.0
"""In log density. It is well above a usable filter's noise."""
_TRUSTED = 4.0
"""A guess at the covariance is kept if no standard deviation seems wrong by more than this factor."""


def _finite_start(key: jax.Array, state: PMMHState, estimator: Estimator, covariance: np.ndarray) -> PMMHState:
    """The first state with a finite density, among proposals of many sizes around `state`."""
    if math.isfinite(state.logdensity):
        return state
    sizes = np.resize(_BLIND_SCALES, _SEARCH_STEPS)[:, None, None]

    def attempt(state: PMMHState, inputs: tuple[jax.Array, jax.Array]) -> tuple[PMMHState, None]:
        key, scale = inputs
        searching = jnp.isneginf(state.logdensity)
        return kernel(key, state, estimator, searching * scale[None])[0], None

    inputs = jax.random.split(key, _SEARCH_STEPS), sizes * np.linalg.cholesky(covariance)
    state = jax.lax.scan(attempt, state, inputs)[0]
    if not math.isfinite(state.logdensity):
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
        values = nan_as_impossible(jax.lax.map(lambda point: estimator(filter_key, point), points))
        best = jnp.argmax(values)
        climbed = PMMHState(points[best], values[best], jax.random.key_data(filter_key))
        factor = jnp.where(values[0] - values[1:].max() < _FALL, 2.0, 0.25)
        steps = steps.at[coordinate].multiply(factor)
        return (choose(jnp.isfinite(values[best]), climbed, state), steps), steps

    inputs = jax.random.split(key, _WIDTH_TRIALS * size), jnp.asarray(np.tile(np.arange(size), _WIDTH_TRIALS))
    (state, _), steps = jax.lax.scan(trial, (state, jnp.asarray(np.sqrt(2 * _FALL) * guess)), inputs)
    return state, np.exp(np.log(steps[-6 * size :]).mean(axis=0)) / np.sqrt(2 * _FALL)


def pmmh_adaptation(
    key: jax.Array, estimator: Estimator, position: jax.Array, covariance: np.ndarray, steps: int = 1000, **options: Any
) -> tuple[PMMHState, np.ndarray]:
    """Warm up, and return the last state and the covariance for `pmmh`.

    First each coordinate's variance is rescaled to the density's width along it, so the guess may be wrong by many
    orders of magnitude. Then come four windows, each with the covariance learned in the last.

    Args:
        key: a JAX random key.
        estimator: as for `pmmh`.
        position: the start, of shape (d,). If the estimator is not finite there, points around it are tried.
        covariance: a first guess, (d, d).
        steps: transitions over all four windows.
        options: `blocks`, `surrogate` and `surrogate_steps`, as for `pmmh`.

    Returns:
        The last state, and the learned covariance, (d, d).
    """
    require_count("steps", steps, 1)
    if others := set(options) - {"blocks", "surrogate", "surrogate_steps"}:
        raise TypeError(f"pmmh_adaptation takes no option {min(others)!r}.")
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
