"""A user's positions, checked against the markets of a fit."""

import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from zoo.data.book import Lots, Weight
from zoo.data.contracts import parse_contract
from zoo.data.markets import market_code, preferring
from zoo.data.markets.months import NO_MONTH
from zoo.data.series import match_name
from zoo.errors import InputError, some
from zoo.spec.curve_table import CurveTable, contract_code

Book: TypeAlias = Mapping[Any, Any]
"""By the name of each position, the weight of each of its contracts."""

_FURTHEST = 1000
_NUMBERED = re.compile(r"([A-Za-z]*|.+(?= ))[ _]?(\d{1,3})")


class Contract(NamedTuple):
    """A delivery month, or a nearby number, which rolls. With neither, it is the spot."""

    market: str
    nearby: int = 0
    delivery: np.datetime64 = NO_MONTH

    @property
    def is_spot(self) -> bool:
        return not self.nearby and bool(np.isnat(self.delivery))

    def deliveries(self, table: CurveTable, rows: slice) -> np.ndarray:
        """What it stands for on each of the `rows`."""
        if self.nearby:
            return table.nearby(self.market, self.nearby, rows)
        return np.full(len(table.dates[rows]), self.delivery)

    def columns(self, table: CurveTable, delivery: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """Where the table has its `delivery` on each of the `rows`, or `NO_COLUMN`. A spot price comes first."""
        if self.is_spot:
            return np.full(len(delivery), [market.code for market in table.markets].index(self.market))
        return table.columns(self.market, delivery, rows)

    def __str__(self) -> str:
        if self.is_spot:
            return f"{self.market} spot"
        return f"{self.market} nearby {self.nearby}" if self.nearby else contract_code(self.market, self.delivery)


class Position(NamedTuple):
    name: str
    legs: tuple[tuple[Contract, float], ...]
    """A closed position has none."""


def is_in_lots(book: Book, stated: bool | None) -> bool:
    """What the book says of itself, or else the user. Neither may contradict the other."""
    positions = book.values() if isinstance(book, Mapping) else ()
    kinds = {type(amount) for legs in positions for amount in (legs.values() if isinstance(legs, Mapping) else [legs])}
    if kinds >= {Lots, Weight}:
        raise InputError("The book has positions in lots and others in weights, which cannot be added.")
    if stated is not None and (Weight if stated else Lots) in kinds:
        raise InputError(f"The book holds {'weights' if stated else 'lots'}, so leave out lots={stated!r}.")
    if stated is None and kinds > {Lots}:
        raise InputError("The book holds lots, and some plain numbers. If those are lots too, say so with lots=True.")
    return Lots in kinds or bool(stated)


def date_notes(book: Book, close: pd.Timestamp) -> list[str]:
    date = getattr(book, "date", None)
    if date is None or date == close:
        return []
    return [f"The book is of {date:%Y-%m-%d}, and the risk is from the fit's last close, on {close:%Y-%m-%d}."]


def positions_of(book: Book, table: CurveTable) -> list[Position]:
    """A book that maps contracts straight to weights is one position."""
    if not isinstance(book, Mapping) or not book:
        raise InputError(f'A book gives each position\'s weights, such as {{"spread": {{2: 1, 6: -1}}}}, not {book!r}.')
    if all(isinstance(weight, Real) for weight in book.values()):
        book = {"position": book}
    return [_position(str(name), legs, table) for name, legs in book.items()]


def _position(name: str, legs: object, table: CurveTable) -> Position:
    place = f"The position {name!r}"
    if not isinstance(legs, Mapping | pd.Series) or not len(legs):
        raise InputError(f"{place} must give a weight for each contract, such as {{2: 1, 6: -1}}, not {legs!r}.")
    found = []
    for key, weight in legs.items():
        if isinstance(weight, bool) or not isinstance(weight, Real) or not np.isfinite(float(weight)):
            raise InputError(f"{place} gives {key!r} the weight {weight!r}, which is not a number.")
        if weight:  # A closed leg may be in a contract that has expired.
            found.append((contract_named(key, table, place), float(weight)))
    return Position(name, tuple(found))


def contract_named(key: object, table: CurveTable, place: str) -> Contract:
    """The contract that a key such as 2, "HO2", "NGH20", "2020-03" or "spot" means on the table's last date.

    Args:
        key: as the user gave it.
        table: the fit's.
        place: where the key stands, as the subject of a message.
    """
    if not table.has_contracts:
        names = list(table.by_code)
        is_the_only_one = len(names) == 1 and str(key).strip().lower() == "spot"
        return Contract(
            names[0] if is_the_only_one else match_name(str(key), names, f"{place} names a series, and the fit")
        )
    with preferring(table.by_code.values()):
        return _contract_named(key, table, place)


def _contract_named(key: object, table: CurveTable, place: str) -> Contract:
    codes = list(table.by_code)
    text = str(key).strip()
    owner, _, ending = text.rpartition(" ")
    if ending.lower() == "spot" and (not owner or market_code(owner) == codes[0]):
        if not np.isnat(table.delivery[-1, 0]) or np.isnan(table.log_prices[-1, 0]):
            raise InputError(f"{place} names the spot, but the fit has no spot prices.")
        return Contract(codes[0])
    numbered = _NUMBERED.fullmatch(text)
    if numbered and (not numbered[1] or market_code(numbered[1]) in codes):
        market = market_code(numbered[1]) if numbered[1] else None
        found = Contract("", int(numbered[2]))
    elif isinstance(key, Integral) or (parsed := parse_contract(text)) is None:
        raise InputError(
            f"{place} names {key!r}, which is no known contract. Give a nearby number from 1, a code such as "
            f"{contract_code(codes[0], np.nanmax(table.delivery[-1]))}, or a delivery month."
        )
    else:
        market = parsed.market
        last = table.dates.to_numpy("datetime64[D]")[-1]
        found = Contract("", parsed.position, NO_MONTH if parsed.position else parsed.delivery(last))
    if np.isnat(found.delivery) and not 0 < found.nearby <= _FURTHEST:
        raise InputError(f"{place} names nearby {found.nearby}, but the numbers start at 1, the next to expire.")
    if market is None and len(codes) > 1:
        raise InputError(
            f"{place} must say which market {key!r} is in, such as {codes[0]}2. The fit has {some(codes)}."
        )
    if market is not None and market not in codes:
        raise InputError(f"{place} names {key!r}, which is in the market {market}. The fit is of {some(codes)}.")
    return found._replace(market=market or codes[0])


def why_unquoted(contract: Contract, table: CurveTable, row: int) -> str:
    """Why the table lacks a contract on one of its dates, as the end of a sentence."""
    date = table.dates[row]
    market = table.by_code[contract.market]
    delivery = contract.deliveries(table, slice(None))[row]
    expiry = market.expiries([delivery])[0]
    if expiry < date.to_datetime64():
        return f"{contract}, which expired on {expiry}"
    if not np.isnat(delivery) and pd.Timestamp(delivery).month not in market.months:
        return f"{contract}, a month that {market.code} does not list"
    quoted = [month for other, month in zip(table.markets, table.delivery[row], strict=True) if other is market]
    held = [contract_code(market.code, month) for month in quoted if not np.isnat(month)]
    return f"{contract}, which is not quoted in the model's curve on {date:%Y-%m-%d}. That has {some(held, 12)}"
