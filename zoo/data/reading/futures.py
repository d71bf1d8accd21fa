"""`read_futures`: give each quote its market, delivery month and expiry."""

import dataclasses
from typing import Unpack

import numpy as np
import pandas as pd

from zoo.data.contracts import Contract, delivery_months
from zoo.data.futures import Futures, no_expiries, periods, quotes_frame
from zoo.data.markets import EVERY_MONTH, NO_MONTH, Market, listed_market, preferring
from zoo.data.markets.months import month_letters
from zoo.data.reading.blocks import tables_of
from zoo.data.reading.cells import NoTableError, Sheet
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.groups import notes_of, source_name, without_duplicates
from zoo.data.reading.market_choice import choose_markets
from zoo.data.reading.options import Options
from zoo.data.reading.quotes import Block, markets_of
from zoo.data.reading.shapes import find_blocks, stated_contract
from zoo.data.reading.sheets import read_files
from zoo.data.reading.sources import Source
from zoo.data.reading.stated_expiries import Expiries, with_expiries
from zoo.data.reading.stated_units import StatedUnits, by_market, with_units
from zoo.data.window import DateLike
from zoo.errors import InputError, counted, some


def read_futures(
    source: Source,
    market: str | None = None,
    *,
    deliveries: str | tuple[DateLike | None, DateLike | None] | None = None,
    contract: str | int | None = None,
    expiries: Expiries | None = None,
    units: StatedUnits | None = None,
    **options: Unpack[Options],
) -> Futures:
    """Read futures prices, and label each with its market, delivery month and expiry.

    Args:
        source: a file, folder, pattern or DataFrame, or a list of them.
        market: a code or name such as "CL" or "soybeans". It picks one market of several, or names an unnamed one.
            It never renames a product that the file's codes or columns name.
        deliveries: a range of delivery months to keep, such as "2012-01:2012-12".
        contract: the contract, or the nearby position, of a file that does not say.
        expiries: a table of last trading days, a mapping from delivery month to that day, or a function from a
            monthly `pd.Period` to that day (None for a month that is not listed).
        units: those of the prices, such as "US dollars a bushel" or "$/bbl"; for several markets, by market. Prices
            stay as they are, and results in money allow for their units.
        options: overrides of the reader's guesses: sheet, encoding, delimiter, decimal, date_format, header, roles,
            missing, duplicates and quote_date.

    Returns:
        The quotes. Their `notes` say what the reader set aside or assumed.

    Raises:
        InputError: if the source cannot be read. The message names the place and the cause.
    """
    stated = stated_contract(contract)

    def parse(sheets: list[Sheet]) -> list[Block]:
        return blocks_of(tables_of(sheets, options), stated, required=True)

    notes: list[str] = []
    blocks = [block for part in read_files(source, options, parse, notes) for block in part]
    return label(blocks, market, expiries, units, options, notes).select(deliveries=deliveries)


@preferring(())  # One look at the user's table of markets serves every name.
def blocks_of(tables: list[DatedTable], stated: Contract | None, required: bool) -> list[Block]:
    """The blocks of one file. Where some sheets name contracts, the others hold something else, such as the spot."""
    blocks = [block for table in tables for block in find_blocks(table, stated)]
    blocks = _without_twins([block for block in blocks if not block.continuous] or blocks)
    if required and not blocks:
        raise NoTableError(
            f"{tables[0].sheet.name}: found no contracts, and no single price among the columns "
            f"{some(column.name for column in tables[0].columns)}. Name them with roles= (--role price=NAME, "
            "--role contract=NAME), or use read_series."
        )
    used = {block.table for block in blocks}
    for table in tables:
        if table not in used and any(not block.continuous for block in blocks):
            shared = any(other.sheet is table.sheet for other in used)
            first = table.columns[0].index if table.columns else 0
            place = f"the block from column {first}" if shared else f"the sheet {table.sheet.title!r}"
            blocks[0].table.notes.append(f"Did not use {place}, which names no contract of its own.")
    return blocks


def _without_twins(blocks: list[Block]) -> list[Block]:
    """The name of a file or sheet is its first block's. A second with prices on the same dates is something else."""
    kept: list[Block] = []
    for block in blocks:
        table = block.table
        others = (other.table for other in kept if block.named_by_file and other.named_by_file)
        twins = (other for other in others if other.sheet is table.sheet and other is not table)
        if not any(np.isin(table.dates, other.dates).any() for other in twins):
            kept.append(block)
    return kept


