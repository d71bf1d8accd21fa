"""What a lot is worth in money."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from jaxtyping import Float

from zoo.data.markets import Market
from zoo.data.markets.listing import lot_in_words
from zoo.data.markets.units import Units, units_named, with_known_units, worth
from zoo.errors import InputError, some
from zoo.spec.curve_table import CurveTable


def in_known_units(table: CurveTable, codes: Collection[str]) -> CurveTable:
    """The table, once it is certain in which units it has the prices of these markets."""
    markets = table.by_code
    for code in sorted(codes):
        prices = np.exp(table.log_prices[:, [market.code == code for market in table.markets]])
        markets[code] = with_known_units(markets[code], prices.ravel())
    return table._replace(markets=tuple(markets[market.code] for market in table.markets))


def _units(market: Market) -> Units:
    return units_named(market.quoted_in or market.facts.units)


def point_values(market: Market, delivery: np.ndarray) -> Float[np.ndarray, " step"]:
    """The money that one lot gains when the quoted price rises by one."""
    size = market.lot_sizes(delivery)
    if len(unknown := delivery[np.isnan(size)]):
        which = "the spot" if np.isnat(unknown[0]) else unknown[0]
        raise InputError(
            f"The fit does not know the size of a lot of {market.code} for {which}. Give weights, without lots, or "
            f"state its size under [markets.{market.code}] in the file that ZOO_MARKETS names, and fit again."
        )
    if np.isnat(delivery).any() and market.facts.size_units.endswith("of the month"):
        raise InputError(f"A lot of {market.code} has the size of its delivery month, and the spot has none.")
    size = size * worth(_units(market), market)
    if np.isnan(size).any():
        raise InputError(
            f"The prices of {market.code} are in {market.quoted_in}, and a lot is {lot_in_words(market)}. Give prices "
            f"in {market.facts.units}, or state their true units with units= (--units) when you read them."
        )
    days = pd.DatetimeIndex(delivery).days_in_month.to_numpy()
    if market.facts.size_units.endswith("each hour of the month"):
        return size * 24.0 * days
    if market.facts.size_units.endswith("each day of the month"):
        return size * days
    return size


def money_notes(markets: list[Market]) -> tuple[str, list[str]]:
    """The currency of gains in lots, and the lot of each market whose size is known."""
    sized = [market for market in markets if market.facts.size]
    currencies = {_currency(market) for market in sized}
    if len(currencies) > 1:
        raise InputError(f"Lots in {some(sorted(currencies))} cannot be added. Give weights, without lots.")
    return next(iter(currencies), "the prices' units"), list(map(_lot_note, sized))


def _lot_note(market: Market) -> str:
    units = market.quoted_in or market.facts.units or _currency(market)
    return f"A lot of {market.code} is {lot_in_words(market)}, priced in {units}."


def _currency(market: Market) -> str:
    return _units(market).currency or f"the units of {market.code}'s prices"
