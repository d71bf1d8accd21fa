"""What helps the sampler: a start at the sample's own scales, and padded dates."""

import numpy as np

from zoo.fitting.target import Inputs
from zoo.fitting.tuning import Effort, Tuning
from zoo.models.curve_risk.schedule import with_padding
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_START = {
    "reaction": 0.07,
    "memory": 0.9,
    "slow_reaction": 0.013,
    "smooth_share": 0.9,
    "neighbour_correlation": 0.7,
    "novelty": 0.4,
    "learning": 0.03,
    "forgetting": 0.015,
    "roughness_reaction": 0.15,
    "roughness_memory": 0.92,
    "far_excess_df": 4.5,
    "excess_df": 4.5,
    "coupling": 0.12,
    "maturity_effect": -0.6,
    "expiry_effect": 0.8,
}
_LEAST_SCALE = 1e-5


class RiskTuning(Tuning):
    effort = Effort(warmup=100, draws=400, seconds_by_date=0.008, seconds_to_start=10)
    target_acceptance = 0.8

    def is_nearly_normal(self, sample: Sample) -> bool:
        """In a short sample too, since the priors are normal in these coordinates."""
        return True

    def inputs(self, sample: Sample) -> Inputs:
        """Unseen dates add nothing to the original's density. An edit might count them."""
        returns = self.model.arrays(sample)
        return Inputs(returns if self.model._is_edit else with_padding(returns))

    def starts(self, sample: Sample) -> list[Values]:
        returns = self.model.arrays(sample)
        scales = []
        for market in range(len(returns.layout.far)):
            own = np.asarray(returns.log_returns)[:, returns.layout.market == market]
            scales.append([np.nanmean(np.abs(part)) for part in (np.diff(own), own)])
        start = {name: np.array(value) for name, value in _START.items()}
        return [start | {"scale": np.fmax(scales, _LEAST_SCALE)}]