@preferring(())
def label(
    blocks: list[Block],
    market: str | None,
    expiries: Expiries | None,
    units: StatedUnits | None,
    options: Options,
    notes: list[str],
) -> Futures:
    """Join the blocks of all files. `notes` are those on the files as a whole."""
    source = source_name([block.table.sheet.file for block in blocks])
    if market is None and expiries is None:
        blocks = _first_product(blocks, notes)
    choose_markets(blocks, market, source, notes)
    codes = markets_of(blocks)
    rules, findings = with_expiries([listed_market(code) for code in codes], expiries)
    ordered = [rules[code] for code in sorted(codes)]
    parts: list[dict[str, np.ndarray]] = []
    unlabelled: dict[str, InputError] = {}
    by_position = set()
    for block in blocks:
        numbers = np.full(len(block.contracts), -1, np.int16)
        for index, contract in enumerate(block.contracts):
            if contract and (code := contract.market):
                if contract.position and "expiry" not in block.fields:
                    by_position.add(code)
                    if not rules[code].has_expiries:
                        unlabelled[code] = no_expiries(block.table.sheet.name, code)
                        continue
                numbers[index] = ordered.index(rules[code])
        block.table.used.update(column.index for role, column in block.fields.items() if role != "bar")
        if numbers.max() >= 0:
            parts.append(_quotes(block, numbers[block.codes], ordered))
    tables = list(dict.fromkeys(block.table for block in blocks))
    if not parts:
        raise next(iter(unlabelled.values()), InputError(f"{source} has no prices. {' '.join(notes_of(tables))}"))
    if unlabelled:
        notes.append(f"Set aside markets whose expiries are not known: {some(unlabelled)}.")
    columns = parts[0]
    if len(parts) > 1:
        columns = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    for table in tables:
        table.note_unused_columns()
    stated = by_market(units, codes, source)
    for number, code in enumerate(sorted(codes)):
        if rules[code].facts.units or code in stated:
            prices = columns["price"][columns["market"] == number]
            rules[code] = with_units(rules[code], blocks, prices, stated.get(code), notes)
    notes = [*notes_of(tables), *notes, *_notes_on_labels(by_position, rules, findings)]
    if not len(columns["date"]):
        raise InputError(f"{source} has no prices. {' '.join(notes)}".strip())
    if undated := np.unique(columns["market"][np.isnat(columns["expiry"]) & ~np.isnat(columns["delivery"])]).tolist():
        notes.append(
            f"Some expiries of {some(sorted(codes)[index] for index in undated)} are not known; expiries= "
            f"(--expiries) gives them."
        )
    # One integer that sorts by date, market and delivery. An unknown delivery comes first.
    months = np.where(np.isnat(columns["delivery"]), -5000, columns["delivery"].view(np.int64))
    key = (columns["date"].view(np.int64) * len(codes) + columns["market"]) * 20_000 + months
    columns["market"] = pd.Categorical.from_codes(columns["market"], sorted(codes))
    columns["delivery"] = periods(columns["delivery"])
    quotes, dropped = without_duplicates(quotes_frame(**columns), key, "price", options.get("duplicates"))
    quotes["market"] = pd.array(sorted(codes), "str").take(quotes["market"].cat.codes.to_numpy())
    return Futures(
        quotes,
        source,
        (*notes, *dropped),
        _rules=rules,
        _table_findings=tuple(findings),
        _by_position=frozenset(by_position if expiries is None else ()),
    )


def _first_product(blocks: list[Block], notes: list[str]) -> list[Block]:
    """EIA's petroleum workbook has a sheet for each product. Unless asked, it stands for the first, which is WTI."""
    spelt = [block for block in blocks if "future contract" in " ".join(block.fields["price"].labels).lower()]
    first: dict[str, str | None] = {}
    others = [block for block in spelt if first.setdefault(block.table.sheet.file, block.market) != block.market]
    if others:
        products = some(dict.fromkeys(block.market for block in others))
        notes.append(f"Read only the workbook's first product; market= (--market) picks one of {products}.")
    return [block for block in blocks if block not in others]


