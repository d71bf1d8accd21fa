"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures
from zoo.models.curve_risk import data, schedule
from zoo.models.curve_risk.economics import CurveRiskFit
from zoo.models.curve_risk.program import curve_risk
from zoo.models.curve_risk.schedule import Returns
from zoo.models.curve_risk.settings import RiskSettings
from zoo.models.curve_risk.tuning import RiskTuning
from zoo.spec.curve_table import CurveTable, joined
from zoo.spec.made_up import SOURCE, MadeUp, SimulatedFutures
from zoo.spec.panel import REACH, CurvePanel
from zoo.spec.sample import Sample, Selection, require_futures


class ReturnsPanel(CurvePanel):
    """The daily returns of the contracts that were quoted at each previous close, in one market or several."""

    scale = "log return"

    def sample(self, futures: Any, selection: Selection) -> Sample:
        return data.chosen_sample(require_futures(futures), selection, self.model.contracts)

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        return MadeUp(2, ("2010-01", "2010-03"), self.model.contracts)

    def arrays(self, sample: Sample) -> Returns:
        return schedule.arrays(sample)

    def contracts(self, sample: Sample) -> CurveTable:
        return data.table_of(sample)

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        return data.assemble(data.followed_by(data.table_of(sample), dates), sample.source, [])

    def columns(self, sample: Sample) -> xr.DataArray:
        series = sample.observed["series"].assign_coords(market=sample.constants["market"])
        numbers = np.arange(1, len(series) + 1)
        return series if len(np.unique(series["market"])) > 1 else xr.DataArray(numbers, {"nearby": numbers})

    def quoted(self, sample: Sample, rows: np.ndarray) -> xr.DataArray:
        return super().quoted(sample, data.log_prices_of(data.table_of(sample).last(rows.shape[-2] + 1), rows))

    def as_prices(self, sample: Sample) -> SimulatedFutures:
        table = data.table_of(sample)
        log_prices = np.vstack([table.log_prices[:1], data.log_prices_of(table, sample.observed.values)])
        return SimulatedFutures(table._replace(log_prices=log_prices).quotes(), SOURCE)

    def is_plausible(self, sample: Sample) -> bool:
        return bool(np.abs(sample.observed.cumsum("date")).max() < np.log(REACH))

    def continued(self, fitted: Sample, later: Futures, selection: Selection) -> Sample:
        table = data.table_of(fitted)
        longer, notes = data.table_from(joined(table, later), selection, data.widths_of(table))
        return data.assemble(longer, later.source, notes)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CurveRisk(RiskSettings[CurveRiskFit]):
    """The daily returns of one market's curve or of several, with changing volatility and correlation, and fat tails.

    Args:
        contracts: use this many nearest contracts of each market, or all that it has.
        priors: replacements for the priors of the parameters, by name.
    """

    name: ClassVar[str] = "curve-risk"
    _program = staticmethod(curve_risk)
    _panel_class = ReturnsPanel
    _tuning_class = RiskTuning
    _fit_class = CurveRiskFit
