"""Signs that prices are wrong. Each check returns rows of problem, date, subject and detail."""

import numpy as np
import pandas as pd

from zoo.data.markets import MONTH, Market
from zoo.errors import counted

_COLUMNS = ["problem", "date", "subject", "detail"]
_JUMP = 50
"""A change of units by 100 still exceeds this after the day's own move."""
_PLACEHOLDERS = [-999.99, -999.0, -9999.0, -99999.0]
_LOOK_BACK = 5
_LONG_AFTER = 3 * MONTH
"""From the start of delivery. A swap on a month's average may be quoted into the next."""
_MOST = 10_000
"""Findings of one kind that are listed."""


def collect(found: list[pd.DataFrame]) -> pd.DataFrame:
    found = [part for part in found if len(part)]
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=_COLUMNS)


def digest(problems: pd.DataFrame) -> list[str]:
    """One sentence for each kind of problem."""
    lines = []
    for problem, rows in problems.groupby("problem", sort=False):
        first = rows.iloc[0]
        count = ("at least " if len(rows) >= _MOST else "") + counted(len(rows), "case")
        lines.append(
            f"Check: {problem}, {count}; the first is {first['subject']} on {first['date']:%Y-%m-%d} "
            f"({first['detail']})."
        )
    return lines


def _findings(problem: str, rows: pd.DataFrame, key: tuple[str, ...], detail: str) -> pd.DataFrame:
    """A finding for each of the rows. `detail` is a format string over their columns."""
    rows = rows.head(_MOST)
    subjects = [
        " ".join(str(part) for part in parts if pd.notna(part))
        for parts in zip(*(rows[name] for name in key), strict=True)
    ]
    details = [detail.format(**row._asdict()) for row in rows.itertuples()]
    return pd.DataFrame({"problem": problem, "date": rows["date"].to_numpy(), "subject": subjects, "detail": details})


def repeats(quotes: pd.DataFrame, key: tuple[str, ...]) -> np.ndarray:
    """The rows with the date and key of the row before. Readers sort their rows, so such rows are neighbours."""
    same = np.diff(quotes["date"].to_numpy(), prepend=np.datetime64("NaT", "D")) == np.timedelta64(0, "D")
    for name in key:
        if same.any():
            same[1:] &= np.diff(quotes[name].factorize()[0]) == 0
    return same


def conflicts(quotes: pd.DataFrame, key: tuple[str, ...], value: str) -> pd.DataFrame:
    same = repeats(quotes, key)
    rows = quotes[same].rename(columns={value: "value"}).assign(other=quotes[value].shift()[same])
    return _findings("conflicting duplicates", rows, key, "{other:g} and {value:g}")


def common(quotes: pd.DataFrame, key: tuple[str, ...], value: str, positive: bool) -> list[pd.DataFrame]:
    """The checks that futures and series share.

    Args:
        quotes: the long table.
        key: the columns that name a contract or series.
        value: the column to check.
        positive: whether all must be above zero. Otherwise a series that is often negative is taken to be signed.
    """
    values = quotes[value]
    groups = quotes.groupby(list(key), sort=False, dropna=False).ngroup()
    # A rate or a spread may be negative often; a price that is so now and then is suspect.
    signed = pd.Series(False, values.index) if positive else (values < 0).groupby(groups).transform("mean") > 0.002
    placeholder = values.isin(_PLACEHOLDERS)
    previous = values.groupby(groups).shift()
    jump = ~signed & (values > 0) & (previous > 0) & ((values > _JUMP * previous) | (previous > _JUMP * values))
    rows = quotes.assign(value=values, previous=previous)
    return [
        conflicts(quotes, key, value),
        _findings("non-positive price", rows[(values <= 0) & ~signed & ~placeholder], key, "{value:g}"),
        _findings("placeholder for a missing value", rows[placeholder], key, "{value:g}"),
        _findings("jump that suggests a change of units", rows[jump], key, "from {previous:g} to {value:g}"),
    ]


def of_market(quotes: pd.DataFrame, market: Market) -> list[pd.DataFrame]:
    """Checks on one market's quotes, which are in order of date and delivery."""
    key = ("market", "delivery")
    dates = quotes["date"].to_numpy("datetime64[D]")
    month_numbers = quotes["delivery"].array.asi8
    deliveries = month_numbers.view("datetime64[M]")
    prices = quotes["price"].to_numpy()
    bounds = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1], True])
    days = quotes.iloc[bounds[:-1]]
    curves = np.split(prices, bounds[1:-1])
    is_expired = quotes["date"] > quotes["expiry"]
    is_delivered = ~is_expired & (dates >= deliveries + _LONG_AFTER)
    found = [
        _findings("quote after expiry", quotes[is_expired], key, "expired {expiry:%Y-%m-%d}"),
        _findings("quote after delivery", quotes[is_delivered], key, "the code may be misread"),
        _repeated_days(days, bounds, month_numbers, prices),
        _stuck_columns(days, curves, np.split(month_numbers, bounds[1:-1])),
    ]
    # Monthly averages are dated on the 1st, open or not.
    if market.rule is not None and (days["date"].dt.day != 1).any():
        closed = ~np.is_busday(dates[bounds[:-1]], busdaycal=market.calendar.trading)
        found.append(_findings("quote on a closed day", days[closed], key[:1], "a {date:%A} without settlement"))
    return found


def _repeated_days(days: pd.DataFrame, bounds: np.ndarray, deliveries: np.ndarray, prices: np.ndarray) -> pd.DataFrame:
    """A day whose prices all equal a recent day's. Two can by chance, so they count only if others are missing."""
    sizes = np.diff(bounds)
    day = np.repeat(np.arange(len(days)), sizes)
    key = day * 100_000 + deliveries.clip(min=-1000)
    earlier = np.full(len(days), -1)
    for lag in range(_LOOK_BACK, 0, -1):
        match = np.searchsorted(key, key - lag * 100_000)
        equal = (key[match] == key - lag * 100_000) & (prices[match] == prices)
        enough = (sizes >= 3) | ((sizes == 2) & (np.roll(sizes, lag) > 2))
        repeated = np.flatnonzero((np.bincount(day, equal) == sizes) & enough)
        earlier[repeated] = repeated - lag
    rows = days[earlier >= 0].assign(earlier=days["date"].to_numpy()[earlier[earlier >= 0]])
    return _findings("repeated day", rows, ("market",), "the prices of {earlier:%Y-%m-%d}")


def _stuck_columns(days: pd.DataFrame, curves: list[np.ndarray], deliveries: list[np.ndarray]) -> pd.DataFrame:
    """When the front expires, the curve's bumps should follow the contracts, not stay at their positions."""
    stuck = []
    for index in np.flatnonzero(np.diff(days["delivery"].array.asi8) > 0) + 1:
        size = min(len(curves[index]), len(curves[index - 1]) - 1)
        old = curves[index - 1][: size + 1]
        new = curves[index][:size]
        if size >= 8 and np.array_equal(deliveries[index - 1][1 : size + 1], deliveries[index][:size]):
            by_contract, by_position = (np.abs(np.diff(new - part, 2)).mean() for part in (old[1:], old[:-1]))
            if by_contract > 3 * by_position and by_contract > 0.002 * np.abs(new).mean():
                stuck.append(index)
    detail = "the columns may not be nearby positions"
    return _findings("curve that does not roll at expiry", days.iloc[stuck], ("market",), detail)
