"""The day on which a book was held. Trades of several days add up, and holdings of several days do not."""

import numpy as np
import pandas as pd

from zoo.data.reading import vocabulary
from zoo.data.reading.books import words
from zoo.data.reading.books.columns import Parts, require
from zoo.data.reading.tables import Table
from zoo.errors import InputError

_OF_A_TRADE = ("tradeid", "tradeprice", "tradepx", "dealid", "execid", "fillprice")


def keep_the_day(table: Table, parts: Parts, wanted: np.datetime64) -> np.ndarray:
    """Narrow the table to what was held on the `wanted` day, if any, and return each row's day or NaT."""
    dated = parts["date"] or ([] if np.isnat(wanted) else parts["stamp"])
    if not dated:
        return np.full(len(table.rows), wanted)
    dates = table.optional_dates(dated[0])
    require(table, dated[0], ~np.isnat(dates), "is not a date.")
    if not parts["date"] and _are_trades(table, parts):
        dates = np.maximum(dates, wanted)
    is_kept = np.isnat(wanted) | (dates == wanted)
    table.rows = table.rows[is_kept]
    return dates[is_kept]


def _are_trades(table: Table, parts: Parts) -> bool:
    is_net = any({"net", "position"} & set(words.words_in(column.name)) for column in parts["lots"])
    return not is_net and any(vocabulary.key(column.name) in _OF_A_TRADE for column in table.columns)


def require_one_snapshot(table: Table, parts: Parts, legs: pd.DataFrame) -> None:
    """Under Trade Date or Time, a leg that stands twice may be two trades, or the same holding seen twice."""
    for column in () if _are_trades(table, parts) else parts["date"][:1] or parts["stamp"]:
        stamps = legs.assign(stamp=table.texts(column)).groupby(["date", "position", "contract"], dropna=False)["stamp"]
        table.refuse(
            stamps.transform("nunique").to_numpy() > 1,
            column,
            "this leg stands under several dates or times. If the rows are trades to add up, name the column in "
            "ignore= (--ignore). If they are holdings, choose the day with date= (--date).",
        )


def the_day(dates: pd.Series, source: str) -> pd.Timestamp | None:
    days = sorted(dates.dropna().unique())
    if len(days) > 1:
        raise InputError(
            f"{source} has positions of {len(days)} days, from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}. Choose one "
            "with date= (--date). If the rows are trades to add up, name the column of dates in ignore= (--ignore)."
        )
    return pd.Timestamp(days[0]) if days else None
