"""What helps the sampler: starts, straight coordinates, and a filter on padded dates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpyro.distributions.transforms import Transform

from zoo.fitting.target import Inputs
from zoo.fitting.tuning import Effort, Tuning
from zoo.gaussian.shortcut import PaddedFilter
from zoo.models.latent_curve.reparameterisations import ReturnCovariance, drift_less_convexity
from zoo.models.latent_curve.settings import LatentSettings
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_MANY_DATES = 200


@dataclass(frozen=True)
class LatentTuning(Tuning):
    model: LatentSettings[Any]

    effort = Effort(warmup=200, draws=400, most_batches=15)
    shortcut = PaddedFilter()
    revision = 2

    def is_nearly_normal(self, sample: Sample) -> bool:
        return len(sample.dates) >= _MANY_DATES

    def starts(self, sample: Sample) -> list[Values]:
        transient = self.model.factors - 1
        start = {"sigma": 0.25 * np.eye(self.model.factors), "lambda0": np.zeros(transient), "season": np.zeros(12)}
        start |= {"mu": np.zeros(()), "mu_q": np.zeros(()), "sigma_e": np.array(0.03)}
        start["error_half_life"] = np.array(0.1)
        return [start | {"kappa": slowest * 4.0 ** np.arange(transient)} for slowest in (0.4, 2.0)]

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        if site == "sigma":
            return ReturnCovariance(earlier, self.model.factors, inputs.data.maturity.max())
        if site == "mu_q":
            return drift_less_convexity(earlier, inputs.data.maturity.max())
        return None
