"""Two Hamiltonian transitions for a density that is nearly standard normal, each with its own tuning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.mcmc import hmc, nuts

from inference.chains import AXES

Density = Callable[[jax.Array], jax.Array]

_LONGEST = 20.0
"""Of a ChEES trajectory. The metric leaves no direction that takes longer to cross."""


class Tuning(NamedTuple):
    log_step: Any
    log_length: Any


class Pace(NamedTuple):
    """What all chains share on one transition."""

    gain: Any
    """How much it may change the tuning."""
    share: Any
    """Of the trajectory's full length."""


def _statistics(state: Any, info: Any, tuning: Tuning) -> dict[str, jax.Array]:
    return {
        "lp": state.logdensity,
        "acceptance_rate": info.acceptance_rate,
        "diverging": info.is_divergent,
        "energy": info.energy,
        "n_steps": info.num_integration_steps,
        "step_size": jnp.exp(tuning.log_step),
    }


def no_u_turn(
    key: jax.Array, state: Any, density: Density, tuning: Tuning, pace: Pace, target: jax.Array, depth: int
) -> tuple[Any, Tuning, dict[str, jax.Array]]:
    state, info = nuts.build_kernel()(
        key, state, density, jnp.exp(tuning.log_step), jnp.ones(len(state.position)), depth
    )
    # Robbins-Monro, which unlike dual averaging settles on a step whose acceptance is the target.
    log_step = tuning.log_step + pace.gain * (jnp.nan_to_num(info.acceptance_rate) - target)
    statistics = _statistics(state, info, tuning) | {"tree_depth": info.num_trajectory_expansions}
    return state, tuning._replace(log_step=log_step), statistics


def chees(
    key: jax.Array, state: Any, density: Density, tuning: Tuning, pace: Pace, target: jax.Array, depth: int
) -> tuple[Any, Tuning, dict[str, jax.Array]]:
    """ChEES (Hoffman, Radul and Sountsov, 2021). All chains take equally many steps, so none waits for another.

    Its positions must be centred on one point for all chains.
    """
    steps = jnp.clip(jnp.ceil(pace.share * jnp.exp(tuning.log_length - tuning.log_step)), 1, 2**depth).astype(int)
    moved, info = hmc.build_kernel()(
        key, state, density, jnp.exp(tuning.log_step), jnp.ones(len(state.position)), steps
    )

    def mean(value: jax.Array) -> jax.Array:
        return jax.lax.pmean(jax.lax.pmean(value, AXES[1]), AXES[0])

    weight = jnp.nan_to_num(info.acceptance_rate)
    # BlackJAX flips the momentum at the end of a trajectory.
    end, velocity = (jnp.where(weight > 0, part, 0.0) for part in (info.proposal.position, -info.proposal.momentum))
    before, after = state.position - mean(state.position), end - mean(weight * end) / (mean(weight) + 1e-20)
    # The criterion's slope in the log length, over its own spread in place of Adam's running scale.
    slope = weight * pace.share * ((after**2).sum() - (before**2).sum()) * (after * velocity).sum()
    log_length = tuning.log_length + pace.gain * mean(slope) / jnp.sqrt(mean(slope**2) + 1e-20)
    # The harmonic mean heeds the chains that are stuck.
    log_step = tuning.log_step + pace.gain * (1 / mean(1 / jnp.maximum(weight, 0.05)) - target)
    return moved, Tuning(log_step, jnp.clip(log_length, log_step, jnp.log(_LONGEST))), _statistics(moved, info, tuning)
