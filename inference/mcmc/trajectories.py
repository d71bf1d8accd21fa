"""BlackJAX's Hamiltonian transitions for a density that is nearly standard normal. Most tune themselves as they go."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import adjusted_mclmc, hmc, nuts
from blackjax.mcmc.hmc import HMCState
from blackjax.mcmc.integrators import Integrator, IntegratorState

from inference.arrays import Array, Scalar
from inference.mcmc.chains import AXES, GRADIENT
from inference.mcmc.whitening import Density

_LONGEST = 20.0
"""Of a ChEES trajectory. The metric leaves no direction that takes longer to cross."""
_MCLMC_DIVERGENCE = 20.0
"""An error in energy. At a fixed speed no trajectory explodes, so even a funnel stays far below the usual 1,000."""


class Integration(NamedTuple):
    log_step_size: Scalar
    log_trajectory_length: Scalar


class AdaptationSchedule(NamedTuple):
    """What all chains share on one transition."""

    learning_rate: Array
    trajectory_jitter: Array
    """The share of the trajectory's full length to take."""


class Aim(NamedTuple):
    acceptance_rate: Scalar
    max_tree_depth: int


Moved = tuple[HMCState, Integration, dict[str, jax.Array]]
Transition = Callable[[jax.Array, HMCState, Density, Integration, AdaptationSchedule, Aim], Moved]


def _statistics(state: HMCState, info: hmc.HMCInfo, integration: Integration) -> dict[str, jax.Array]:
    return {
        "lp": state.logdensity,
        "acceptance_rate": info.acceptance_rate,
        "diverging": info.is_divergent,
        "energy": info.energy,
        "n_steps": info.num_integration_steps,
        "step_size": jnp.exp(integration.log_step_size),
    }


def _adapted_step(integration: Integration, acceptance: jax.Array, schedule: AdaptationSchedule, aim: Aim) -> jax.Array:
    """Robbins-Monro, which unlike dual averaging settles on a step whose acceptance is the target."""
    error = jnp.nan_to_num(acceptance) - aim.acceptance_rate
    return error * schedule.learning_rate + integration.log_step_size


def no_u_turn(
    key: jax.Array, state: HMCState, density: Density, integration: Integration, schedule: AdaptationSchedule, aim: Aim
) -> Moved:
    """NUTS (Hoffman and Gelman, 2014)."""
    step_size = jnp.exp(integration.log_step_size)
    state, info = nuts.build_kernel()(key, state, density, step_size, jnp.ones(len(state.position)), aim.max_tree_depth)
    statistics = _statistics(state, info, integration) | {"tree_depth": info.num_trajectory_expansions}
    log_step_size = _adapted_step(integration, info.acceptance_rate, schedule, aim)
    return state, integration._replace(log_step_size=log_step_size), statistics


def split_integrator(density: Density, kinetic_energy: object) -> Integrator:
    """For BlackJAX. A standard normal's flow is a rotation, so only what the density adds to that must kick."""

    def kicked(state: IntegratorState, time: Scalar) -> IntegratorState:
        return state._replace(momentum=state.momentum + time * (state.logdensity_grad + state.position))

    def step(state: IntegratorState, angle: Scalar) -> IntegratorState:
        position, momentum, _, _ = kicked(state, angle / 2)
        cosine = jnp.cos(angle)
        sine = jnp.sin(angle)
        position, momentum = cosine * position + sine * momentum, cosine * momentum - sine * position
        return kicked(IntegratorState(position, momentum, *jax.value_and_grad(density)(position)), angle / 2)

    return step


def split_turn(
    key: jax.Array, state: HMCState, density: Density, integration: Integration, schedule: AdaptationSchedule, aim: Aim
) -> Moved:
    """Split HMC, which the host tunes. A quarter of a standard normal's period gives an independent draw.

    NUTS must go half the period to see its U-turn, and in steps that are small enough for the Gaussian too.
    """
    length = jnp.exp(integration.log_trajectory_length) * (0.8 + 0.4 * schedule.trajectory_jitter)
    steps = jnp.clip(jnp.ceil(length / jnp.exp(integration.log_step_size)), 1, 2**aim.max_tree_depth).astype(int)
    kernel = hmc.build_kernel(split_integrator)
    state, info = kernel(key, state, density, length / steps, jnp.ones(len(state.position)), steps)
    statistics = _statistics(state, info, integration) | {"step_size": length / steps, GRADIENT: state.logdensity_grad}
    return state, integration, statistics


def microcanonical(
    key: jax.Array, state: HMCState, density: Density, integration: Integration, schedule: AdaptationSchedule, aim: Aim
) -> Moved:
    """Metropolis-adjusted MCLMC (Robnik, Cohn-Gordon and Seljak, 2025).

    It moves at unit speed on a sphere of radius √d, so steps and lengths are counted in that radius. A half turn at
    most makes successive draws of a Gaussian uncorrelated on average.
    """
    angle = jnp.exp(integration.log_step_size)
    steps = jnp.clip(jnp.ceil(np.pi * schedule.trajectory_jitter / angle), 1, 2**aim.max_tree_depth).astype(int)
    step_size = angle * np.sqrt(len(state.position))
    kernel = adjusted_mclmc.build_kernel(divergence_threshold=_MCLMC_DIVERGENCE)
    state, info = kernel(key, state, density, step_size, (steps,))
    statistics = _statistics(state, info, integration)
    del statistics["energy"]  # It is not the Hamiltonian that ArviZ's energy checks expect.
    log_step_size = jnp.minimum(_adapted_step(integration, info.acceptance_rate, schedule, aim), 0.0)
    return state, integration._replace(log_step_size=log_step_size), statistics


def chees(
    key: jax.Array, state: HMCState, density: Density, integration: Integration, schedule: AdaptationSchedule, aim: Aim
) -> Moved:
    """ChEES (Hoffman, Radul and Sountsov, 2021). All chains take equally many steps, so none waits for another.

    Its positions must be centred on one point for all chains.
    """
    log_step_size, log_length = integration
    steps = jnp.ceil(schedule.trajectory_jitter * jnp.exp(log_length - log_step_size))
    steps = jnp.clip(steps, 1, 2**aim.max_tree_depth).astype(int)
    moved, info = hmc.build_kernel()(key, state, density, jnp.exp(log_step_size), jnp.ones(len(state.position)), steps)

    def mean(value: jax.Array) -> jax.Array:
        return jax.lax.pmean(jax.lax.pmean(value, AXES[1]), AXES[0])

    weight = jnp.nan_to_num(info.acceptance_rate)
    end = jnp.where(weight > 0, info.proposal.position, 0.0)
    velocity = jnp.where(weight > 0, -info.proposal.momentum, 0.0)  # BlackJAX flips it at the end of a trajectory.
    before = state.position - mean(state.position)
    after = end - mean(weight * end) / (mean(weight) + 1e-20)
    # The criterion's slope in the log length, over its own spread in place of Adam's running scale.
    slope = weight * schedule.trajectory_jitter * ((after**2).sum() - (before**2).sum()) * (after * velocity).sum()
    log_length += schedule.learning_rate * mean(slope) / jnp.sqrt(mean(slope**2) + 1e-20)
    # The harmonic mean heeds the chains that are stuck.
    log_step_size = _adapted_step(integration, 1 / mean(1 / jnp.maximum(weight, 0.05)), schedule, aim)
    adapted = Integration(log_step_size, jnp.clip(log_length, log_step_size, jnp.log(_LONGEST)))
    return moved, adapted, _statistics(moved, info, integration)
