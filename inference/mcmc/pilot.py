"""A start for a posterior that no mode describes, such as a hierarchy's, from BlackJAX's window adaptation."""

import itertools
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from blackjax.mcmc import nuts
from blackjax.mcmc.hmc import HMCState

from inference.arrays import PyTree
from inference.deadline import deadline
from inference.density import LogDensity, compiled_density
from inference.keys import key_data, wrap_key
from inference.mcmc.whitening import Start
from inference.mode import Mode, ValueAndGradient

MOST_DENSE = 100
"""Coordinates, beyond which neither Newton's method nor a dense metric pays."""
_STEPS = 600
_PROBES = 40
_MOST_MISFIT = 0.75
"""The sd of the log density less the Gaussian's."""
_LEAST_FALLS = {3.5: 4.0, 5.0: 7.0, 8.0: 12.0, 12.0: 12.0}
"""Of the log density, by sds from the mode. A Gaussian's are half their squares."""
_start_steps, _learn_step, _settled_step = dual_averaging_adaptation(0.8)
_start_metric, _learn_metric, _settle_metric = mass_matrix_adaptation(is_diagonal_matrix=True)


class _Pilot(NamedTuple):
    chain: HMCState
    steps: Any
    metric: Any


@partial(jax.jit, static_argnums=0)
def _adapt(density: LogDensity, key: jax.Array, pilot: _Pilot, data: PyTree, span: tuple[int, int]) -> _Pilot:
    """Part of `blackjax.window_adaptation`, whose own loop cannot stop at a deadline."""
    keys = jax.random.split(wrap_key(key), _STEPS)
    schedule = build_schedule(_STEPS)

    def step(index: jax.Array, pilot: _Pilot) -> _Pilot:
        chain, steps, metric = pilot
        is_slow, ends_window = schedule[index]
        chain, info = nuts.build_kernel()(
            keys[index], chain, lambda x: density(x, data), jnp.exp(steps.log_step_size), metric.inverse_mass_matrix
        )
        steps = _learn_step(steps, info.acceptance_rate)
        metric = jax.lax.cond(is_slow, lambda: _learn_metric(metric, chain.position), lambda: metric)
        return jax.lax.cond(
            ends_window,
            lambda: _Pilot(chain, _start_steps(_settled_step(steps)), _settle_metric(metric)),
            lambda: _Pilot(chain, steps, metric),
        )

    adapted: _Pilot = jax.lax.fori_loop(*span, step, pilot)
    return adapted


def pilot_start(density: LogDensity, data: PyTree, position: np.ndarray, seed: int) -> Start:
    """Where one adapting chain from `position` ends, with the sd that it found for each coordinate."""
    chain = HMCState(position, *compiled_density(density, data)(position))
    pilot = jax.tree.map(np.asarray, _Pilot(chain, _start_steps(1.0), _start_metric(len(position))))
    for span in deadline().spans(_STEPS):
        pilot = jax.device_get(_adapt(density, key_data(seed), pilot, data, span))
    position = pilot.chain.position
    variance = pilot.metric.inverse_mass_matrix
    dense = len(position) if len(position) <= MOST_DENSE else 0
    sd = np.sqrt(variance)
    return Start([Mode(position[:dense], np.nan, np.diag(sd[:dense]), False)], position[dense:], sd[dense:])


def describes_the_posterior(density: ValueAndGradient, mode: Mode) -> bool:
    """Whether the density falls around a mode roughly as its Gaussian does."""
    return mode.converged and bool(0.5 < np.median(np.divide(*_falls(density, mode))) < 2)


def is_nearly_normal(density: ValueAndGradient, start: Start) -> bool:
    """Whether a start has one mode, whose Gaussian is so close to the density that split HMC should serve."""
    mode, *others = start.modes
    if others or len(start.latent_sd) or not mode.converged:
        return False
    misfits = np.subtract(*_falls(density, mode))
    return bool(np.isfinite(misfits).all() and misfits.std() < _MOST_MISFIT) and _has_thin_tails(density, mode)


def _has_thin_tails(density: ValueAndGradient, mode: Mode) -> bool:
    """Split HMC enters a long tail or a shoulder so seldom that a run can miss it, and then looks converged.

    This moves each coordinate, alone and with the others following. It then turns to where the Gaussian's gradient
    falls shortest.
    """
    axes = np.r_[np.linalg.inv(mode.scale).T, mode.scale]
    for axis, (distance, least) in itertools.product([*axes, *-axes], _LEAST_FALLS.items()):
        direction = axis
        for _ in range(2):
            z = distance * direction / np.linalg.norm(direction)
            value, gradient = density(mode.position + mode.scale @ z)
            if mode.log_density - value < least:
                return False
            direction = z + mode.scale.T @ gradient
            if not 0 < np.linalg.norm(direction) < np.inf:
                break
    return True


def _falls(density: ValueAndGradient, mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """Of the log density and of the mode's Gaussian, from the mode to draws of that Gaussian."""
    normals = np.random.default_rng(0).standard_normal((_PROBES, len(mode.position)))
    falls = np.array([mode.log_density - density(mode.position + mode.scale @ z)[0] for z in normals])
    return np.where(np.isnan(falls), np.inf, falls), (normals**2).sum(axis=1) / 2
