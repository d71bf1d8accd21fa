"""Chains of `pmmh` that learn their proposals together.

They move in the coordinates of a transport map. During warm-up that map is learned, and a regression of the filter's
estimates on the position corrects the surrogate. Any surrogate leaves the posterior exact.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference.arrays import Array, PyTree
from inference.density import LogDensity
from inference.keys import key_data, wrap_key
from inference.mcmc.chains import Run, Statistics, Tick, quietly, whole_blocks
from inference.mcmc.kernel_chains import KernelChains
from inference.mode import Mode
from inference.particles.pmmh import PMMHAuxState, pmmh
from inference.particles.transport import TransportMap, bounded

Estimator = Callable[[jax.Array, jax.Array, PyTree], tuple[jax.Array, PyTree]]

_WINDOWS = (0.125, 0.1875, 0.3125, 0.375)
_DRAWS_FOR_EACH_COORDINATE = 40
_FAR_BELOW = 4.0
"""In log density. The weight of a proposal in the regression falls with its depth below the chains, on this scale."""
_TEMPER = 0.9
"""Widens the surrogate. Where the filter is noisy its log is too low on average, and so is the correction."""


class _Shared(NamedTuple):
    data: PyTree
    transport: TransportMap
    correction: Array
    """The coefficients of `_features`."""


class _Proposals(NamedTuple):
    position: Array
    logdensity: Array
    gap: Array
    """The estimate less the uncorrected surrogate."""


def _features(transport: TransportMap, position: Array) -> Array:
    z = bounded(transport.whitened(position) / 2) * 2
    rows, columns = np.triu_indices(z.shape[-1])
    # The factors act as prior sds in the ridge regression.
    return z.__array_namespace__().concat([z, 0.2 * z[..., rows] * z[..., columns], 0.03 * z**3], axis=-1)


def _correction(transport: TransportMap, proposals: _Proposals, low_density: float) -> np.ndarray:
    """A ridge regression of the gaps, on the proposals that the posterior might have made."""
    weights = np.exp(np.minimum(proposals.logdensity - low_density, 0.0) / _FAR_BELOW)
    design = np.asarray(_features(transport, proposals.position))
    design = design - np.average(design, axis=0, weights=weights)
    gaps = np.clip(proposals.gap - np.median(proposals.gap[weights > 0.5 * weights.max()]), -25, 25)
    weighted = design.T * weights
    return np.linalg.solve(weighted @ design + np.eye(design.shape[1]), weighted @ gaps)


@dataclass(frozen=True)
class _Kernel:
    estimator: Estimator
    surrogate: LogDensity
    surrogate_steps: int

    def __call__(self, key: jax.Array, state: PMMHAuxState, shared: _Shared) -> tuple[PMMHAuxState, PyTree]:
        """The state has the model's own position, since the map changes during warm-up."""
        data, transport, correction = shared
        size = len(state.position)

        def estimate(key: jax.Array, z: jax.Array) -> tuple[jax.Array, PyTree]:
            position = jnp.asarray(transport.position(z))
            logdensity, latent = self.estimator(key, position, data)
            return logdensity + transport.log_jacobian(z), PMMHAuxState(position, logdensity, latent)

        def corrected(z: jax.Array) -> jax.Array:
            position = jnp.asarray(transport.position(z))
            approximation = self.surrogate(position, data) + _features(transport, position) @ correction
            return _TEMPER * (approximation + transport.log_jacobian(z))

        algorithm = pmmh(
            estimate,
            np.eye(size),
            surrogate=corrected,
            surrogate_steps=self.surrogate_steps,
            centre=np.zeros(size),
            has_aux=True,
        )
        z = jnp.asarray(transport.standard(state.position))
        new, info = algorithm.step(key, PMMHAuxState(z, state.logdensity + transport.log_jacobian(z), state))
        state = new.aux
        chance, proposal, estimated, approximated = (part[0] for part in info)
        position = transport.position(proposal)
        gap = estimated - approximated / _TEMPER + _features(transport, position) @ correction
        tried = _Proposals(position, estimated - transport.log_jacobian(proposal), gap)
        return state, ((state, tried), {"lp": state.logdensity, "acceptance_rate": chance})


def _blank_latent(estimator: Estimator, position: np.ndarray, data: PyTree) -> PyTree:
    latent = jax.eval_shape(lambda key: estimator(wrap_key(key), jnp.asarray(position), data), key_data(0))[1]
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), latent)


