"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError
from zoo.models.index_forecast import data, estimator
from zoo.models.index_forecast.backtests import IndexBacktester
from zoo.models.index_forecast.program import index_forecast
from zoo.models.index_forecast.results import IndexFit
from zoo.models.index_forecast.sampler import IndexTuning
from zoo.models.index_forecast.settings import BY_SERIES, IndexSettings
from zoo.results.estimate import Estimate
from zoo.spec.sample import Sample, Selection, simulation_span, within_reach
from zoo.spec.tracing import Values

_BASE = 100.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndexForecast(IndexSettings[IndexFit]):
    """The log of a price index, forecast directly and as the weighted sum of its components.

    `fit`, `estimate` and `backtest` take `column=`, the index's name, and `weights=` from `zoo.read_weights`. Without
    weights they are recovered from the index, for the further names in `column` or else for all other series. A
    component without a positive price on every date is set aside, with a note.

    Args:
        method: one of the thesis's six, or "pooled", which has a common factor and changing volatility.
        indirect: False models the index alone.
        max_lags: for "ar".
        period: the dates in a seasonal cycle. The Bayesian forms condition on the first two cycles.
        priors: replacements for the priors of the method's parameters, scale and correlation.
    """

    name: ClassVar[str] = "index-forecast"
    _inputs: ClassVar[tuple[str, ...]] = ("column", "weights")
    _program = staticmethod(index_forecast)
    _tuning_class = IndexTuning
    _fit_class = IndexFit
    _small_window = ("2010-01", "2014-08")

    def _prepare(self, series: object, selection: Selection) -> Sample:
        return data.index_sample(series, selection, self.indirect, self._head)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        dates = pd.date_range(*simulation_span(window, pd.DateOffset(years=15)), freq="MS")
        if len(dates) <= self._head:
            raise InputError(f"The window {window} holds no month after the first {self._head}, which start the model.")
        sizes = [np.shape(value)[-1] for name, value in given.items() if name in BY_SERIES and np.ndim(value)]
        count = sizes[0] - 1 if sizes else 4 * self.indirect
        walks = 0.03 * np.random.default_rng(0).normal(size=(len(dates), count + 1)).cumsum(axis=0)
        table = pd.DataFrame(np.log(_BASE) + walks, dates, ["index", *(f"part {k + 1}" for k in range(count))])
        return data.assemble(table, self._head, np.full(count, np.nan), "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, _BASE, 1e4)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Series:
        return Series(long_form(np.exp(data.history(sample))), source, truth=truth)

    def _estimate(self, sample: Sample) -> Estimate:
        return estimator.estimate(self, sample)

    def _backtester(self) -> IndexBacktester:
        return IndexBacktester(self)
