"""Prices that go on from where a fit's sample ends."""

import dataclasses

import numpy as np
import pandas as pd

from zoo.data.futures import Futures
from zoo.data.window import DateLike, Window, period
from zoo.errors import InputError, some
from zoo.risk.table import CurveTable
from zoo.spec.sample import require_futures

_LONGEST_GAP = pd.Timedelta(days=10)
"""Beyond the sample's own longest step."""
_LARGEST_REVISION = 0.01


def later_quotes(data: object, table: CurveTable, end: DateLike | None) -> Futures:
    """The quotes after the table's last date, once it is clear that they continue it."""
    futures = require_futures(data)
    codes = list(table.by_code)
    if lacking := [code for code in codes if code not in futures.markets]:
        raise InputError(
            f"{futures.source} is another market: it holds {some(futures.markets)}, and the fit needs {some(lacking)}."
        )
    quotes = futures._quotes[futures._quotes["market"].isin(codes)]
    _require_same_history(quotes, table, futures.source)
    last = table.dates[-1]
    until = None if end is None else period(end, "end").end_time
    quotes = quotes[(quotes["date"] > last) & Window(None, until).holds(quotes["date"].to_numpy())]
    if quotes.empty:
        raise nothing_later(futures.source, last, end)
    first = quotes["date"].min()
    if first - last > _LONGEST_GAP + table.dates.diff().max():
        raise InputError(
            f"{futures.source} has a gap: the fit ends on {last:%Y-%m-%d}, and the next prices are of "
            f"{first:%Y-%m-%d}. Each forecast needs all the earlier ones."
        )
    return futures._with(quotes)


def nothing_later(source: str, last: pd.Timestamp, end: DateLike | None) -> InputError:
    until = "" if end is None else f" and up to {end}"
    return InputError(f"{source} has no date that the model can use after the fit's last, {last:%Y-%m-%d}{until}.")


def _require_same_history(quotes: pd.DataFrame, table: CurveTable, source: str) -> None:
    both = table.quotes().merge(quotes, on=["date", "market", "delivery"], suffixes=("_fitted", ""))
    for code, common in both.groupby("market"):
        ratios = common["price"] / common["price_fitted"]
        if np.median(np.abs(ratios - 1)) > _LARGEST_REVISION:
            raise InputError(
                f"{source} is another market or in other units: on the fit's own dates its prices of {code} are "
                f"{ratios.min():.3g} to {ratios.max():.3g} times those that were fitted."
            )


def joined(table: CurveTable, later: Futures) -> Futures:
    """The fitted quotes, then the later ones."""
    quotes = pd.concat([table.quotes(), later._quotes]).sort_values(["date", "market", "delivery"])
    rules = {code: later._rules.get(code, market) for code, market in table.by_code.items()}
    return dataclasses.replace(later._with(quotes), _rules=rules)
