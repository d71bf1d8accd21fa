"""Tables whose cells name the contracts."""

import dataclasses
import re

import numpy as np

from zoo.data.contracts import Contract, is_spread, month_number, parse_columns, parse_contract
from zoo.data.markets import MONTH_CODES, find_market, market_code, month_of_year
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import distinct
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.numbers import is_missing
from zoo.data.reading.quotes import Block, continuous_ticker, market_hint
from zoo.data.reading.tables import Column
from zoo.errors import counted

_YEARS = ("deliveryyear", "contractyear", "expiryyear", "year")
_MONTHS = ("deliverymonth", "contractmonth", "expirymonth", "month")
_CONTRACT_WORDS = re.compile("contract|symbol|ticker|delivery")
_PRICE_WORDS = re.compile("price|settle|close")


def paired_blocks(table: DatedTable) -> list[Block]:
    """Several prices in a row, each beside its contract: CARRY and CARRY_CONTRACT, or price 2 and symbol 2."""
    by_key = {vocabulary.key(column.name): column for column in table.columns}
    naming = {_CONTRACT_WORDS.sub("", key): column for key, column in by_key.items() if _CONTRACT_WORDS.search(key)}
    prices = {_PRICE_WORDS.sub("", key): column for key, column in by_key.items() if _PRICE_WORDS.search(key)} | by_key
    blocks = []
    for subject, column in naming.items():
        if subject and subject in prices:
            codes, texts = distinct(table.cells(column))
            contracts = parse_columns(texts, table.dates.min())
            if any(item and item.month for item in contracts):
                _check_symbols(table, column, codes, texts, contracts, prices[subject])
                table.used.add(column.index)
                blocks.append(Block(table, {"price": prices[subject]}, contracts, codes, market_hint(table, [])))
    return blocks


def long_block(table: DatedTable, fields: dict[str, Column], deliveries: list[Column]) -> Block | None:
    """A table with one row for each date and contract."""
    chosen = (table.options.get("roles") or {}).get("contract")
    symbols = [table.named(chosen)] if chosen else table.with_role("contract")
    months = [column for column in table.columns if vocabulary.key(column.name) in _MONTHS and column not in symbols]
    markets = table.find("market")
    for column in (*symbols, *deliveries, *months, table.find("position")):
        if column is None:
            continue
        codes, texts = distinct(table.cells(column))
        if vocabulary.key(column.name) in _MONTHS:
            codes, texts = _with_years(table, column, codes, texts)
            if column in months and _restates_dates(table, codes, texts):
                continue
        counting = column.role[0] == "position" or all(text.isdigit() and len(text) < 3 for text in texts)
        contracts = (
            [parse_contract(text, nearby=True) for text in texts]
            if counting
            else parse_columns(texts, table.dates.min())
        )
        if any(contracts):
            _check_symbols(table, column, codes, texts, contracts, fields["price"])
            table.used.add(column.index)
            break
        if column in symbols and any(texts):
            # A symbol that names no contract names the market.
            markets = markets or column
    else:
        if markets is None:
            return None
        codes = np.zeros(len(table.dates), np.int32)
        contracts = [Contract(None)]
    if markets is None and not any(item and item.market for item in contracts):
        markets = next((other for other in symbols if other is not column), None)
    if markets is not None:
        table.used.add(markets.index)
        market_codes, texts = distinct(table.cells(markets))
        names = [_market_named(text, markets) for text in texts]
        pairs, codes = np.unique(market_codes.astype(np.int64) * len(contracts) + codes, return_inverse=True)
        contracts = [_in_market(contracts[pair % len(contracts)], names[pair // len(contracts)]) for pair in pairs]
    return Block(table, fields, contracts, codes, market_hint(table, []))


def _with_years(table: DatedTable, column: Column, codes: np.ndarray, texts: list[str]) -> tuple[np.ndarray, list[str]]:
    """Join bare months to the years in another column. Without one, only 1, 2, 3 and so on pass, as positions."""
    numbers = {month_number(_whole(text)) for text in texts if not is_missing(text)}
    if None in numbers:
        return codes, texts
    texts = list(map(_whole, texts))
    if year := table.keyed(*_YEARS):
        table.used.add(year.index)
        year_codes, years = distinct(table.cells(year))
        pairs, codes = np.unique(year_codes.astype(np.int64) * len(texts) + codes, return_inverse=True)
        parts = ((month_number(texts[pair % len(texts)]), years[pair // len(texts)]) for pair in pairs)
        return codes, [f"{MONTH_CODES[month - 1]}{_whole(year)}" if month else "" for month, year in parts]
    counting = numbers == set(range(1, len(numbers) + 1)) and all(map(str.isdigit, filter(None, texts)))
    symbols = [other for other in table.columns if other.role[0] == "contract" and other is not column]
    coded = any(parse_contract(text) for other in symbols for text in table.opening(other))
    if not (counting or coded or _restates_dates(table, codes, texts)):
        raise table.fault(0, column, "the delivery month has no year. Add a column named Year, or use contract codes.")
    return codes, texts if counting and not coded else [""] * len(texts)


def _whole(text: str) -> str:
    """pandas writes a column of whole numbers with a gap in it as 2016.0."""
    return text.removesuffix(".0")


def _restates_dates(table: DatedTable, codes: np.ndarray, texts: list[str]) -> bool:
    """Whether a column of months only repeats the month of each quote, as a spreadsheet's helper column does."""
    months = [month_number(text) or getattr(parse_contract(text), "month", 0) for text in texts]
    return bool((np.array(months)[codes] == month_of_year(table.dates)).all())


def _market_named(text: str, column: Column) -> str | None:
    if is_missing(text):
        return None
    if vocabulary.key(column.name) == "productsymbol":
        # In CME's own files, CL1 is a product of its own, and CT is not ICE's cotton.
        exchange = find_market(text).facts.exchange
        return market_code(text) if exchange in ("", "CBOT", "CME", "COMEX", "NYMEX") else f"{text.upper()}.CME"
    coded = parse_contract(text)
    return (coded and coded.market) or continuous_ticker(text) or market_code(text)


def _in_market(contract: Contract | None, market: str | None) -> Contract | None:
    return contract and dataclasses.replace(contract, market=contract.market or market)


def _check_symbols(
    table: DatedTable,
    column: Column,
    codes: np.ndarray,
    texts: list[str],
    contracts: list[Contract | None],
    price: Column,
) -> None:
    spreads = np.array([found is None and is_spread(text) for text, found in zip(texts, contracts, strict=True)])
    if spreads.any():
        table.notes.append(
            f"Set aside {counted(spreads[codes].sum(), 'row')} of spreads, such as {texts[spreads.argmax()]!r}."
        )
    unread = np.array([found is None for found in contracts]) & ~spreads
    if unread.any() and (rows := unread[codes] & ~np.isnan(table.try_numbers(price)[0])).any():
        row = int(rows.argmax())
        raise table.fault(
            row, column, f"{texts[codes[row]][:40]!r} is not a contract code such as CLZ12, 2012-12 or Dec 12."
        )
