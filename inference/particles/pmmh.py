"""Particle marginal Metropolis-Hastings, as a BlackJAX sampling algorithm on a flat position."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.base import SamplingAlgorithm
from jaxtyping import Float

from inference.arrays import Array, PyTree
from inference.inputs import concrete, finite, masked_as_nan, positive_definite, require_count
from inference.particles.proposals import Proposal, Surrogate, choose, crank_nicolson, nan_as_impossible, random_walk

Estimator = Callable[[jax.Array, jax.Array], Any]
"""(key, position) -> the log of an unbiased estimate of the posterior density."""


class PMMHState(NamedTuple):
    """Where a chain stands, with the estimate of the log density that it accepted there."""

    position: Float[jax.Array, " d"]
    logdensity: Float[jax.Array, ""]
    key_data: jax.Array
    """The key behind `logdensity`. Running the filter again with it gives an exact draw of the states."""


class PMMHInfo(NamedTuple):
    """What one transition proposed for each block, and its chance of being accepted."""

    acceptance_rate: Float[jax.Array, " block"]
    proposal: Float[jax.Array, "block d"]


class PMMHAuxState(NamedTuple):
    """In place of `PMMHState`, under `has_aux`."""

    position: Float[Array, " d"]
    logdensity: Float[Array, ""]
    aux: PyTree
    """What the run of the estimator behind `logdensity` also returned."""


class PMMHAuxInfo(NamedTuple):
    """In place of `PMMHInfo`, under `has_aux`."""

    acceptance_rate: Float[jax.Array, " block"]
    proposal: Float[jax.Array, "block d"]
    proposal_logdensity: Float[jax.Array, " block"]
    """−∞ where the surrogate refused every step, so that the estimator did not run."""
    proposal_surrogate: Float[jax.Array, " block"]


def _transition(
    key: jax.Array,
    state: PMMHAuxState,
    estimator: Estimator,
    scales: Array,
    propose: Callable[[jax.Array, jax.Array, jax.Array], Proposal],
) -> tuple[PMMHAuxState, PMMHAuxInfo]:
    """One update of each block. `estimator` also returns the auxiliary values."""

    def update(state: PMMHAuxState, inputs: tuple[jax.Array, jax.Array]) -> tuple[PMMHAuxState, PMMHAuxInfo]:
        key, scale = inputs
        proposal_key, filter_key, accept_key = jax.random.split(key, 3)
        position, before, after = propose(proposal_key, jnp.asarray(state.position), scale)
        moved = (position != state.position).any()
        logdensity, aux = jax.lax.cond(
            moved, lambda: estimator(filter_key, position), lambda: (jnp.array(-jnp.inf), state.aux)
        )
        current = nan_as_impossible(jnp.asarray(state.logdensity))
        # Delayed acceptance: a walk that is reversible for the surrogate is divided out exactly. A start without
        # density is no part of the posterior, so the surrogate has no say in leaving it.
        surrogate_gain = jnp.where(jnp.isneginf(current), 0.0, after - before)
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(logdensity - current - surrogate_gain, 0.0)))
        state = choose(jax.random.uniform(accept_key) < chance, PMMHAuxState(position, logdensity, aux), state)
        return state, PMMHAuxInfo(chance, position, logdensity, after)

    return jax.lax.scan(update, state, (jax.random.split(key, len(scales)), jnp.asarray(scales)))


def kernel(
    key: jax.Array,
    state: Any,
    estimator: Estimator,
    scales: Array,
    surrogate: Surrogate | None = None,
    surrogate_steps: int = 1,
    centre: Array | None = None,
) -> tuple[Any, Any]:
    """One transition of `pmmh`, from a `PMMHState` or a `PMMHAuxState`. `scales` has a matrix for each block."""

    def propose(key: jax.Array, position: jax.Array, scale: jax.Array) -> Proposal:
        if centre is None or surrogate is None:
            return random_walk(key, position, scale, surrogate, surrogate_steps)
        return crank_nicolson(key, position, centre, scale, surrogate, surrogate_steps)

    if isinstance(state, PMMHAuxState):
        return _transition(key, state, estimator, scales, propose)

    def with_key(key: jax.Array, position: jax.Array) -> tuple[jax.Array, jax.Array]:
        return estimator(key, position), jax.random.key_data(key)

    new, info = _transition(key, PMMHAuxState(*state), with_key, scales, propose)
    return PMMHState._make(new), PMMHInfo(info.acceptance_rate, info.proposal)


def block_scales(covariance: np.ndarray, blocks: list[list[int]] | None = None) -> Float[np.ndarray, "block d d"]:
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
    surrogate: Surrogate | None = None,
    surrogate_steps: int = 1,
    centre: np.ndarray | None = None,
    has_aux: bool = False,
) -> SamplingAlgorithm:
    """Metropolis-Hastings on an unbiased estimate of the posterior density (Andrieu, Doucet and Holenstein, 2010).

    Args:
        estimator: (key, position) -> log prior plus a particle filter's log likelihood.
        covariance: a guess at the posterior covariance, (d, d), such as `pmmh_adaptation` returns.
        blocks: lists of coordinates that are updated in turn; by default all at once.
        surrogate: a cheap approximation of the log density, for delayed acceptance. The result stays exact.
        surrogate_steps: steps on the surrogate for each run of the filter.
        centre: a guess at the posterior mean, (d,). With it, those steps are Crank-Nicolson moves of all coordinates,
            which cross a nearly Gaussian posterior far sooner than a random walk.
        has_aux: the estimator returns a pair, whose second part, such as a path of the states, is kept as `state.aux`.
            The info then also has the estimate and the surrogate at each proposal.

    Returns:
        `init(position, key)` gives a state with `position` and `logdensity`. `step(key, state)` gives the next, and an
        info with each block's `acceptance_rate` and `proposal`.
    """
    require_count("surrogate_steps", surrogate_steps, 1)
    covariance = positive_definite("covariance", covariance)
    scales = block_scales(covariance, blocks)
    if centre is not None:
        if surrogate is None or blocks is not None:
            raise ValueError("centre shapes a walk of all coordinates on the surrogate. Give surrogate, and no blocks.")
        centre = np.asarray(finite("centre", centre), float)
        if centre.shape != covariance.shape[:1]:
            raise ValueError(f"centre has shape {centre.shape}, but covariance has {len(covariance)} rows.")
        scales = np.linalg.cholesky(covariance)[None]

    def init(position: Array, rng_key: jax.Array) -> PMMHState | PMMHAuxState:
        if concrete(position) is not None:
            finite("position", position)
        position = jnp.asarray(masked_as_nan(position), float)
        if position.shape != scales.shape[-1:]:
            raise ValueError(f"position has shape {position.shape}, but covariance has {scales.shape[-1]} rows.")
        if has_aux:
            logdensity, aux = estimator(rng_key, position)
            return PMMHAuxState(position, nan_as_impossible(logdensity), aux)
        return PMMHState(position, nan_as_impossible(estimator(rng_key, position)), jax.random.key_data(rng_key))

    def step(key: jax.Array, state: Any) -> tuple[Any, Any]:
        return kernel(key, state, estimator, scales, surrogate, surrogate_steps, centre)

    return SamplingAlgorithm(init, step)
