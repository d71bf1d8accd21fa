"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from zoo.data.series import Series
from zoo.models.index_forecast import data, estimator
from zoo.models.index_forecast.backtests import IndexBacktester, routes
from zoo.models.index_forecast.distribution import History
from zoo.models.index_forecast.economics import IndexFit
from zoo.models.index_forecast.program import index_forecast
from zoo.models.index_forecast.settings import BY_SERIES, IndexSettings
from zoo.models.index_forecast.tuning import IndexTuning
from zoo.spec.made_up import MadeUp, as_series
from zoo.spec.panel import Panel
from zoo.spec.sample import Sample, Selection


class IndexPanel(Panel):
    """The log prices of an index and of its components."""

    inputs = ("column", "weights")

    def sample(self, series: Any, selection: Selection) -> Sample:
        return data.index_sample(series, selection, self.model.indirect, self.model._head)

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        sizes = [np.shape(value)[-1] for name, value in given.items() if name in BY_SERIES and np.ndim(value)]
        parts = [f"part {number + 1}" for number in range(sizes[0] - 1 if sizes else 4 * self.model.indirect)]
        return MadeUp(15, ("2010-01", "2014-08"), ["index", *parts], price=100.0, pace="MS", volatility=0.03)

    def arrays(self, sample: Sample) -> History:
        return History(sample.constants["head"].values, sample.observed.values, np.asarray(len(sample.dates)))

    def reported(self, sample: Sample, prices: xr.DataArray) -> xr.DataArray:
        """The index by each route."""
        weights = data.coefficients(sample.constants["coefficient"].values[1:], data.history(sample).to_numpy())
        found = routes(np.log(prices.values), weights)
        index = prices[..., : len(found)].copy(data=np.exp(np.stack(list(found.values()), axis=-1)))
        return index.rename(series="route").assign_coords(route=list(found)).rename("index").assign_attrs(units="index")

    def as_prices(self, sample: Sample) -> Series:
        return as_series(np.exp(data.history(sample)))

    def subjects(self, sample: Sample) -> list[str]:
        return super().subjects(sample)[:1]  # The index, without its components.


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
    _program = staticmethod(index_forecast)
    _panel_class = IndexPanel
    _tuning_class = IndexTuning
    _fit_class = IndexFit
    _estimate = estimator.estimate

    def _backtester(self) -> IndexBacktester:
        return IndexBacktester(self)
