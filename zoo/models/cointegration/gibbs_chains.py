"""Chains of the Gibbs kernel on a sample, and where they start."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from inference.arrays import PyTree
from inference.mcmc.chains import Run
from inference.mcmc.kernel_chains import KernelChains
from inference.padding import padded
from zoo.models.cointegration import gibbs, spaces
from zoo.models.cointegration.data import design_of
from zoo.models.cointegration.johansen import johansen
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.models.cointegration.standard_form import standard_data, to_standard
from zoo.models.cointegration.units import Units
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

SWEEPS = 4
WALK_STEPS = 8


@dataclass(frozen=True)
class Sweep:
    """The kernel with its options, hashable so that fits share compiled code."""

    collapsed: bool = True
    walk_steps: int = WALK_STEPS
    rank_tries: int = 0
    most_rank: int | None = None
    parallel: bool = False

    def __call__(self, key: jax.Array, state: gibbs.GibbsState, data: gibbs.Data) -> tuple[gibbs.GibbsState, PyTree]:
        kernel = gibbs.build_kernel(self.collapsed, self.walk_steps, self.rank_tries, self.most_rank, self.parallel)
        state, info = kernel(key, state, data)
        return state, (state, info._asdict())


class GibbsChains(KernelChains):
    """Their positions are `GibbsState`s, in standard units. A transition is so many `sweeps`."""

    name = "Gibbs"
    data_leaves = len(gibbs.Data._fields)

    def __init__(
        self, sample: Sample, units: Units, starts: list[Values], run: Run, sweep: Sweep, sweeps: int = SWEEPS
    ) -> None:
        changes, regressors = standard_data(design_of(sample), units)
        data = gibbs.Data(padded(changes, np.nan), padded(regressors, 0.0))
        super().__init__(sweep, data, [to_standard(start, units) for start in starts], run, sweeps)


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
        starts.append(start)
    return starts
