"""Hold one contract at a time. Each day's choice uses that day's quotes and earlier ones, and never goes back."""

import itertools
import math
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from zoo.data.contracts import month_number
from zoo.data.markets import DAY, EVERY_MONTH, MONTH, MONTH_CODES, Market, month_of_year
from zoo.data.markets.months import month_letters
from zoo.errors import InputError, counted, require_count, some, unknown

Rule: TypeAlias = Literal["maturity", "open-interest", "volume"]

MOST_DAYS_BEFORE = 120
_PATIENCE = 5
"""Dates for which the held contract may lack a price before it is given up."""
_HORIZON = 11 * MONTH
"""A later delivery is held only if there is no other. Its whole month is then within a year."""
_USUAL_CHANGE = 2.0
"""A figure that is further than this factor from the previous day's may be an error."""


class _Quote(NamedTuple):
    row: int
    delivery: int
    activity: float
    """Volume or open interest; NaN where it is missing or zero, as vendors write zero for both."""
    recent: tuple[float, float]
    """The same on the contract's two previous dates, the latest first."""
    holdable: bool
    """Whether the position need not yet leave it."""
    near: bool
    """Whether its delivery is within the horizon, and in a month that the roll prefers."""
    ending: np.datetime64
    """From this day on, a missing price means that it has stopped trading."""


def chosen_months(months: object) -> tuple[int, ...] | None:
    """The argument `months` as numbers from 1."""
    if months is None:
        return None
    text = ",".join(map(str, months)) if isinstance(months, Iterable) and not isinstance(months, str) else str(months)
    if text.lower() == "all":
        return EVERY_MONTH
    are_letters = set(text.upper()) <= set(MONTH_CODES) and not month_number(text)  # Jun is not J, U and N.
    words = list(text) if are_letters else re.split(r"[ ,]+", text.strip())
    numbers = [month_number(word) or 0 for word in words]
    if not numbers or not all(numbers):
        raise InputError(f'months must be letters such as "GJMQZ", numbers from 1 to 12 or "all", not {months!r}.')
    return tuple(sorted(set(numbers)))


