"""What helps the sampler: starts, straight coordinates, and a filter on padded dates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpyro.distributions import Normal
from numpyro.distributions.transforms import AffineTransform, Transform

from zoo.fitting.target import Inputs
from zoo.fitting.tuning import Effort, Tuning
from zoo.gaussian.shortcut import PaddedFilter
from zoo.models.latent_curve.reparameterisations import Excerpt, ReturnCovariance, drift_given_curves
from zoo.models.latent_curve.settings import LatentSettings
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_MANY_DATES = 200
_ERROR_LIFE = 0.2
"""Roughly the years between independent pricing errors, where they persist."""


@dataclass(frozen=True)
class LatentTuning(Tuning):
    model: LatentSettings[Any]

    effort = Effort(warmup=200, draws=400, most_batches=15)
    shortcut = PaddedFilter()
    revision = 3

    def is_nearly_normal(self, sample: Sample) -> bool:
        return len(sample.dates) >= _MANY_DATES

    def starts(self, sample: Sample) -> list[Values]:
        transient = self.model.factors - 1
        start = {"sigma": 0.25 * np.eye(self.model.factors), "lambda0": np.zeros(transient), "season": np.zeros(12)}
        start |= {"mu": np.zeros(()), "mu_q": np.zeros(()), "sigma_e": np.array(0.03)}
        start["error_half_life"] = np.array(0.1)
        return [start | {"kappa": slowest * 4.0 ** np.arange(transient)} for slowest in (0.4, 2.0)]

    def inputs(self, sample: Sample) -> Inputs:
        curve = self.model.arrays(sample)
        is_persistent = self.model.errors == "persistent"
        return Inputs(
            curve, Excerpt.of(curve, curve.elapsed.sum() / _ERROR_LIFE if is_persistent else len(curve.elapsed))
        )

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        if site == "sigma":
            return ReturnCovariance(earlier, self.model.factors, inputs.data.maturity.max())
        if site == "mu_q":
            prior = self.model.priors.get(site, Normal(0.0, 0.2))
            return drift_given_curves(earlier, inputs.aids, prior) if isinstance(prior, Normal) else None
        if site == "lambda0" and site not in self.model.priors:
            # Where the slowest factor barely decays, a curve's slope shows only μ^Q less that factor's λ.
            return AffineTransform(earlier.get("mu_q", 0.0) * np.eye(self.model.factors - 1)[0], 1.0)
        return None
