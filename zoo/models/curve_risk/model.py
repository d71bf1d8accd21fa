"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.data.futures import Futures
from zoo.data.markets import find_market
from zoo.data.window import Window
from zoo.models.curve_risk import data
from zoo.models.curve_risk.program import curve_risk
from zoo.models.curve_risk.results import CurveRiskFit
from zoo.models.curve_risk.sampler import RiskTuning
from zoo.models.curve_risk.settings import RiskSettings
from zoo.spec import curves
from zoo.spec.sample import Sample, Selection, require_futures, within_reach
from zoo.spec.tracing import Values

_TYPICAL_PRICE = 50.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CurveRisk(RiskSettings[CurveRiskFit]):
    """The daily returns of one market's curve or of several, with changing volatility and correlation, and fat tails.

    Args:
        contracts: use this many nearest contracts of each market, or all that it has.
        priors: replacements for the priors of the parameters, by name.
    """

    name: ClassVar[str] = "curve-risk"
    _program = staticmethod(curve_risk)
    _tuning_class = RiskTuning
    _fit_class = CurveRiskFit
    _small_window = ("2010-01", "2010-03")
    _small_settings = ({"contracts": 4},)

    def _prepare(self, futures: Any, selection: Selection) -> Sample:
        return data.chosen_sample(require_futures(futures), selection, self.contracts)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        market = find_market("CL")
        dates = curves.trading_days(market, window, pd.DateOffset(years=2))
        return data.assemble(data.blank_table([market], dates, [self.contracts], _TYPICAL_PRICE), "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(np.nancumsum(observed, axis=0), 1.0) and bool(np.isfinite(observed).any(axis=1).all())

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        table = data.table_of(sample)
        log_prices = np.vstack([table.log_prices[:1], data.log_prices_of(table, sample.observed.values)])
        return Futures(table._replace(log_prices=log_prices).quotes(), source, truth=truth)
