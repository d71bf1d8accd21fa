"""Run the Gibbs kernel as a sampler of the model's named parameters, or of its rank."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax

from inference.mcmc.chains import Run, Statistics, Tick, quietly
from inference.mcmc.kernel_chains import KernelChains
from zoo.models.cointegration import gibbs, units
from zoo.models.cointegration.data import design_of
from zoo.spec.by_draw import map_draws
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

if TYPE_CHECKING:
    from zoo.models.cointegration.model import Cointegration

SWEEPS, WALK_STEPS = 4, 8


@dataclass(frozen=True)
class Sweep:
    """The kernel with its options, hashable so that fits share compiled code."""

    collapsed: bool = True
    walk_steps: int = WALK_STEPS
    rank_tries: int = 0
    most_rank: int | None = None
    parallel: bool = False

    def __call__(self, key: jax.Array, state: gibbs.GibbsState, data: gibbs.Data) -> tuple[gibbs.GibbsState, Any]:
        kernel = gibbs.build_kernel(self.collapsed, self.walk_steps, self.rank_tries, self.most_rank, self.parallel)
        state, info = kernel(key, state, data)
        return state, (state, info._asdict())


def _named(model: "Cointegration", state: gibbs.GibbsState, scales: units.Units) -> Values:
    values = units.from_standard(state, scales, model.rank, model.lags)
    return values | model._derived(values, None)


class GibbsRoute(KernelChains):
    name = "Gibbs"

    def __init__(
        self, model: "Cointegration", sample: Sample, starts: list[Values], run: Run, sweep: Sweep, sweeps: int = SWEEPS
    ) -> None:
        self._model, self._units = model, model.arrays(sample).units
        states = [units.to_standard(start, self._units) for start in starts]
        super().__init__(sweep, units.standard_data(design_of(sample), self._units), states, run, sweeps)

    def states(self, count: int) -> gibbs.GibbsState:
        return super().draw(count)[0]

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[Any, Statistics]:
        states, statistics = super().draw(count, tick, thin)
        return map_draws(_named, self._model, states, self._units), statistics
