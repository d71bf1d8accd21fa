"""What helps the sampler: a start, partly centred slopes, and padded dates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpyro.distributions.transforms import AffineTransform, Transform

from inference.padding import padded
from zoo.fitting.target import Inputs, Shortcut
from zoo.fitting.tuning import Effort, Tuning
from zoo.models.index_forecast import data
from zoo.models.index_forecast.settings import IndexSettings
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_START = {
    "phi": 0,
    "drift": 0,
    "reversion": -0.01,
    "alpha": 0.9,
    "beta": 0.03,
    "gamma": 0.5,
    "tightness": 0.005,
    "pool_mean": [0, 0],
    "pool_sd": [0.15, 0.15],
    "loading": 0,
    "variance_shares": [0.1, 0.1, 0.1, 0.7],
    "correlation": 0.1,
}
_POOLED_NOISE = {"phi": 1.0, "loading": 2.5}
"""Roughly the standard error of each pooled slope from one date."""
_MANY_DATES = 120


@dataclass(frozen=True)
class PaddedDates(Shortcut):
    site: str = "log_price"
    description: str = "its form on padded dates"

    def inputs(self, model: Model[Any], sample: Sample, plain: Inputs) -> Inputs:
        return plain._replace(data=plain.data._replace(log_prices=padded(plain.data.log_prices)))


@dataclass(frozen=True)
class IndexTuning(Tuning):
    model: IndexSettings[Any]

    effort = Effort(warmup=150, draws=300)
    shortcut = PaddedDates()

    def is_nearly_normal(self, sample: Sample) -> bool:
        return self.model.method != "pooled" and len(sample.dates) >= _MANY_DATES

    def starts(self, sample: Sample) -> list[Values]:
        start = _START | {"scale": data.history(sample).diff().std().clip(1e-3)}
        return [{name: np.asarray(start[name], float) for name in self.model._descriptions()}]

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        """A pooled slope lies between centred and not, by how much a series' own data say."""
        if self.model.method != "pooled" or site not in _POOLED_NOISE:
            return None
        slope = list(_POOLED_NOISE).index(site)
        sd = earlier["pool_sd"][slope]
        width = (sd**-2 + inputs.data.length / _POOLED_NOISE[site] ** 2) ** -0.5
        return AffineTransform(earlier["pool_mean"][slope] * (width / sd) ** 2, width)
