"""Part futures from the table of markets that they were read with, and label them by another."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.data.futures import Futures, delivery_months, periods
from zoo.data.markets import Market, listed_market
from zoo.data.markets.expiry_rules import ExpiryRule
from zoo.data.markets.units import customary_units
from zoo.errors import InputError


def market_as_read(futures: Futures, code: str) -> Market:
    """The market in a form that a file can hold: a user's function for expiries becomes a table of its days."""
    market = futures._as_read(code)
    if market.rule is None or isinstance(market.rule, ExpiryRule):
        return market
    # From a year before the first quote until two after the last contract.
    months = np.r_[futures._quotes["date"].to_numpy("datetime64[M]"), delivery_months(futures._quotes)]
    listing = market.listing(np.nanmin(months), np.nanmax(months), 0)
    return dataclasses.replace(market, rule=listed_market(code).rule).with_table(*listing)


def relabelled(futures: Futures, markets: Mapping[str, Market]) -> Futures:
    """The futures as a table with these markets would have read them. Expiries that the user stated stay."""
    rules = {code: _with_stated(markets[code], market_as_read(futures, code)) for code in futures.markets}
    rules = {code: _with_units(market, futures._as_read(code), futures) for code, market in rules.items()}
    parts = []
    for code, quotes in futures._quotes.groupby("market"):
        if code in futures._by_position and rules[code].has_expiries:
            quotes = _recounted(quotes, market_as_read(futures, code), rules[code])
        parts.append(_redated(quotes, rules[code]))
    return dataclasses.replace(futures._with(pd.concat(parts).sort_index()), _rules=rules)


def _with_units(market: Market, read: Market, futures: Futures) -> Market:
    """A fit that left its units open takes those of later prices. Cents against dollars then show as a jump."""
    allowed = [market.quoted_in] if market.quoted_in else [market.facts.units, *map(str, customary_units(market))]
    if futures.truth is None and read.quoted_in not in ("", *allowed):
        fitted = market.quoted_in or market.facts.units or "units that were not stated"
        raise InputError(f"{futures.source} has {market.code} in {read.quoted_in}, and the fit in {fitted}. Fit again.")
    return dataclasses.replace(market, quoted_in=market.quoted_in or read.quoted_in)


def _with_stated(market: Market, read: Market) -> Market:
    """With those expiries that the reader got from `expiries=`, and not from its table."""
    if read.table is None:
        return market
    months, days = read.table
    is_stated = (days != listed_market(read.code).expiries(months)) & (days != market.expiries(months))
    return market.with_table(months[is_stated], days[is_stated])


def _recounted(quotes: pd.DataFrame, read: Market, market: Market) -> pd.DataFrame:
    """The delivery that each nearby position has in `market`. One that changes loses its expiry."""
    dates = quotes["date"].to_numpy("datetime64[D]")
    delivery = delivery_months(quotes)
    listed, _ = read.listing(dates.min(), np.nanmax(delivery), 0)
    positions = np.searchsorted(listed, delivery) - np.searchsorted(listed, read.nearby(dates, 1)) + 1
    counted = market.nearby(dates, positions.clip(min=1))
    changes = np.isin(delivery, listed) & (positions > 0) & ~np.isnat(counted) & (counted != delivery)
    return quotes.assign(delivery=periods(np.where(changes, counted, delivery)), expiry=quotes["expiry"].mask(changes))


def _redated(quotes: pd.DataFrame, market: Market) -> pd.DataFrame:
    """With the expiries of `market`, where the reader had none or took them from its table."""
    delivery = delivery_months(quotes)
    expiry = quotes["expiry"].to_numpy("datetime64[s]")
    is_unstated = np.isnat(expiry) | (expiry == listed_market(market.code).expiries(delivery))
    due = market.expiries(delivery)
    return quotes.assign(expiry=np.where(is_unstated & ~np.isnat(due), due, expiry))