def _notes_on_labels(by_position: set[str], rules: dict[str, Market], findings: list[pd.DataFrame]) -> list[str]:
    cycles = [
        f"{month_letters(market.months)} for {code}"
        for code, market in rules.items()
        if market.serial_months and code in by_position
    ]
    notes = []
    if cycles:
        notes.append(
            f"Positions count the months {', '.join(cycles)}. If the vendor counts others, list its contracts in "
            "expiries= (--expiries)."
        )
    if subjects := [subject for part in findings for subject in part["subject"]]:
        notes.append(
            f"Set aside {counted(len(subjects), 'row')} of the expiry table with the date of a neighbouring month, "
            f"and followed the market's rule: {some(subjects, 3)}."
        )
    return notes


def _quotes(block: Block, numbers: np.ndarray, markets: list[Market]) -> dict[str, np.ndarray]:
    """A block's priced rows. `numbers` has each row's index into `markets`, or −1 to leave it out."""
    table = block.table
    fields = block.fields
    price = table.numbers(fields["price"], skip=numbers < 0)
    keep = (numbers >= 0) & ~np.isnan(price)
    if len(block.contracts) > 1 and (blank := (numbers >= 0).sum() - keep.sum()):
        table.notes.append(f"Set aside {counted(blank, 'row')} with no value under {fields['price'].name!r}.")
    rows = slice(None) if keep.all() else keep
    dates = table.dates[rows]
    columns = {"date": dates, "market": numbers[rows], "price": price[rows]}
    for role in ("volume", "open_interest"):
        columns[role] = table.numbers(fields[role], skip=~keep)[rows] if role in fields else np.full(len(dates), np.nan)
    stated = table.optional_dates(fields["expiry"])[rows] if "expiry" in fields else np.full(len(dates), block.expiry)
    columns["delivery"] = np.empty(len(dates), "datetime64[M]")
    columns["expiry"] = np.empty_like(stated)
    contracts = [item or Contract(None) for item in block.contracts]
    parts = np.array([(item.month, item.year, item.year_digits, item.position) for item in contracts], np.int32)
    codes = block.codes[rows]
    for number, own in pd.Series(dates).groupby(columns["market"]).indices.items():
        found = _contracts(parts.take(codes[own], axis=0), dates[own], stated[own], markets[number])
        columns["delivery"][own], columns["expiry"][own] = found
    if block.continuous:
        table.notes.append(
            "It is a continuous series, so its contracts are not known; contract= (--contract) states them."
        )
    elif (lost := np.isnat(columns["delivery"])).any():
        table.notes.append(
            f"Set aside the quotes on {counted(len(np.unique(dates[lost])), 'date')} that the expiry table does "
            f"not cover."
        )
        return {name: values[~lost] for name, values in columns.items()}
    return columns


def _contracts(
    parts: np.ndarray, dates: np.ndarray, stated: np.ndarray, market: Market
) -> tuple[np.ndarray, np.ndarray]:
    """The delivery and expiry of one market's quotes, from what their codes and any stated expiries say."""
    month, year, digits, position = parts.T
    known = ~np.isnat(stated)
    # A stated expiry tells the decade better than the date of the quote does.
    delivery = np.where(month > 0, delivery_months(month, year, digits, np.where(known, stated, dates)), NO_MONTH)
    if (by_expiry := (month == 0) & known).any():
        delivery[by_expiry] = _expiring(stated[by_expiry], market)
    if (by_position := (position > 0) & ~by_expiry).any():
        delivery[by_position] = market.nearby(dates[by_position], position[by_position])
    if known.all():
        return delivery, stated
    return delivery, np.where(known, stated, market.with_table(delivery[known], stated[known]).expiries(delivery))


def _expiring(expiries: np.ndarray, market: Market) -> np.ndarray:
    """The contract that expires within a week of each date; in a market without a rule, the date's own month."""
    own = expiries.astype("datetime64[M]")
    if market.serial_months:
        market = dataclasses.replace(market, months=EVERY_MONTH)
    found = market.nearby(expiries - np.timedelta64(7, "D"), 1) if market.has_expiries else own
    return np.where(np.isnat(found), own, found)
