"""Columns that hold no amount, but can show that a leg is not what it seems."""

import re
from collections.abc import Callable

import numpy as np

from zoo.data.contracts import is_spread, parse_contract
from zoo.data.markets import Market
from zoo.data.markets.listing import lot_in_words
from zoo.data.markets.recognition import is_at_home, is_elsewhere
from zoo.data.markets.units import customary_units, units_named, worth
from zoo.data.reading.books import words
from zoo.data.reading.books.columns import IGNORE, Parts, require
from zoo.data.reading.books.contracts import Leg
from zoo.data.reading.numbers import is_missing
from zoo.data.reading.tables import Table

_ONLY_FUTURES = "and a book holds only futures. Take the row out."
_AN_OPTION = re.compile(r"([\d.,]+ )?((puts?|calls?|options?|swaps?) ?)+", re.IGNORECASE)
"""A remark may speak of a margin call, or of a hedge for options."""
_TESTS: list[tuple[tuple[str, ...], Callable[[str], object], str]] = [
    (
        ("kind", "contract", "market", "description"),
        lambda text: not words.NOT_A_FUTURE.search(text),
        f"is not a future, {_ONLY_FUTURES}",
    ),
    (("strike",), lambda text: not text.strip("0.,"), f"is the strike of an option, {_ONLY_FUTURES}"),
    (
        ("kind",),
        lambda text: set(words.words_in(text)) <= words.FUTURES,
        f"may not be a future, {_ONLY_FUTURES} {IGNORE}",
    ),
    (
        ("contract",),
        lambda text: all(parse_contract(remark) for remark in re.findall(r"\((.*?)\)", text)),
        "has a remark that may change the leg. Give the side or the market a column of its own.",
    ),
    (
        ("description",),
        lambda text: not (is_spread(text) or re.search(r"\bbasis\b", text, re.IGNORECASE)),
        f"describes more than one future. Give each leg its row. {IGNORE}",
    ),
    (("status",), lambda text: text.lower() in words.OPEN, f"may not be held. Take the row out. {IGNORE}"),
    (("closing",), lambda text: text.lower() in ("0", "no", "false"), f"shows a closed trade. Take it out. {IGNORE}"),
    (
        ("remark", "comment"),
        lambda text: not (words.NOT_HELD.match(text) or _AN_OPTION.fullmatch(text)),
        f"suggests that the row is no open future. Take it out. {IGNORE}",
    ),
]
"""For the columns of some roles: what a filled cell must pass, and the complaint."""


def require_open_futures(table: Table, parts: Parts, amounts: np.ndarray) -> None:
    """Refuse a held leg that some column shows to be an option, a swap, closed, or scaled."""
    for roles, passes, complaint in _TESTS:
        for column in (column for role in roles for column in parts[role]):
            is_right = [is_missing(text) or bool(passes(text)) for text in table.texts(column).tolist()]
            require(table, column, (amounts == 0) | is_right, complaint)
    for column in parts["factor"]:
        factors = table.numbers(column)
        is_neutral = np.isnan(factors) | (factors == 1) | (factors == amounts) | (factors == np.sign(amounts))
        require(table, column, is_neutral | (amounts == 0), f"would scale the leg. Scale its amount instead. {IGNORE}")


def require_signed_sales(table: Table, parts: Parts, amounts: np.ndarray) -> None:
    """Where nothing is negative and no column has sides, refuse a row that speaks of a sale."""
    if parts["side"] or parts["short"] or (amounts < 0).any():
        return
    for column in (column for role in ("position", "description", "remark", "comment") for column in parts[role]):
        texts = [text and f"{column.name} {text}" for text in table.texts(column).tolist()]
        is_right = [not words.SOLD.search(text) or "long" in text.lower() for text in texts]
        require(table, column, (amounts == 0) | is_right, f"suggests a sale, but the amount is positive. {IGNORE}")


def require_listed_lots(table: Table, parts: Parts, legs: list[Leg]) -> None:
    """Refuse a leg whose size, exchange or currency is not its market's."""
    for column in parts["size"]:
        for row, (leg, size) in enumerate(zip(legs, table.numbers(column).tolist(), strict=True)):
            if np.isnan(size) or not leg.is_held:
                continue
            market = leg.sized_market(table, row, column)
            if not np.isclose(size, _multipliers(market)).any():
                complaint = f"{size:g} is not the lot of {market.code}, which is {lot_in_words(market)}."
                raise table.fault(row, column, f"{complaint} Use the code that `zoo markets` has for it. {IGNORE}")
    for column in (*parts["venue"], *parts["market"], *parts["description"]):
        venues = list(zip(legs, table.texts(column).tolist(), strict=True))
        is_clear = [bool(leg.market) or not (leg.is_held and is_elsewhere("CL", venue)) for leg, venue in venues]
        require(table, column, is_clear, "cannot be checked, since the leg names no market. Give market= (--market).")
        fits = is_at_home if column in parts["venue"] else lambda code, text: not is_elsewhere(code, text)
        is_right = [not leg.is_held or fits(leg.market, venue) for leg, venue in venues]
        require(table, column, is_right, f"is not the exchange or currency of the leg's market. {IGNORE}")


def _multipliers(market: Market) -> list[float]:
    """Brokers give a lot's size, or the money in one point of the price."""
    sizes = [size for _, size in market.sizes] or [market.facts.size or np.nan]
    points = [worth(units, market) for units in (units_named(market.facts.units), *customary_units(market))]
    return [size * point for size in sizes for point in (1, *points)]
