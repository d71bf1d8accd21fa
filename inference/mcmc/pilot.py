"""A start for a posterior that no mode describes, such as a hierarchy's, from BlackJAX's window adaptation."""

from functools import partial

import blackjax
import jax
import numpy as np

from inference.arrays import PyTree
from inference.density import LogDensity
from inference.keys import key_data, wrap_key
from inference.mcmc.whitening import Start
from inference.mode import Mode, ValueAndGradient

MOST_DENSE = 100
"""Coordinates, beyond which neither Newton's method nor a dense metric pays."""
_STEPS = 600
_PROBES = 40


@partial(jax.jit, static_argnums=0)
def _adapt(density: LogDensity, key: jax.Array, position: jax.Array, data: PyTree) -> tuple[jax.Array, jax.Array]:
    adaptation = blackjax.window_adaptation(
        blackjax.nuts, lambda position: density(position, data), adaptation_info_fn=lambda *_: None
    )
    (state, parameters), _ = adaptation.run(wrap_key(key), position, _STEPS)
    return state.position, parameters["inverse_mass_matrix"]


def pilot_start(density: LogDensity, data: PyTree, position: np.ndarray, seed: int) -> Start:
    """Where one adapting chain from `position` ends, with the sd that it found for each coordinate."""
    position, variance = jax.device_get(_adapt(density, key_data(seed), position, data))
    dense = len(position) if len(position) <= MOST_DENSE else 0
    sd = np.sqrt(variance)
    return Start([Mode(position[:dense], np.nan, np.diag(sd[:dense]), False)], position[dense:], sd[dense:])


def describes_the_posterior(density: ValueAndGradient, mode: Mode) -> bool:
    """Whether the density falls around a mode roughly as its Gaussian does."""
    if not mode.converged:
        return False
    normals = np.random.default_rng(0).standard_normal((_PROBES, len(mode.position)))
    falls = np.array([mode.log_density - density(mode.position + mode.scale @ z)[0] for z in normals])
    ratios = np.nan_to_num(falls, nan=np.inf) / ((normals**2).sum(axis=1) / 2)
    return bool(0.5 < np.median(ratios) < 2)
