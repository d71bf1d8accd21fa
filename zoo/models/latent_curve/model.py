"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.data.futures import Futures
from zoo.data.markets import find_market
from zoo.data.window import Window
from zoo.errors import InputError, counted
from zoo.models.latent_curve.program import latent_curve
from zoo.models.latent_curve.results import LatentCurveFit
from zoo.models.latent_curve.sampler import LatentTuning
from zoo.models.latent_curve.settings import LatentSettings
from zoo.results.estimate import Estimate
from zoo.results.maximum_likelihood import maximum_likelihood
from zoo.spec import curves
from zoo.spec.sample import Sample, Selection, require_futures, within_reach
from zoo.spec.tracing import Values

_TYPICAL_PRICE = 50.0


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
        quotes, notes = curves.usable_quotes(require_futures(data), selection, self.contracts, self.weekly)
        counts = quotes.groupby("date").size()
        curves.require_dates(len(counts), data.source)
        if counts.max() <= self.factors:
            raise InputError(
                f"{data.source}: {counted(self.factors, 'factor')} would fit the {counted(counts.max(), 'contract')} "
                "a day exactly. Use more contracts or fewer factors."
            )
        return curves.assemble(quotes, data.source, notes)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        market = find_market("CL")
        dates = curves.trading_days(market, window, pd.DateOffset(years=3))
        if self.weekly:
            dates = dates[~dates.to_period("W").duplicated(keep="last")]
        quotes = curves.blank_quotes(market, dates, self.contracts or 12, _TYPICAL_PRICE)
        return curves.assemble(quotes, "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, _TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        return curves.as_futures(sample, source, truth)

    def _estimate(self, sample: Sample) -> Estimate:
        return maximum_likelihood(self, sample)
