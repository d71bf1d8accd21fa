"""Which market each contract of the files is in, and which of those to keep."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from zoo.data.contracts import Contract
from zoo.data.markets import DAY, MONTH, Market, known_markets, listed_market, market_code, market_in
from zoo.data.markets.recognition import mentioned_in, qualified
from zoo.data.markets.units import possible_units
from zoo.data.reading.groups import stem
from zoo.data.reading.quotes import Block, markets_of
from zoo.errors import InputError, some

_VENDORS_CODE = " To read a vendor's own code as a market, add it to that market's tickers in the file of ZOO_MARKETS."
_ANOTHER_RULE = 5 * DAY
"""Vendors' expiries of one market differ by a day or two."""


def choose_markets(blocks: list[Block], market: str | None, source: str, notes: list[str]) -> None:
    """Give each of the blocks' contracts its market, or set it aside. The user's `market` never renames a product."""
    _confirm_words(blocks, notes)
    _heed_titles(blocks, market and market_code(market))
    products = markets_of(blocks)
    unnamed = [block for block in blocks if any(item and not item.market for item in block.contracts)]
    hints = list(dict.fromkeys(block.market for block in unnamed))
    if market is None:
        _require_hints(unnamed, source)
        if guessed := [code for code in hints if code in known_markets()]:
            notes.append(
                f"Took the market {some(guessed)} from a title or file name; market= (--market) overrides that."
            )
        wanted = None
    else:
        held = list(dict.fromkeys([*products, *filter(None, hints)]))
        wanted = market.strip().upper() if market.strip().upper() in held else market_code(market)
        if wanted not in held and (products or len(held) > 1):
            advice = "" if set(held) <= known_markets().keys() else _VENDORS_CODE
            raise InputError(f"{source} has no quotes of {market!r}. It holds {some(held)}.{advice}")
        if held and wanted not in held:
            notes.append(f"Read as {wanted}, as asked, though a title or the file's name suggests {held[0]}.")
            for block in unnamed:
                block.market = None
    for block in blocks:
        codes = [(item.market or block.market or wanted) if item else None for item in block.contracts]
        block.contracts = [
            dataclasses.replace(item, market=code) if item and wanted in (None, code) else None
            for item, code in zip(block.contracts, codes, strict=True)
        ]


def _require_hints(unnamed: list[Block], source: str) -> None:
    advice = "Name it with market= (--market): one of `zoo markets`, such as CL, or else a code of your own."
    for code in dict.fromkeys(block.market for block in unnamed):
        if code is None:
            raise InputError(f"{source} does not say which market it holds. {advice}")
        whole = [(block, np.ones(len(block.codes), bool)) for block in unnamed if block.market == code]
        if _contradict(listed_market(code), whole):
            raise InputError(f"{source} suggests the market {code}, but its expiries are another's. {advice}")


def _confirm_words(blocks: list[Block], notes: list[str]) -> None:
    """A word such as GOLD means our market only if the file agrees. Otherwise it is a market of its own."""
    rows: dict[str, list[tuple[Block, np.ndarray]]] = defaultdict(list)
    for block in blocks:
        for word in {item.word for item in block.contracts if item and item.word}:
            is_called = np.array([bool(item and item.word == word) for item in block.contracts])
            rows[word].append((block, is_called[block.codes]))
    meant = {}
    for word, parts in rows.items():
        code = market_in(word, " ".join({block.table.context for block, _ in parts}))
        meant[word] = word if code is None or _contradict(listed_market(code), parts) else code
        if meant[word] == word:
            notes.append(f"Read {word} as a market of its own, since the file does not fit {market_code(word)}.")
    for block in blocks:
        block.contracts = [_renamed(item, meant) for item in block.contracts]


def _heed_titles(blocks: list[Block], wanted: str | None) -> None:
    """Under the title Micro WTI, CL1 is the micro contract. Under London cocoa, CZ23 is not corn."""
    for block in blocks:
        codes = {item.market for item in block.contracts if item and item.market and not item.word}
        if len(codes) != 1 or (code := codes.pop()) == wanted or code not in known_markets():
            continue
        others = mentioned_in(stem(block.table.sheet.file)) if len(code) == 1 else set()
        meant = f"{code}.{min(others)}" if others and code not in others else code
        if block.market and block.market == qualified(code, listed_market(block.market).facts.name):
            meant = block.market
        if meant != code:
            block.contracts = [item and dataclasses.replace(item, market=meant) for item in block.contracts]
            block.table.notes.append(
                f"Read {code} as {meant}, by a title or its name; market= (--market) overrides that."
            )


def _renamed(contract: Contract | None, meant: Mapping[str, str]) -> Contract | None:
    return dataclasses.replace(contract, market=meant[contract.word]) if contract and contract.word else contract


def _contradict(market: Market, parts: list[tuple[Block, np.ndarray]]) -> bool:
    """Whether some rows' expiries are far from the market's, or a little off while their prices are unlike its own."""
    parts = [(block, rows) for block, rows in parts if "expiry" in block.fields]
    if not parts or market.rule is None:
        return False
    stated = np.unique(
        np.concatenate([block.table.optional_dates(block.fields["expiry"])[rows] for block, rows in parts])
    )
    months = stated.astype("datetime64[M]")
    gaps = np.fmin.reduce([abs(market.expiries(months + lead * MONTH) - stated) / DAY for lead in range(-1, 4)])
    if np.isnan(gaps).all():
        return False
    prices = np.concatenate([block.table.try_numbers(block.fields["price"])[0][rows] for block, rows in parts])
    is_at_its_level = bool(set(map(str, possible_units(market, prices))) - set(market.also_quoted_in))
    return bool(np.nanmedian(gaps) > is_at_its_level * _ANOTHER_RULE / DAY)
