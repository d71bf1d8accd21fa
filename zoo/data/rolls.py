"""Hold one contract at a time. Each day's choice uses that day's quotes and earlier ones, and never goes back."""

from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from zoo.data.markets import DAY, MONTH, Market
from zoo.errors import InputError, counted, some, unknown

Rule: TypeAlias = Literal["maturity", "open-interest", "volume"]

_PATIENCE = 5
"""Dates for which the held contract may lack a price before it is given up."""


def roll(quotes: pd.DataFrame, market: Market, rule: str, source: str) -> pd.DataFrame:
    """The rows of `Futures.roll` for one market, whose quotes are in order of date and delivery.

    Args:
        quotes: the market's rows of `Futures.to_pandas`.
        market: gives the trading days.
        rule: one of `Rule`.
        source: names the files in errors.
    """
    if rule not in get_args(Rule):
        raise unknown("roll rule", rule, get_args(Rule))
    dates = quotes["date"].to_numpy("datetime64[D]")
    price = quotes["price"].to_numpy()
    delivery = quotes["delivery"].array.asi8
    expiry = quotes["expiry"].to_numpy("datetime64[D]")
    if rule == "maturity":
        if np.isnat(expiry).any():
            raise InputError(
                f"{source}: a roll at maturity needs the expiries of {market.code}. Give them with expiries= "
                "(--expiries), or roll by open interest or volume."
            )
        activity = np.full(len(quotes), np.nan)
    else:
        activity = quotes[rule.replace("-", "_")].to_numpy()
        if np.isnan(activity).all():
            raise InputError(
                f"{source} has no {rule.replace('-', ' ')} for {market.code}, so it can only roll at maturity."
            )
        expiry = np.where(np.isnat(expiry), delivery.view("datetime64[M]") + MONTH - DAY, expiry)
    # A position moves on at the close of the trading day before expiry.
    leave = np.busday_offset(expiry, -1, roll="forward", busdaycal=market.calendar.trading)

    bounds = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1], True])
    rows: list[int] = []
    earned = []
    before: dict[int, int] = {}
    held = -1
    waited = 0
    for first, last in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
        today = dict(zip(delivery[first:last].tolist(), range(first, last), strict=True))
        same = today.get(delivery[held]) if rows else None
        if rows and same is None and waited < _PATIENCE and dates[first] < leave[held] and before.keys() & today.keys():
            waited += 1
            continue
        choices = [
            row for row in today.values() if dates[row] < leave[row] and (not rows or delivery[row] >= delivery[held])
        ]
        choice = _choose(choices, same, activity)
        if choice is None:
            continue
        end = choice if same is None else same
        earned.append((price[before[delivery[end]]] if delivery[end] in before else np.nan, price[end]))
        rows.append(choice)
        held = choice
        before = today
        waited = 0

    if not rows:
        raise InputError(f"{source}: {market.code} has no quote of a contract with more than a day to expiry.")
    start, finish = np.array(earned).T
    positive = (start > 0) & (finish > 0)
    log_return = np.log(np.divide(finish, start, out=np.full(len(start), np.nan), where=positive))
    return quotes.iloc[rows][["date", "market", "delivery", "price"]].assign(
        change=finish - start, log_return=log_return
    )


def _choose(choices: list[int], same: int | None, activity: np.ndarray) -> int | None:
    """The most active contract, or without figures the nearest. A held one stays while its own figure is missing."""
    if not choices or (same in choices and np.isnan(activity[same])):
        return same
    return choices[int(np.argmax(np.nan_to_num(activity[choices], nan=-1.0)))]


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
