"""A sample's contracts or series by date, in the one form that positions are read from."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from zoo.data.futures import Futures, periods, quotes_frame
from zoo.data.markets import MONTH_CODES, NO_MONTH, Market, month_of_year

NO_COLUMN = -1


class CurveTable(NamedTuple):
    """Log prices by date and column, with the market and delivery month of each."""

    dates: pd.DatetimeIndex
    markets: tuple[Market, ...]
    """The market of each column."""
    delivery: np.ndarray
    """Months by (date, column). NaT marks a spot price or a plain series, or no quote."""
    log_prices: Float[np.ndarray, "date column"]

    @property
    def by_code(self) -> dict[str, Market]:
        return {market.code: market for market in self.markets}

    @property
    def has_contracts(self) -> bool:
        """False for plain series, each of which stands as the spot price of a market of its name."""
        return not np.isnat(self.delivery).all()

    def last(self, count: int) -> "CurveTable":
        return CurveTable(self.dates[-count:], self.markets, self.delivery[-count:], self.log_prices[-count:])

    def columns(
        self, code: str, delivery: np.ndarray | np.datetime64, rows: slice = slice(None)
    ) -> Int[np.ndarray, " date"]:
        """On each of the `rows`, the column of that row's `delivery`, or `NO_COLUMN`."""
        own = np.array([market.code == code for market in self.markets])
        matches = own & (self.delivery[rows] == np.reshape(delivery, (-1, 1)))
        return np.where(matches.any(axis=1), matches.argmax(axis=1), NO_COLUMN)

    def earlier_columns(self) -> Int[np.ndarray, "date-1 column"]:
        """From the second date on, the column that each contract had on the date before. A spot price keeps its own."""
        later = self.delivery[1:].T
        found = [self.columns(market.code, later[index], slice(-1)) for index, market in enumerate(self.markets)]
        is_spot = np.isnat(self.delivery[1:]) & ~np.isnan(self.log_prices[1:])
        return np.where(is_spot, np.arange(len(found)), np.column_stack(found))

    def nearby(self, code: str, number: int | np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The delivery with that nearby number on each of the `rows`, counted as `Futures.nearby` does."""
        market = self.by_code[code]
        dates = self.dates.to_numpy("datetime64[D]")[rows]
        quoted = self.delivery[:, [other.code == code for other in self.markets]]
        listed, _ = market.listing(dates.min(), dates.max(), int(np.max(number)))
        listed = np.union1d(listed, quoted[~np.isnat(quoted)])
        expiries = market.expiries(listed)
        known = ~np.isnat(expiries)
        index = np.searchsorted(expiries[known], dates) + number - 1
        return np.append(listed[known], NO_MONTH)[np.minimum(index, known.sum())]

    def quotes(self) -> pd.DataFrame:
        """The futures, as the long table of a `Futures`."""
        row, column = np.nonzero(~np.isnat(self.delivery) & ~np.isnan(self.log_prices))
        expiry = [market.expiries(self.delivery[:, index]) for index, market in enumerate(self.markets)]
        return quotes_frame(
            date=self.dates[row],
            market=np.array([market.code for market in self.markets])[column],
            delivery=periods(self.delivery[row, column]),
            expiry=np.column_stack(expiry)[row, column],
            price=np.exp(self.log_prices[row, column]),
        )


def table_of(market: Market, dates: pd.DatetimeIndex, delivery: np.ndarray, log_prices: np.ndarray) -> CurveTable:
    """The table of a single market."""
    return CurveTable(dates, (market,) * delivery.shape[1], delivery.astype("datetime64[M]"), log_prices)


def contract_code(market: str, delivery: np.datetime64) -> str:
    """Such as NGH20."""
    return f"{market}{MONTH_CODES[month_of_year(np.asarray(delivery)) - 1]}{str(delivery)[2:4]}"


def forecast_months(labels: np.ndarray) -> np.ndarray:
    """A forecast's `delivery` labels as months."""
    return np.where(labels == "spot", "NaT", labels).astype("datetime64[M]")


def joined(table: CurveTable, later: Futures) -> Futures:
    """The fitted quotes, then the later ones."""
    quotes = pd.concat([table.quotes(), later._quotes]).sort_values(["date", "market", "delivery"])
    rules = {code: later._rules.get(code, market) for code, market in table.by_code.items()}
    return dataclasses.replace(later._with(quotes), _rules=rules)
