"""The units of each market's prices: by the user's word, by what the files say, or by the prices' level."""

import dataclasses
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from zoo.data.markets import Market, market_code
from zoo.data.markets.units import (
    Units,
    quantity_named,
    units_in,
    units_named,
    with_known_units,
    with_stated_units,
    worth,
)
from zoo.data.reading import vocabulary
from zoo.data.reading.quotes import Block
from zoo.errors import InputError, some

StatedUnits: TypeAlias = str | Mapping[str, str]


def by_market(units: StatedUnits | None, codes: list[str], source: str) -> dict[str, str]:
    if not isinstance(units, Mapping):
        if units and len(codes) > 1:
            raise InputError(f"{source} holds {some(codes)}. Give units= by market (--units MARKET=UNITS).")
        return {codes[0]: units} if units else {}
    stated = {name if name in codes else market_code(name): text for name, text in units.items()}
    if others := stated.keys() - set(codes):
        raise InputError(f"units= names {some(sorted(others))}, and {source} holds {some(codes)}.")
    return stated


def with_units(market: Market, blocks: list[Block], prices: np.ndarray, stated: str | None, notes: list[str]) -> Market:
    """Doubtful units get a note here, and are refused once a result is in money."""
    if stated:
        return with_stated_units(market, stated)
    usual = units_named(market.facts.units)
    # Another currency without a quantity stays so, and gives no money: wheat in euros is seldom by the bushel.
    labelled = {units for units in _labelled(market.code, blocks) if units.quantity or units.currency != usual.currency}
    # Vendors write USD over prices in cents, so only the level tells those apart.
    kinds = {(units.currency, units.quantity) for units in labelled}
    if len(kinds) > 1:
        found = some(sorted(map(str, labelled)))
        raise InputError(f"The prices of {market.code} are labelled {found}. State their units with units= (--units).")
    if kinds - {(usual.currency, usual.quantity)}:
        market = dataclasses.replace(market, quoted_in=str(min(labelled)))
    try:
        market = with_known_units(market, prices)
    except InputError as error:
        notes.append(str(error))
    if market.quoted_in not in ("", market.facts.units):
        is_of_use = not np.isnan(worth(units_named(market.quoted_in), market))
        outcome = "results in money allow for that" if is_of_use else "so they give no results in money"
        notes.append(f"The prices of {market.code} are in {market.quoted_in}, and {outcome}.")
    return market


def _labelled(code: str, blocks: list[Block]) -> set[Units]:
    """In each of the market's blocks, what the price's label says; or else columns of units; or else the titles."""
    found: set[Units] = set()
    shared = {block.table for block in blocks if any(item and item.market != code for item in block.contracts)}
    for block in blocks:
        is_own = np.array([bool(item and item.market == code) for item in block.contracts])
        if is_own.any():
            titles = [] if block.table in shared else block.table.titles[:3]
            sources = (block.fields["price"].labels, _in_columns(block, is_own), titles)
            found |= next(filter(None, (set(filter(None, map(units_in, texts))) for texts in sources)), set())
    return found


def _in_columns(block: Block, is_own: np.ndarray) -> list[str]:
    """Such as USD/MT, in one column or in two."""
    cells = []
    for column in filter(None, map(block.table.keyed, vocabulary.CURRENCIES + vocabulary.UNITS)):
        codes, texts = block.table.distinct(column)
        cells.append([texts[index] for index in np.unique(codes[is_own[block.codes]])])
    joined = [f"{money}/{unit}" for money in cells[0] for unit in cells[-1] if quantity_named(unit)] if cells else []
    return joined + [text for texts in cells for text in texts if units_in(text)]