def roll(
    quotes: pd.DataFrame, market: Market, rule: str, days_before: int, months: tuple[int, ...] | None, source: str
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of `Futures.roll` for one market.

    Args:
        quotes: the market's rows of `Futures.to_pandas`, in order of date and delivery.
        market: gives the trading days.
        rule: one of `Rule`.
        days_before: the trading days before expiry by which the position has moved on.
        months: the only ones to hold, if the user has chosen any.
        source: names the files in errors.

    Returns:
        The rows, and a note on any dates that have none.
    """
    if rule not in get_args(Rule):
        raise unknown("roll rule", rule, get_args(Rule))
    require_count("days_before", days_before, 0, MOST_DAYS_BEFORE)
    dates = quotes["date"].to_numpy("datetime64[D]")
    price = quotes["price"].to_numpy()
    if months and not quotes["delivery"].dt.month.isin(months).any():
        raise InputError(f"{source} has no contract of {market.code} for the months {month_letters(months)}.")
    preferred = market.active_months if rule == "maturity" and not months else EVERY_MONTH
    activity = _activity(quotes, market.code, rule, source)
    listed = _described(quotes, market, activity, days_before, months or EVERY_MONTH, preferred)
    bounds = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1], True]).tolist()
    rows: list[int] = []
    earned = []
    skipped = []
    before: dict[int, _Quote] = {}
    held: _Quote | None = None
    waited = 0
    for first, last in itertools.pairwise(bounds):
        today = {quote.delivery: quote for quote in listed[first:last]}
        same = today.get(held.delivery) if held else None
        choices = [
            quote for quote in today.values() if quote.holdable and (not held or quote.delivery >= held.delivery)
        ]
        choice = _choose(choices, same)
        if held and same is None and choice and dates[first] < held.ending:
            patient = waited < _PATIENCE and before.keys() & today.keys()
            if patient or (held.near and not choice.near):
                choice = None
        if choice is None:
            skipped.append(dates[first])
            waited += 1
            continue
        end = same or choice
        earned.append((price[before[end.delivery].row] if end.delivery in before else np.nan, price[end.row]))
        rows.append(choice.row)
        held = choice
        before = today
        waited = 0

    if not rows:
        raise InputError(
            f"{source}: {market.code} has no quote with more than {counted(days_before, 'day')} to expiry."
        )
    start, finish = np.array(earned).T
    positive = (start > 0) & (finish > 0)
    log_return = np.log(np.divide(finish, start, out=np.full(len(start), np.nan), where=positive))
    table = quotes.iloc[rows][["date", "market", "delivery", "price"]]
    note = (
        f"The roll of {market.code} has no row for {counted(len(skipped), 'date')} on which the held contract, or any "
        f"to move to, has no price: {some(skipped)}."
    )
    return table.assign(change=finish - start, log_return=log_return), [note] if skipped else []


def _activity(quotes: pd.DataFrame, code: str, rule: str, source: str) -> pd.Series:
    if rule == "maturity":
        if quotes["expiry"].isna().any():
            raise InputError(
                f"{source}: a roll at maturity needs the expiries of {code}. Give them with expiries= "
                "(--expiries), or roll by open interest or volume."
            )
        return pd.Series(np.nan, quotes.index)
    activity = quotes[rule.replace("-", "_")]
    if activity.isna().all():
        raise InputError(f"{source} has no {rule.replace('-', ' ')} for {code}, so it can only roll at maturity.")
    return activity.where(activity > 0)


def _described(
    quotes: pd.DataFrame,
    market: Market,
    activity: pd.Series,
    days_before: int,
    allowed: tuple[int, ...],
    preferred: tuple[int, ...],
) -> list[_Quote]:
    dates = quotes["date"].to_numpy("datetime64[D]")
    delivery = quotes["delivery"].array.asi8
    months = delivery.view("datetime64[M]")
    expiry = quotes["expiry"].to_numpy("datetime64[D]")
    latest = np.where(np.isnat(expiry), months + MONTH - DAY, expiry)
    leave = np.busday_offset(latest, -days_before, roll="forward", busdaycal=market.calendar.trading)
    # No rule stops trading before the second month ahead of delivery is nearly over.
    ending = np.where(np.isnat(expiry), (months - MONTH).astype("datetime64[D]") - 5 * DAY, leave)
    by_contract = activity.groupby(delivery)
    recent = zip(by_contract.shift(1).tolist(), by_contract.shift(2).tolist(), strict=True)
    holdable = (dates < leave) & np.isin(month_of_year(months), allowed)
    near = (months <= dates.astype("datetime64[M]") + _HORIZON) & np.isin(month_of_year(months), preferred)
    columns = range(len(dates)), delivery.tolist(), activity.tolist(), recent, holdable.tolist(), near.tolist(), ending
    return list(map(_Quote._make, zip(*columns, strict=True)))


def _choose(choices: list[_Quote], held: _Quote | None) -> _Quote | None:
    """The most active contract within the horizon, or without figures the nearest."""
    candidates = [quote for quote in choices if quote.near] or choices[:1]
    if held is None or not held.holdable:
        return max(candidates, key=_usual_activity, default=None)
    return max((quote for quote in candidates if _leads(quote, held)), key=_usual_activity, default=held)


def _leads(quote: _Quote, held: _Quote) -> bool:
    """A lead counts at once if both figures are in line with the day before's, and otherwise on its second day."""
    if not quote.activity > held.activity:
        return False
    return quote.recent[0] > held.recent[0] or (_is_in_line(quote) and _is_in_line(held))


def _is_in_line(quote: _Quote) -> bool:
    return 1 / _USUAL_CHANGE <= quote.activity / quote.recent[0] <= _USUAL_CHANGE


def _usual_activity(quote: _Quote) -> float:
    """The day's figure, or if that is out of line, the lower median of the last three."""
    if _is_in_line(quote):
        return quote.activity
    known = sorted(figure for figure in (quote.activity, *quote.recent) if not math.isnan(figure))
    return known[(len(known) - 1) // 2] if known else 0.0


def adjusted(held: pd.DataFrame, adjust: str, source: str) -> tuple[pd.DataFrame, list[str]]:
    """One market's continuous series, and notes on it."""
    price = held["price"].to_numpy()
    code = held["market"].iloc[0]
    unbridged = held["date"][1:][held["change"][1:].isna()]
    if adjust == "none":
        values = price
    elif adjust == "difference":
        values = price[0] + held["change"].fillna(0).cumsum()
    elif adjust == "ratio":
        if (bad := (held["price"] <= 0) | (held["change"].notna() & held["log_return"].isna())).any():
            raise InputError(
                f"{source}: {code} has a price of zero or less around {held['date'][bad].iloc[0]:%Y-%m-%d}, so it "
                'cannot be adjusted by ratios. Use adjust="difference".'
            )
        values = price[0] * np.exp(held["log_return"].fillna(0).cumsum())
    else:
        raise unknown("adjustment", adjust, ("none", "difference", "ratio"))
    notes = []
    if len(unbridged) and adjust != "none":
        notes.append(
            f"{code} is held flat over {counted(len(unbridged), 'roll')} with no contract quoted on both days: "
            f"{some(unbridged.dt.strftime('%Y-%m-%d'))}."
        )
    return pd.DataFrame({"date": held["date"], "series": code, "value": values}), notes
