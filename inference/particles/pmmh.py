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
from inference.particles.proposals import Surrogate, choose, crank_nicolson, nan_as_impossible, random_walk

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


def _estimated(key: jax.Array, estimator: Estimator, position: jax.Array, has_aux: bool) -> PMMHState | PMMHAuxState:
    """The state that one run of the estimator gives at a position."""
    if has_aux:
        return PMMHAuxState(position, *estimator(key, position))
    return PMMHState(position, estimator(key, position), jax.random.key_data(key))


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
    has_aux = isinstance(state, PMMHAuxState)

    def update(state: Any, inputs: tuple[jax.Array, jax.Array]) -> tuple[Any, PMMHInfo | PMMHAuxInfo]:
        key, scale = inputs
        proposal_key, filter_key, accept_key = jax.random.split(key, 3)
        if centre is None or surrogate is None:
            proposal = random_walk(proposal_key, state.position, scale, surrogate, surrogate_steps)
        else:
            proposal = crank_nicolson(proposal_key, state.position, centre, scale, surrogate, surrogate_steps)
        position, before, after = proposal
        proposed = jax.lax.cond(
            (position != state.position).any(),
            lambda: _estimated(filter_key, estimator, position, has_aux),
            lambda: state._replace(logdensity=jnp.array(-jnp.inf)),
        )
        current = nan_as_impossible(state.logdensity)
        # Delayed acceptance: a walk that is reversible for the surrogate is divided out exactly. A start without
        # density is no part of the posterior, so the surrogate has no say in leaving it.
        surrogate_gain = jnp.where(jnp.isneginf(current), 0.0, after - before)
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(proposed.logdensity - current - surrogate_gain, 0.0)))
        info = PMMHAuxInfo(chance, position, proposed.logdensity, after) if has_aux else PMMHInfo(chance, position)
        return choose(jax.random.uniform(accept_key) < chance, proposed, state), info

    return jax.lax.scan(update, state, (jax.random.split(key, len(scales)), jnp.asarray(scales)))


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
        centre = finite("centre", centre)
        if centre.shape != covariance.shape[:1]:
            raise ValueError(f"centre has shape {centre.shape}, but covariance has {len(covariance)} rows.")
        scales = np.linalg.cholesky(covariance)[None]

    def init(position: Array, rng_key: jax.Array) -> PMMHState | PMMHAuxState:
        if concrete(position) is not None:
            finite("position", position)
        position = jnp.asarray(masked_as_nan(position), float)
        if position.shape != scales.shape[-1:]:
            raise ValueError(f"position has shape {position.shape}, but covariance has {scales.shape[-1]} rows.")
        state = _estimated(rng_key, estimator, position, has_aux)
        return state._replace(logdensity=nan_as_impossible(jnp.asarray(state.logdensity)))

    def step(key: jax.Array, state: Any) -> tuple[Any, Any]:
        return kernel(key, state, estimator, scales, surrogate, surrogate_steps, centre)

    return SamplingAlgorithm(init, step)
