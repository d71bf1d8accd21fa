"""What helps the sampler: a start, centred intercepts, and the likelihood from sufficient statistics."""

from dataclasses import dataclass
from typing import Any

import jax
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import AffineTransform, Transform

from inference._small import apply
from inference.arrays import Array
from zoo.fitting.target import Inputs, Shortcut
from zoo.fitting.tuning import Effort, Tuning
from zoo.models.affine_futures import pricing
from zoo.models.affine_futures.estimator import rough_start
from zoo.models.affine_futures.regressions import log_likelihood, regress
from zoo.models.affine_futures.reparameterisations import CentreAndGap
from zoo.models.affine_futures.settings import AffineSettings
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_MANY_WEEKS = 200


@dataclass(frozen=True)
class SufficientStatistics(Shortcut):
    site: str = "log_price"
    description: str = "the Gaussian likelihood from weekly regressions"

    def inputs(self, model: Model[Any], sample: Sample, plain: Inputs) -> Inputs:
        regressions = regress(plain.data.schedule, plain.data.log_prices)
        return plain._replace(data=model.arrays(sample.at(slice(1))), statistics=regressions)

    def log_likelihood(self, distribution: Distribution, observed: Array, inputs: Inputs, parallel: bool) -> jax.Array:
        return log_likelihood(distribution.form, inputs.statistics)


@dataclass(frozen=True)
class AffineTuning(Tuning):
    model: AffineSettings[Any]

    effort = Effort(draws=500, most_batches=20)
    shortcut = SufficientStatistics()
    revision = 2

    def is_nearly_normal(self, sample: Sample) -> bool:
        return len(sample.dates) >= _MANY_WEEKS

    def starts(self, sample: Sample) -> list[Values]:
        return [rough_start(sample, self.model.seasonal)]

    def inputs(self, sample: Sample) -> Inputs:
        mean_factors = pricing.LEVEL_AND_SLOPE @ sample.observed.values.mean(axis=0)
        return Inputs(self.model.arrays(sample), aids=mean_factors)

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        """The data pin each intercept best at the mean level and slope, so the sampler moves it there."""
        mean_factors = inputs.aids
        if site == "xi" and site not in self.model.priors:
            return CentreAndGap()
        if site == "alpha0":
            spot_loading = pricing.factor_loadings(earlier["xi"])[0]
            return AffineTransform(mean_factors[0] - (spot_loading * mean_factors).sum(), 1.0)
        if site == "c":
            return AffineTransform(mean_factors - apply(earlier["rho"], mean_factors), 1.0)
        return None
