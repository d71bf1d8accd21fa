"""Chains of delayed-acceptance PMMH that learn their proposals together.

Each proposal is a walk on a cheap surrogate, so it is nearly independent of the last. During warm-up a regression
of the filter's estimates on the position corrects the surrogate. Any surrogate leaves the posterior exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference.keys import key_data, wrap_key
from inference.mcmc.chains import BLOCK, Run, Statistics, Tick, quietly
from inference.mcmc.kernel_chains import KernelChains
from inference.mode import Mode
from inference.particles.pmmh import choose, delayed_acceptance
from inference.particles.shape import Shape, bounded

_WINDOWS = (0.25, 0.35, 0.4)
_TEMPER = 0.9
"""Widens the surrogate. Where the filter is noisy its log is too low on average, and so is the correction."""
_FREEDOM = 10
"""Of the Student t distribution that the walk's moves preserve."""


class _State(NamedTuple):
    position: Any
    log_density: Any
    latent: Any


def _features(z: Any) -> Any:
    xp, z = z.__array_namespace__(), bounded(z)
    rows, columns = np.triu_indices(z.shape[-1])
    # The factors act as prior sds in the ridge regression.
    return xp.concat([z, 0.1 * z[..., rows] * z[..., columns], 0.03 * z**3], axis=-1)


def _walk(key: jax.Array, z: jax.Array, density: Callable[[jax.Array], jax.Array], steps: int) -> tuple[Any, ...]:
    """The end of a Metropolis walk, and `density` at its start and end.

    The moves are Crank-Nicolson steps that preserve a t distribution, so unlike a random walk's they can be long.
    """
    size, keys = len(z), jax.random.split(key, 3)
    normals = jax.random.normal(keys[0], (steps + 1, 2 * size + _FREEDOM))
    # The first step has length zero, so that the density is compiled once.
    angles = jax.random.uniform(keys[1], (steps + 1,), minval=0.3, maxval=np.pi / 2).at[0].set(0.0)

    def step(current: tuple[jax.Array, ...], inputs: tuple[jax.Array, ...]) -> tuple[Any, jax.Array]:
        normal, angle, threshold = inputs
        spread = jnp.sqrt((_FREEDOM + (current[0] ** 2).sum()) / (normal[size:] ** 2).sum())
        trial = jnp.cos(angle) * current[0] + jnp.sin(angle) * spread * normal[:size]
        value = density(trial)
        excess = value + (_FREEDOM + size) / 2 * jnp.log1p((trial**2).sum() / _FREEDOM)
        return choose(threshold < excess - current[2], (trial, value, excess), current), value

    thresholds, nothing = jnp.log(jax.random.uniform(keys[2], (steps + 1,))), jnp.array(-jnp.inf)
    (end, value, _), values = jax.lax.scan(step, (z, nothing, nothing), (normals, angles, thresholds))
    return end, values[0], value


@dataclass(frozen=True)
class _Step:
    estimator: Callable[[jax.Array, jax.Array, Any], tuple[jax.Array, Any]]
    surrogate: Callable[[jax.Array, Any], jax.Array]
    surrogate_steps: int

    def __call__(self, key: jax.Array, state: _State, inputs: tuple[Any, Shape, Any]) -> tuple[_State, Any]:
        (data, shape, weights), keys = inputs, jax.random.split(key, 3)

        def corrected(z: jax.Array) -> jax.Array:
            return _TEMPER * (self.surrogate(shape.position(z), data) + _features(z) @ weights)

        z, before, after = _walk(keys[0], shape.standard(state.position), corrected, self.surrogate_steps)
        proposal = shape.position(z)
        density, latent = self.estimator(keys[1], proposal, data)
        accept, chance = delayed_acceptance(keys[2], density - state.log_density, after - before)
        state = choose(accept, _State(proposal, density, latent), state)
        gap = density - after / _TEMPER + _features(z) @ weights
        return state, ((state, proposal, gap), {"lp": state.log_density, "acceptance_rate": chance})


class PseudoMarginalChains(KernelChains):
    """Draws of a position and of latent values, such as a path of the states.

    `estimator(key, position, data)` returns the log of an unbiased estimate of the density, and the latent values of
    that run. It and `surrogate(position, data)` are hashable. `mode` is the surrogate's.
    """

    name = "PMMH"

    def __init__(
        self, estimator: Any, surrogate: Any, data: Any, mode: Mode, run: Run, *, surrogate_steps: int
    ) -> None:
        random, size = np.random.default_rng(run.seed), mode.position.size
        latent = jax.eval_shape(lambda key: estimator(wrap_key(key), mode.position, data), key_data(0))[1]
        blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), latent)
        # The first proposal is always accepted, and gives each chain its first estimate.
        states = [
            _State(mode.position + mode.scale @ random.uniform(-1, 1, size), np.float64(-np.inf), blank)
            for _ in range(run.chains)
        ]
        inputs = data, Shape.gaussian(mode.position, mode.scale @ mode.scale.T), _features(np.zeros(size))
        super().__init__(_Step(estimator, surrogate, surrogate_steps), inputs, states, run)

    def warm_up(self, steps: int, tick: Tick = quietly) -> None:
        proposals, gaps = np.empty((0, self._states.position.shape[1])), np.empty(0)
        for share in _WINDOWS:
            (states, tried, gap), _ = self._advance(BLOCK * max(1, round(share * steps / BLOCK)), tick)
            usable = np.isfinite(gap)
            proposals, gaps = np.concatenate([proposals, tried[usable]]), np.concatenate([gaps, gap[usable]])
            if len(gaps) <= proposals.shape[1]:
                raise ArithmeticError("The particle filter collapsed at nearly every proposal.")
            shape = Shape.learned(np.concatenate([states.position[usable], proposals[len(proposals) // 4 :]]))
            design = _features(shape.standard(proposals))
            design, target = design - design.mean(axis=0), np.clip(gaps - np.median(gaps), -15, 15)
            weights = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ target)
            (data, _, _), sweeps = self._shared
            self._shared = (data, shape, weights), sweeps

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[Any, Statistics]:
        (states, _, _), statistics = super().draw(count, tick, thin)
        return (states.position, states.latent), statistics