def longest_stay(log_density: np.ndarray) -> int:
    """The most successive draws in one place, from the estimates by (chain, draw)."""
    moves = np.pad(np.diff(log_density) != 0, ((0, 0), (1, 1)), constant_values=True)
    return int(np.diff(np.flatnonzero(moves)).max())


class PseudoMarginalChains(KernelChains):
    """Draws of a position and of latent values, such as a path of the states.

    Args:
        estimator: hashable. From a key, a position and the data to the log of an unbiased estimate of the density,
            and the latent values of that run.
        surrogate: hashable. A cheap approximation of that density.
        data: the last argument of both.
        mode: the surrogate's.
        run: the number of chains, their seed and their devices.
        surrogate_steps: for each run of the estimator.
    """

    name = "PMMH"
    _learns_transport = True

    def __init__(
        self, estimator: Estimator, surrogate: LogDensity, data: PyTree, mode: Mode, run: Run, *, surrogate_steps: int
    ) -> None:
        size = mode.position.size
        blank = _blank_latent(estimator, mode.position, data)
        offsets = np.random.default_rng(run.seed).uniform(-1, 1, (run.chains, size))
        # The first proposal is always accepted, and gives each chain its first estimate.
        states = [PMMHAuxState(mode.position + mode.scale @ offset, np.array(-np.inf), blank) for offset in offsets]
        transport = TransportMap.gaussian(mode.position, mode.scale @ mode.scale.T)
        shared = _Shared(data, transport, _features(transport, mode.position))
        self._kernel = _Kernel(estimator, surrogate, surrogate_steps)
        self._drawn: list[np.ndarray] = []
        self._tried: list[_Proposals] = []
        super().__init__(self._kernel, shared, states, run)

    @property
    def data(self) -> PyTree:
        """The estimator's last argument, with what `restore` has put back."""
        return self._shared[0].data

    def _change_estimator(self, estimator: Estimator, surrogate_steps: int) -> None:
        self._change_kernel(replace(self._kernel, estimator=estimator, surrogate_steps=surrogate_steps))

    def _forget_estimates(self) -> None:
        """Each chain then accepts its next proposal, however lucky its last estimate was."""
        self._states = self._states._replace(logdensity=np.full(self._run.chains, -np.inf))

    def follow(self, positions: np.ndarray) -> None:
        """Many earlier draws give a better map than a warm-up would, which then only fits the correction."""
        self._states = self._states._replace(position=positions[:, -1])
        draws = np.concatenate(positions)
        if len(np.unique(draws, axis=0)) >= _DRAWS_FOR_EACH_COORDINATE * draws.shape[1]:
            self._shared = self._shared[0]._replace(transport=TransportMap.learned(draws)), self._shared[1]
            self._learns_transport = False

    def learn_from_draws(self) -> bool:
        """A chain lingers where the map or the surrogate is poor, so its draws weigh just the places to be learned."""
        self.follow(np.concatenate(self._drawn, axis=1))
        return True

    def warm_up(self, steps: int, tick: Tick = quietly) -> None:
        for share in _WINDOWS:
            (states, tried), _ = self._advance(whole_blocks(share * steps), tick)
            usable = self._keep(tried)
            if usable.sum() <= tried.position.shape[-1]:
                continue  # There is nothing to learn from. The verdict will show if the chains do not move.
            transport = self._shared[0].transport
            if self._learns_transport:
                recent = [window.position for window in self._tried[-2:]]
                transport = TransportMap.learned(np.concatenate([states.position[usable], *recent]))
            proposals = _Proposals(*map(np.concatenate, zip(*self._tried, strict=True)))
            correction = _correction(transport, proposals, np.quantile(states.logdensity[usable], 0.1))
            self._shared = _Shared(self.data, transport, correction), self._shared[1]

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[PyTree, Statistics]:
        (states, tried), statistics = super().draw(count, tick, thin)
        self._keep(tried)
        self._drawn.append(states.position)
        return (states.position, states.aux), statistics

    def _keep(self, tried: _Proposals) -> np.ndarray:
        """Keep for the correction those proposals at which the estimator ran, and return which they are."""
        usable = np.isfinite(np.asarray(tried.gap))
        self._tried.append(_Proposals(*(part[usable] for part in tried)))
        return usable
