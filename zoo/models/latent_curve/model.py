"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from zoo.data.futures import Futures
from zoo.data.window import Window
from zoo.gaussian.data import TYPICAL_PRICE, blank_sample, curve_sample
from zoo.models.latent_curve.program import latent_curve
from zoo.models.latent_curve.results import LatentCurveFit
from zoo.models.latent_curve.sampler import LatentTuning
from zoo.models.latent_curve.settings import LatentSettings
from zoo.results.estimate import Estimate
from zoo.results.maximum_likelihood import maximum_likelihood
from zoo.spec import curves
from zoo.spec.sample import Sample, Selection, require_futures, within_reach
from zoo.spec.tracing import Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LatentCurve(LatentSettings[LatentCurveFit]):
    """A random walk and mean-reverting factors that price every contract, each with an error.

    Args:
        factors: 1 is a random walk, and 2 is Schwartz and Smith's model.
        seasonal: an effect for each delivery month.
        contracts: use only this many nearest contracts; by default all.
        weekly: use only each week's last date.
        errors: "persistent" makes each contract's error an autoregression, so forecasts start from today's curve.
        clock: "trading" counts time in trading days, so that a weekend is one day.
        priors: replacements for the priors of kappa, lambda0, sigma, mu, mu_q, season, sigma_e and error_half_life.
    """

    name: ClassVar[str] = "latent-curve"
    _program = staticmethod(latent_curve)
    _tuning_class = LatentTuning
    _fit_class = LatentCurveFit
    _small_window = ("2010-01", "2010-07")
    _small_settings = (
        {"contracts": 6, "weekly": True},
        {"contracts": 6, "weekly": True, "errors": "persistent", "clock": "trading"},
    )

    def _prepare(self, data: Futures, selection: Selection) -> Sample:
        return curve_sample(require_futures(data), selection, self.contracts, self.weekly, self.factors)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        return blank_sample(window, self.contracts, self.weekly)

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        return curves.as_futures(sample, source, truth)

    def _estimate(self, sample: Sample) -> Estimate:
        return maximum_likelihood(self, sample)
