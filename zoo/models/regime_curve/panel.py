"""The monthly curves of futures and of bonds. A sample holds the factors, and then the quotes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures
from zoo.data.markets.months import MONTH
from zoo.data.series import Series
from zoo.models.regime_curve import data
from zoo.models.regime_curve.distribution import Months
from zoo.spec.curve_table import CurveTable, table_of
from zoo.spec.kept_markets import kept_market
from zoo.spec.made_up import MadeUp, SimulatedFutures, as_series
from zoo.spec.panel import CurvePanel, Panel
from zoo.spec.sample import Sample, Selection, require_futures

_SHORT = ("2010", "2017")


class _MonthlyPanel(Panel):
    def arrays(self, sample: Sample) -> Months:
        return data.arrays(sample)

    def columns(self, sample: Sample) -> xr.DataArray:
        return xr.DataArray(list(self.model.maturities), {"maturity": list(self.model.maturities)})

    def settled(self, sample: Sample) -> xr.DataArray:
        """The factors are principal components of the whole sample."""
        return sample.observed[:, self.model.factors :].rename("quote")

    def _factors(self, sample: Sample) -> pd.DataFrame:
        return pd.DataFrame(sample.observed.values[:, : self.model.factors], sample.dates)


class FuturesPanel(_MonthlyPanel, CurvePanel):
    """Log prices by months to expiry."""

    def sample(self, futures: Any, selection: Selection) -> Sample:
        model = self.model
        return data.futures_sample(require_futures(futures), selection, model.maturities, model.factors, model.seasonal)

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        return MadeUp(20, _SHORT, self.model.maturities[-1] + 1, "NG", price=4.0, pace="BME")

    def contracts(self, sample: Sample) -> CurveTable:
        delivery = sample.constants["delivery"].values
        market = kept_market(sample, sample.constants.attrs["market"])
        if not market.has_expiries:
            # The sample knows only the month of each expiry.
            expiry = sample.dates.to_numpy("datetime64[M]")[:, None] + MONTH * np.array(self.model.maturities)
            market = market.with_table(delivery.ravel(), expiry.ravel())
        return table_of(market.extended(), sample.dates, delivery, self.settled(sample).values)

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        last = sample.constants["delivery"].values[-1].astype("datetime64[M]")
        return sample.followed_by(dates, delivery=last + MONTH * np.arange(1, len(dates) + 1)[:, None])

    def as_prices(self, sample: Sample) -> SimulatedFutures:
        return replace(super().as_prices(sample), factors=self._factors(sample))

    def continued(self, fitted: Sample, later: Futures, selection: Selection) -> Sample:
        """The factors stay the combinations of the prices that were fitted."""
        sample = super().continued(fitted, later, selection)
        season = data.factors_and_curves(fitted, self.model.seasonal)[2]

        def regressors(sample: Sample) -> np.ndarray:
            quotes = self.settled(sample).values - (0.0 if season is None else season[self.arrays(sample).month])
            return np.column_stack([np.ones(len(quotes)), quotes])

        combinations = np.linalg.lstsq(regressors(fitted), self._factors(fitted))[0]
        is_later = ~sample.dates.isin(fitted.dates)
        observed = sample.observed.copy()
        observed.values[is_later, : self.model.factors] = regressors(sample)[is_later] @ combinations
        observed.values[~is_later] = fitted.observed.sel(date=sample.dates[~is_later])
        constants = sample.constants.assign(first_factors=fitted.constants["first_factors"])
        return replace(sample, observed=observed, constants=constants)


class BondPanel(_MonthlyPanel):
    """Yields in percent."""

    scale = "other"

    def sample(self, yields: Any, selection: Selection) -> Sample:
        return data.bond_sample(yields, selection, self.model.maturities, self.model.factors, self.model.scale)

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        return MadeUp(20, _SHORT, self.model.maturities, price=4.0 / (self.model.scale or 1), pace="BME")

    def reported(self, sample: Sample, prices: xr.DataArray) -> xr.DataArray:
        return prices.rename("yield").assign_attrs(units="percent")

    def as_prices(self, sample: Sample) -> Series:
        table = pd.DataFrame(self.settled(sample).values / (self.model.scale or 1), sample.dates, self.model.maturities)
        return replace(as_series(table), factors=self._factors(sample))

    def is_plausible(self, sample: Sample) -> bool:
        return bool(1 < np.abs(self.settled(sample)).max() < 50)

    def subjects(self, sample: Sample) -> list[str]:
        return [f"the yields in {sample.source}"]
