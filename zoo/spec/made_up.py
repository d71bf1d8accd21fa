"""Made-up markets, whose dates, contracts and first prices a simulation takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.data.futures import Futures
from zoo.data.markets.recognition import find_market
from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError
from zoo.spec.curves import nearest_quotes

SOURCE = "a simulation"
_NOISE = 1e-4
"""Of each log price, since no model takes prices that stand still."""


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedFutures(Futures):
    """They carry whatever further data their model takes, and what else it could not recover from prices."""

    spot: Series | None = None
    yields: Series | None = None
    inventory: Series | None = None
    covariates: Series | None = None
    factors: pd.DataFrame | None = None
    """A fit uses these in place of principal components."""
    sizes: pd.Series | None = None
    """Of the returns, which normal errors can make negative."""


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedSeries(Series):
    """The same for series."""

    covariates: Series | None = None
    factors: pd.DataFrame | None = None


class MadeUp(NamedTuple):
    """A market that suits a model.

    Attributes:
        years: its length, unless the user gives one.
        short: the start and end of the few dates on which the model is calibrated.
        columns: the number of nearest contracts, or the names of the series.
        market: the contracts' code.
        price: on the first date.
        pace: of the dates, as a pandas frequency; by default the trading days.
        volatility: of the log prices' random walks, for each date.
        beside: by the name of each further input, the function from years since the start to its columns.
    """

    years: int
    short: tuple[str, str]
    columns: int | Sequence[Any]
    market: str = "CL"
    price: float = 50.0
    pace: str | None = None
    volatility: float = 0.0
    beside: Mapping[str, Callable[[np.ndarray], Mapping[Any, Any]]] = MappingProxyType({})

    def prices(self, window: Window) -> tuple[Futures | Series, dict[str, SimulatedSeries]]:
        """The prices and the further inputs, from the window's start, up to its end, or both."""
        dates = self._dates(window)
        years = ((dates - dates[0]) / pd.Timedelta(days=365.25)).to_numpy()
        further = {name: as_series(pd.DataFrame(columns(years), dates)) for name, columns in self.beside.items()}
        width = self.columns if isinstance(self.columns, int) else len(self.columns)
        steps, noise = np.random.default_rng(0).normal(size=(2, len(dates), width))
        changes = self.volatility * steps.cumsum(axis=0) + _NOISE * noise
        prices = self.price * np.exp(changes - changes[0])
        if not isinstance(self.columns, int):
            return as_series(pd.DataFrame(prices, dates, self.columns)), further
        return Futures(nearest_quotes(find_market(self.market), dates, width, prices.ravel()), SOURCE), further

    def _dates(self, window: Window) -> pd.DatetimeIndex:
        length = pd.DateOffset(years=self.years)
        first = window.first or (window.last - length if window.last else pd.Timestamp("2010-01-01"))
        last = window.last or first + length - pd.Timedelta(days=1)
        holidays: Any = find_market(self.market).calendar.trading.holidays if isinstance(self.columns, int) else []
        dates = pd.date_range(first, last, freq=self.pace or pd.offsets.CustomBusinessDay(holidays=list(holidays)))
        if len(dates) < 2:
            raise InputError(f"The window {window} holds fewer than two of the model's dates.")
        return dates.normalize()


def as_series(table: pd.DataFrame) -> SimulatedSeries:
    """A table by date as simulated series."""
    return SimulatedSeries(long_form(table), SOURCE)
