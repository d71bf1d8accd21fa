"""Particle marginal Metropolis-Hastings, as a BlackJAX sampling algorithm on a flat position."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.base import SamplingAlgorithm

Estimator = Callable[[jax.Array, jax.Array], jax.Array]
"""(key, position) -> the log of an unbiased estimate of the posterior density."""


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
            value = surrogate(trial)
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
        accept, chance = delayed_acceptance(keys[2], density - state.logdensity, after - before)
        new = PMMHState(proposal, density, jax.random.key_data(keys[1]))
        return choose(accept, new, state), PMMHInfo(chance, proposal)

    return jax.lax.scan(update, state, (jax.random.split(key, len(scales)), scales))


def block_scales(covariance: np.ndarray, blocks: list[list[int]] | None = None) -> np.ndarray:
    """Random-walk steps for each block, from its covariance given the other coordinates."""
    size, precision = len(covariance), np.linalg.inv(covariance)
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
    scales = jnp.asarray(block_scales(np.asarray(covariance), blocks))
    return SamplingAlgorithm(
        lambda position, rng_key: PMMHState(position, estimator(rng_key, position), jax.random.key_data(rng_key)),
        lambda key, state: kernel(key, state, estimator, scales, surrogate, surrogate_steps),
    )


def pmmh_adaptation(
    key: jax.Array, estimator: Estimator, position: jax.Array, covariance: np.ndarray, steps: int = 1000, **options: Any
) -> tuple[PMMHState, np.ndarray]:
    """Warm up in four windows, each with the covariance learned in the last. `options` are those of `pmmh`."""
    keys, blocks = jax.random.split(key, 5), options.pop("blocks", None)

    @jax.jit
    def window(key: jax.Array, state: PMMHState, scales: jax.Array) -> tuple[PMMHState, jax.Array]:
        def step(state: PMMHState, key: jax.Array) -> tuple[PMMHState, jax.Array]:
            return kernel(key, state, estimator, scales, **options)[0], state.position

        return jax.lax.scan(step, state, jax.random.split(key, max(steps // 4, 2)))

    state = pmmh(estimator, covariance).init(jnp.asarray(position, float), keys[0])
    for window_key in keys[1:]:
        state, positions = window(window_key, state, block_scales(covariance, blocks))
        covariance = 0.8 * np.atleast_2d(np.cov(np.asarray(positions).T)) + 0.2 * covariance
    return state, covariance
