"""Chains of the Gibbs kernel on a sample, and where they start."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from inference.arrays import PyTree
from inference.mcmc.chains import Run, Statistics, Tick, quietly
from inference.mcmc.kernel_chains import KernelChains
from inference.mixture import NormalMixture
from inference.padding import padded_length
from zoo.models.cointegration import spaces
from zoo.models.cointegration.data import design_of
from zoo.models.cointegration.factor_move import jump_point
from zoo.models.cointegration.gibbs import Sweep
from zoo.models.cointegration.gibbs_state import Data, GibbsState
from zoo.models.cointegration.johansen import johansen
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.models.cointegration.standard_form import standard_data, to_standard
from zoo.models.cointegration.stationarity import spreads_revert
from zoo.models.cointegration.units import Units
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_MOST_JUMPING_SERIES = 4
"""In more dimensions, a mixture's proposals are too seldom accepted."""
_COMPONENTS = 96
_POINTS = 14_000
"""To fit them to. A draw serves many times, with its factors turned."""

_Inputs = tuple[Data, Units, NormalMixture | None]


@dataclass(frozen=True)
class _Kernel:
    sweep: Sweep
    stationary: bool
    lags: int

    def __call__(self, key: jax.Array, state: GibbsState, inputs: _Inputs) -> tuple[GibbsState, PyTree]:
        data, units, jumps = inputs
        support = partial(spreads_revert, self.lags, units=units) if self.stationary else None
        state, chance = self.sweep.step(key, state, data, support, jumps)
        return state, (state, {"acceptance_rate": chance})


class GibbsChains(KernelChains):
    """Their positions are `GibbsState`s, in standard units. With `stationary`, the prior has no explosive spreads."""

    name = "Gibbs"

    def __init__(
        self,
        sample: Sample,
        units: Units,
        starts: list[Values],
        run: Run,
        sweep: Sweep,
        *,
        stationary: bool = False,
        rank_log_prior: np.ndarray | None = None,
    ) -> None:
        data = Data.of(*standard_data(design_of(sample), units), padded_length(len(sample.dates)))
        data = data._replace(rank_log_prior=rank_log_prior)
        self.data_leaves = len(jax.tree.leaves((data, units)))
        kernel = _Kernel(sweep, stationary, len(sample.constants["initial"]) - 1)
        super().__init__(kernel, (data, units, None), [to_standard(start, units) for start in starts], run)
        self._drawn: list[GibbsState] = []

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[PyTree, Statistics]:
        states, statistics = super().draw(count, tick, thin)
        self._drawn.append(states)
        return states, statistics

    def learn_from_draws(self) -> bool:
        """Add jumps between the modes that the chains have met. The rank must be fixed."""
        _, series, factors = self._states.loadings.shape
        if not factors or series > _MOST_JUMPING_SERIES:
            return False
        drawn = jax.tree.map(lambda *parts: np.concatenate(np.concatenate(parts, axis=1)), *self._drawn)
        chosen = np.random.default_rng(0).integers(len(drawn.rank), size=(1, _POINTS))
        draws = keys(0, chosen.shape), jax.tree.map(lambda leaf: leaf[chosen], drawn)
        (points,) = map_draws(jump_point, int(drawn.rank[0]), draws, self._shared[0][0])
        self._jump_by(NormalMixture.fitted(points, _COMPONENTS))
        return True

    def restore(self, arrays: list[np.ndarray]) -> None:
        if len(arrays) == len(self.state()) + len(NormalMixture._fields):
            self._jump_by(NormalMixture(*arrays[: len(NormalMixture._fields)]))
        super().restore(arrays)

    def _jump_by(self, mixture: NormalMixture) -> None:
        (data, units, _), sweeps = self._shared
        self._shared = (data, units, mixture), sweeps


def scattered_starts(model: CointegrationSettings[Any], sample: Sample, count: int = 1, seed: int = 0) -> list[Values]:
    """Johansen's estimate with small random factors. Further starts also turn the space at random."""
    estimate = johansen(design_of(sample), model.rank).values
    random = np.random.default_rng(seed)
    shock = sample.constants["shock"].values
    starts = []
    for index in range(count):
        start = estimate | {"noise_scale": np.ones(())}
        if model.rank:
            turn = 0.3 * bool(index) * random.standard_normal(estimate["beta"].shape)
            start["beta"] = spaces.basis(np.linalg.solve(shock.T, spaces.basis(shock.T @ estimate["beta"]) + turn))
            start["alpha"] = estimate["pi"] @ start["beta"] * (index == 0)
        if model.factors:
            start["loadings"] = 0.2 * shock @ random.standard_normal((len(shock), model.factors))
            start["transition"] = np.diag(random.uniform(-0.5, 0.9, model.factors))
        if model.hierarchy:
            start |= {"loading_variance": np.array(0.1), "transition_variance": np.array(0.5)}
        starts.append(start)
    return starts
