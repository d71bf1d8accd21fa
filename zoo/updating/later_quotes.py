"""Prices that go on from where a fit's sample ends."""

import dataclasses

import numpy as np
import pandas as pd

from zoo.data.futures import Futures
from zoo.data.unit_checks import require_contracts_in_one_unit
from zoo.data.window import DateLike, Window, period
from zoo.errors import InputError, some
from zoo.spec.curve_table import CurveTable
from zoo.spec.sample import Sample, require_futures
from zoo.updating.gaps import gap, nothing_later, require_no_gap

_LARGEST_REVISION = 0.01


def of_the_same_markets(data: object, table: CurveTable) -> Futures:
    futures = require_futures(data)
    codes = list(table.by_code)
    if lacking := [code for code in codes if code not in futures.markets]:
        raise InputError(
            f"{futures.source} is another market: it holds {some(futures.markets)}, and the fit needs {some(lacking)}."
        )
    quotes = futures._quotes[futures._quotes["market"].isin(codes)]
    # The rules set the markets' order.
    rules = {code: futures._as_read(code) for code in codes}
    return dataclasses.replace(futures._with(quotes), _rules=rules)


def with_earlier_quotes(futures: Futures, table: CurveTable, earlier: pd.DataFrame) -> Futures:
    """The futures, preceded by those of the table's `earlier` quotes that come before their first date."""
    first = futures._quotes["date"].min()
    last = table.dates[-1]
    if first > last and table.dates.diff().median().days == 1:
        # These prices alone cannot show that their vendor had none for the day, so yesterday's file was missed.
        holidays = np.concatenate([market.calendar.trading.holidays for market in table.by_code.values()])
        if skipped := np.busday_count(last.date() + pd.Timedelta(days=1), first.date(), holidays=holidays):
            raise gap(futures.source, last, first, int(skipped))
    quotes = pd.concat([earlier[earlier["date"] < first], futures._quotes])
    return futures._with(quotes.sort_values(["date", "market", "delivery"]))


def later_quotes(data: object, table: CurveTable, end: DateLike | None) -> Futures:
    """The quotes after the table's last date, once it is clear that they continue it."""
    futures = of_the_same_markets(data, table)
    quotes = futures._quotes
    _require_same_history(quotes, table, futures.source)
    last = table.dates[-1]
    until = None if end is None else period(end, "end").end_time
    quotes = quotes[(quotes["date"] > last) & Window(None, until).holds(quotes["date"].to_numpy())]
    if quotes.empty:
        raise nothing_later(futures.source, last, end)
    require_contracts_in_one_unit(pd.concat([table.quotes(), quotes]), futures.source, last)
    return futures._with(quotes)


def require_no_lost_dates(table: CurveTable, sample: Sample, later: Futures) -> None:
    """Refuse a gap in the dates that the model could use, which need any spot price, yields and other markets too."""
    dates = sample.dates
    # A price without a logarithm is no hole in the file, and has a refusal of its own.
    for row in np.unique(dates.searchsorted(later._quotes["date"][later._quotes["price"] <= 0])):
        dates = dates.union(pd.bdate_range(*sample.dates[[max(row - 1, 0), min(row, len(sample.dates) - 1)]]))
    require_no_gap(table.dates, dates, table.by_code.values(), sample.source)


def _require_same_history(quotes: pd.DataFrame, table: CurveTable, source: str) -> None:
    both = table.quotes().merge(quotes, on=["date", "market", "delivery"], suffixes=("_fitted", ""))
    for code, common in both.groupby("market"):
        require_same_prices(common["price"] / common["price_fitted"], str(code), source)


def require_same_prices(ratios: pd.Series, name: str, source: str) -> None:
    """`ratios` are those of the given prices to the fitted ones, on any dates that both have."""
    if (ratios - 1).abs().median() > _LARGEST_REVISION:
        raise InputError(
            f"{source} is another market or in other units: on the fit's own dates its prices of {name} are "
            f"{ratios.min():.3g} to {ratios.max():.3g} times those that were fitted."
        )
