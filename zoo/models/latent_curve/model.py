"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from zoo.models.latent_curve.economics import LatentCurveFit
from zoo.models.latent_curve.program import latent_curve
from zoo.models.latent_curve.settings import LatentSettings
from zoo.models.latent_curve.tuning import LatentTuning
from zoo.results.maximum_likelihood import maximum_likelihood
from zoo.spec.curves import TRADING_YEAR, Curve, curve_sample, earlier_columns, market_of
from zoo.spec.made_up import MadeUp
from zoo.spec.panel import CurvePanel
from zoo.spec.sample import Sample, Selection, require_futures


class LatentPanel(CurvePanel):
    """One market's quotes, on the calendar's clock or on that of trading days."""

    def sample(self, data: Any, selection: Selection) -> Sample:
        return curve_sample(
            require_futures(data), selection, self.model.contracts, self.model.weekly, self.model.factors
        )

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        return MadeUp(3, ("2010-01", "2010-07"), self.model.contracts or 12)

    def arrays(self, sample: Sample) -> Curve:
        curve = super().arrays(sample)
        if self.model.errors == "persistent":
            curve = curve._replace(earlier=earlier_columns(sample))
        if self.model.clock == "calendar":
            return curve
        # On calendar maturities, a weekend would age the contracts more than it moves the factors.
        calendar = market_of(sample).calendar.trading
        dates = sample.dates.to_numpy("datetime64[D]")
        expiry = sample.constants["expiry"].values.astype("datetime64[D]")
        maturity = np.busday_count(
            dates[:, None], np.where(np.isnat(expiry), dates[:, None], expiry), busdaycal=calendar
        )
        steps = np.maximum(np.busday_count(dates[:-1], dates[1:], busdaycal=calendar), 1)
        return curve._replace(maturity=maturity / TRADING_YEAR, elapsed=np.r_[1, steps] / TRADING_YEAR)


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
    _panel_class = LatentPanel
    _tuning_class = LatentTuning
    _fit_class = LatentCurveFit
    _estimate = maximum_likelihood
