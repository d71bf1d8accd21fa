"""Chains of delayed-acceptance PMMH that learn their proposals together.

Each proposal is a long walk on a cheap surrogate, so it is nearly independent of the last. During warm-up a regression
of the filter's estimates on the position corrects the surrogate. Any surrogate leaves the posterior exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from inference.chains import BLOCK, Tick, key_data
from inference.kernel_chains import KernelChains
from inference.mode import Mode
from inference.particles.pmmh import PMMHState, block_scales, kernel

_WINDOWS = (0.25, 0.35, 0.4)
_TEMPER = 0.9
"""Widens the surrogate. Where the filter is noisy its log is too low on average, and so is the correction."""
_REACH = 4.0
"""In posterior sds. The correction levels off beyond it, where the regression has no data."""


def _features(positions: Any, centre: Any, whiten: Any) -> Any:
    xp = positions.__array_namespace__()
    z = _REACH * xp.tanh((positions - centre) @ whiten.T / _REACH)
    rows, columns = np.triu_indices(z.shape[-1])
    # The factors act as prior sds in the ridge regression.
    return xp.concat([z, 0.1 * z[..., rows] * z[..., columns], 0.03 * z**3], axis=-1)


@dataclass(frozen=True)
class _Step:
    estimator: Callable[[jax.Array, jax.Array, Any], jax.Array]
    surrogate: Callable[[jax.Array, Any], jax.Array]
    surrogate_steps: int

    def __call__(self, key: jax.Array, state: PMMHState, inputs: Any) -> tuple[PMMHState, Any]:
        data, scales, (centre, whiten, weights) = inputs

        def corrected(position: jax.Array) -> jax.Array:
            return _TEMPER * (self.surrogate(position, data) + _features(position, centre, whiten) @ weights)

        state, info = kernel(
            key, state, lambda key, x: self.estimator(key, x, data), scales, corrected, self.surrogate_steps
        )
        gap = (
            info.proposal_logdensity[0]
            - info.proposal_surrogate[0] / _TEMPER
            + _features(info.proposal[0], centre, whiten) @ weights
        )
        return state, (
            (state, info.proposal[0], gap),
            {"lp": state.logdensity, "acceptance_rate": info.acceptance_rate[0]},
        )


class PseudoMarginalChains(KernelChains):
    """`estimator(key, position, data)` and `surrogate(position, data)` are hashable; `mode` is the surrogate's."""

    def __init__(
        self, estimator: Any, surrogate: Any, data: Any, mode: Mode, *, chains: int, seed: int, surrogate_steps: int
    ) -> None:
        random, size = np.random.default_rng(seed), mode.position.size
        self._covariance = mode.scale @ mode.scale.T
        # The first proposal is always accepted, and gives each chain its first estimate.
        states = [
            PMMHState(mode.position + mode.scale @ random.uniform(-1, 1, size), np.float64(-np.inf), key_data(seed))
            for _ in range(chains)
        ]
        whiten = np.linalg.inv(mode.scale)
        correction = mode.position, whiten, 0 * _features(mode.position, mode.position, whiten)
        inputs = data, block_scales(self._covariance), correction
        super().__init__(_Step(estimator, surrogate, surrogate_steps), inputs, states, seed=seed)

    def warm_up(self, steps: int, tick: Tick) -> None:
        proposals, gaps = np.empty((0, len(self._covariance))), np.empty(0)
        for share in _WINDOWS:
            (states, tried, gap), _ = KernelChains.draw(self, BLOCK * max(1, round(share * steps / BLOCK)), tick)
            usable = np.isfinite(gap)
            proposals, gaps = np.concatenate([proposals, tried[usable]]), np.concatenate([gaps, gap[usable]])
            if len(gaps) < 10:
                raise ArithmeticError("The particle filter collapsed at nearly every proposal.")
            visited = np.concatenate([states.position[usable], tried[usable]])
            self._covariance = 0.7 * np.cov(visited.T) + 0.3 * self._covariance
            centre, whiten = visited.mean(axis=0), np.linalg.inv(np.linalg.cholesky(self._covariance))
            design = _features(proposals, centre, whiten)
            design, target = design - design.mean(axis=0), np.clip(gaps - np.median(gaps), -15, 15)
            weights = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ target)
            self._data = jax.device_put(
                (self._data[0], block_scales(self._covariance), (centre, whiten, jnp.asarray(weights)))
            )

    def draw(self, steps: int, tick: Tick) -> tuple[Any, dict[str, np.ndarray]]:
        (states, _, _), statistics = super().draw(steps, tick)
        return states, statistics
