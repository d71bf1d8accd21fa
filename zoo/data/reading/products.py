"""The product of each row of a long table, from its columns of products, exchanges and currencies."""

import dataclasses
import re

import numpy as np

from zoo.data.contracts import MONTH_NAMES, Contract, in_market, parse_contract
from zoo.data.markets import known_markets, market_code
from zoo.data.markets.recognition import is_at_home, is_elsewhere, is_venue, qualified
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import paired
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.numbers import is_missing, is_number
from zoo.data.reading.quotes import continuous_ticker
from zoo.data.reading.tables import Column

Contracts = list[Contract | None]

_MONTH_IN_NAME = re.compile(rf"(?:{'|'.join(MONTH_NAMES).upper()})[ -]?\d\d(?:\d\d)?(?!\d)")
_PERIOD_IN_NAME = re.compile(rf"{_MONTH_IN_NAME.pattern}|\d\d[-/]?\d\d+")
_PRODUCT_LABEL = re.compile(r"produ[ck]t|commodit|root|underlying|^name$")
_NO_PRODUCT = ("fut", "future", "futures", "futcom")


def unlisted_column(table: DatedTable) -> Column | None:
    """One whose label has a word such as Product, and whose cells name several things, or a market of ours."""
    for column in table.columns:
        if not column.role[0] and _PRODUCT_LABEL.search(vocabulary.key(column.name)):
            names = [name for name in table.distinct(column)[1] if _is_a_product(name) and not is_number(name)]
            if names[1:] or (names and market_code(names[0]) in known_markets()):
                return column
    return None


def _is_a_product(name: str) -> bool:
    return not (is_missing(name) or is_venue(name) or name.lower() in _NO_PRODUCT)


def months_in(names: list[str]) -> Contracts:
    """The delivery within each name, such as FTB M Sep-23."""
    return [parse_contract(found[0]) if (found := _MONTH_IN_NAME.search(name.upper())) else None for name in names]


def with_products(
    table: DatedTable, column: Column, codes: np.ndarray, contracts: Contracts, periods: np.ndarray | None
) -> tuple[np.ndarray, Contracts]:
    """Each row's index into the contracts, and those with their markets. `periods` tells the rows' contracts apart."""
    name_codes, names = table.distinct(column)
    if not any(map(_is_a_product, names)):
        return codes, contracts
    table.used.add(column.index)
    has_periods = any(_PERIOD_IN_NAME.search(name.upper()) for name in names)
    if has_periods and periods is not None and len(paired(name_codes, periods)[1]) == len(names):
        # Each name belongs to one contract, as NCL0421 does, so the product is what is left without the period.
        names = [
            name if parse_contract(name) else _PERIOD_IN_NAME.sub("", name.upper()).strip(" -_/") for name in names
        ]
    codes, pairs = paired(codes, name_codes)
    return codes, [_in_product(contracts[own], names[product], column) for own, product in pairs]


def _in_product(contract: Contract | None, name: str, column: Column) -> Contract | None:
    if contract is None or is_missing(name):
        return contract
    if contract.market:
        # Vendors put a small contract under the code of the full one, whose prices it has.
        sized = contract.market in known_markets() and not contract.word and qualified(contract.market, name)
        return dataclasses.replace(contract, market=sized) if sized else contract
    if vocabulary.key(column.name) == "productsymbol" and " " not in name:
        # In CME's own files, CL1 is a product of its own, and CT is not ICE's cotton.
        contract = in_market(contract, name)
        return _of_its_own(contract, "CME") if is_elsewhere(contract.market or "", "CME") else contract
    if vocabulary.key(column.name) != "sym" and (coded := parse_contract(name)) and coded.market:
        return dataclasses.replace(contract, market=coded.market, word=coded.word)
    return in_market(contract, continuous_ticker(name) or name)


def at_their_venues(table: DatedTable, codes: np.ndarray, contracts: Contracts) -> tuple[np.ndarray, Contracts]:
    """A ticker of ours is another market on another exchange, or in another currency."""
    for column in filter(None, (table.keyed(*vocabulary.EXCHANGES), table.keyed(*vocabulary.CURRENCIES))):
        venue_codes, venues = table.distinct(column)
        codes, pairs = paired(codes, venue_codes)
        placed = [(contracts[own], venues[place]) for own, place in pairs]
        contracts = [
            _of_its_own(item, venue) if item and item.market and not is_at_home(item.market, venue) else item
            for item, venue in placed
        ]
    return codes, contracts


def _of_its_own(contract: Contract, venue: str) -> Contract:
    return dataclasses.replace(contract, market=contract.word or f"{contract.market}.{venue.upper()}", word="")
