"""`read_futures`: give each quote its market, delivery month and expiry."""

import dataclasses
import datetime
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from zoo.data.contracts import Contract, delivery_months
from zoo.data.futures import Futures, no_expiries, periods, quotes_frame
from zoo.data.markets import known_markets, Market, find_market, market_code
from zoo.data.reading.dated import DatedTable, read_tables
from zoo.data.reading.groups import source_name, without_duplicates
from zoo.data.reading.options import Options
from zoo.data.reading.reference import read_expiries
from zoo.data.reading.shapes import Block, find_blocks, stated_contract
from zoo.data.reading.sources import Source
from zoo.data.window import DateLike, period
from zoo.errors import InputError, counted, some

Expiries: TypeAlias = Source | Mapping[Any, Any] | Callable[[pd.Period], Any]

_NO_MONTH = np.datetime64("NaT", "M")


def read_futures(
    source: Source,
    market: str | None = None,
    *,
    deliveries: str | tuple[DateLike | None, DateLike | None] | None = None,
    contract: str | int | None = None,
    expiries: Expiries | None = None,
    **options: Unpack[Options],
) -> Futures:
    """Read futures prices, and label each with its market, delivery month and expiry.

    Args:
        source: a file, folder, pattern or DataFrame, or a list of them.
        market: a code or name such as "CL" or "soybeans". It picks one market of several, or names an unnamed one.
        deliveries: a range of delivery months to keep, such as "2012-01:2012-12".
        contract: the contract, or the nearby position, of a file that does not say.
        expiries: a table of last trading days, a mapping from delivery month to that day, or a function from a
            monthly `pd.Period` to that day (None for a month that is not listed).
        options: overrides of the reader's guesses: sheet, encoding, delimiter, decimal, date_format, header, roles,
            missing and duplicates.

    Returns:
        The quotes. Their `notes` say what the reader set aside or assumed.

    Raises:
        InputError: if the source cannot be read. The message names the place and the cause.
    """
    stated = stated_contract(contract)
    blocks = [block for tables in read_tables(source, options) for block in blocks_of(tables, stated, required=True)]
    return label(blocks, market, expiries, options).select(deliveries=deliveries)


def blocks_of(tables: list[DatedTable], stated: Contract | None, required: bool) -> list[Block]:
    """The blocks of one file. Where some sheets name contracts, the others hold something else, such as the spot."""
    blocks = [block for table in tables for block in find_blocks(table, stated)]
    blocks = [block for block in blocks if not block.continuous] or blocks
    if required and not blocks:
        raise InputError(
            f"{tables[0].sheet.name}: found no contracts, and no single price among the columns "
            f"{some(column.name for column in tables[0].columns)}. Name them with roles= (--role price=NAME, "
            "--role contract=NAME), or use read_series."
        )
    return blocks


def label(blocks: list[Block], market: str | None, expiries: Expiries | None, options: Options) -> Futures:
    source = source_name([block.table.sheet.file for block in blocks])
    notes: list[str] = []
    names = _market_names(blocks, market, source, notes)
    codes = list(dict.fromkeys(code for code in names.values() if code))
    rules = _with_expiries([find_market(code) for code in codes], expiries)
    ordered = [rules[code] for code in sorted(codes)]
    parts: list[dict[str, np.ndarray]] = []
    unlabelled: dict[str, InputError] = {}
    for block in blocks:
        numbers = np.full(len(block.contracts), -1, np.int16)
        for index, contract in enumerate(block.contracts):
            if contract and (code := names[_own_market(block, contract)]):
                if contract.position and not rules[code].has_expiries and "expiry" not in block.fields:
                    unlabelled[code] = no_expiries(block.table.sheet.name, code)
                else:
                    numbers[index] = ordered.index(rules[code])
        if numbers.max() >= 0:
            parts.append(_quotes(block, numbers[block.codes], ordered))
    if unlabelled and not parts:
        raise next(iter(unlabelled.values()))
    if unlabelled:
        notes.append(f"Set aside markets whose expiries are not known: {some(unlabelled)}.")
    columns = (
        {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])} if parts[1:] else parts[0]
    )
    tables = dict.fromkeys(block.table for block in blocks)
    notes = [f"{table.sheet.name}: {note}" for table in tables for note in dict.fromkeys(table.notes)] + notes
    if not len(columns["date"]):
        raise InputError(f"{source} has no prices. {' '.join(notes)}".strip())
    if undated := np.unique(columns["market"][np.isnat(columns["expiry"]) & ~np.isnat(columns["delivery"])]).tolist():
        notes.append(
            f"Some expiries of {some(sorted(codes)[index] for index in undated)} are not known; expiries= "
            f"(--expiries) gives them."
        )
    months = np.where(np.isnat(columns["delivery"]), -5000, columns["delivery"].view(np.int64))
    key = (columns["date"].view(np.int64) * len(codes) + columns["market"]) * 20_000 + months
    columns |= {
        "market": pd.Categorical.from_codes(columns["market"], sorted(codes)),
        "delivery": periods(columns["delivery"]),
    }
    quotes, dropped = without_duplicates(quotes_frame(**columns), key, "price", options.get("duplicates"))
    quotes["market"] = pd.array(sorted(codes), "str").take(quotes["market"].cat.codes.to_numpy())
    return Futures(quotes, source, (*notes, *dropped), None, rules)


def _own_market(block: Block, contract: Contract) -> tuple[str | None, bool]:
    """The market as the file has it, and whether a contract code says so."""
    return contract.market or block.market, bool(contract.market)


def _market_names(
    blocks: list[Block], market: str | None, source: str, notes: list[str]
) -> dict[tuple[str | None, bool], str | None]:
    """The code under which to keep each market of the files, or None to leave it out."""
    found = list(dict.fromkeys(_own_market(block, item) for block in blocks for item in block.contracts if item))
    named = list(dict.fromkeys(code for code, _ in found if code))
    if market is None:
        if guessed := [code for code, coded in found if not coded and code in known_markets() and known_markets()[code].rule]:
            notes.append(
                f"Took the market {some(guessed)} from a title or file name; market= (--market) overrides that."
            )
        if any(code is None for code, _ in found):
            raise InputError(
                f"{source} does not say which market it holds. Name it with market= (--market), such as CL."
            )
        return {item: item[0] for item in found}
    wanted = market_code(market)
    if wanted in named or not named:
        return {item: wanted if item[0] in (None, wanted) else None for item in found}
    if len(named) > 1 or (named[0] in known_markets() and (named[0], True) in found):
        raise InputError(f"{source} has no quotes of {market!r}. It holds {some(named)}.")
    notes.append(f"Read as {wanted}, as asked, though the file suggests {named[0]}.")
    return dict.fromkeys(found, wanted)


def _with_expiries(markets: list[Market], expiries: Expiries | None) -> dict[str, Market]:
    if expiries is None:
        return {market.code: market for market in markets}
    if callable(expiries):
        function = expiries
        months = pd.period_range("2020-01", "2020-12", freq="M")
        listed = tuple(month.month for month in months if expiries(month) is not None)

        def rule(deliveries: np.ndarray, calendar: np.busdaycalendar) -> np.ndarray:
            days = [function(month) for month in periods(deliveries)]
            return np.array([None if pd.isna(day) else _rule_day(day) for day in days], "datetime64[D]")

        return {
            market.code: dataclasses.replace(market, rule=rule, table=None, months=listed or market.months)
            for market in markets
        }
    if isinstance(expiries, Mapping):
        expiries = pd.DataFrame({"delivery": list(map(str, expiries)), "expiry": list(expiries.values())})
    table = read_expiries(expiries)
    if table["market"].notna().all() and not table["market"].isin([market.code for market in markets]).any():
        raise InputError(
            f"The expiry table is for {some(table['market'].unique())}, and the prices are of "
            f"{some(market.code for market in markets)}. market= (--market) names the prices' market."
        )
    rules = {}
    for market in markets:
        rows = table[table["market"].isna() | (table["market"] == market.code)]
        if (twice := rows["delivery"].duplicated()).any():
            raise InputError(
                f"The expiry table has different dates for {market.code} {rows['delivery'][twice].iloc[0]}."
            )
        rules[market.code] = market.with_table(rows["delivery"].dt.start_time, rows["expiry"])
    return rules


def _rule_day(day: Any) -> datetime.date:
    found = period(day, "The result of the expiry rule")
    if found.freqstr != "D":
        raise InputError(f"The expiry rule must return a day, not {day!r}.")
    return found.start_time.date()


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
    for number, market in enumerate(markets):
        own = np.flatnonzero(columns["market"] == number)
        columns["delivery"][own], columns["expiry"][own] = _contracts(
            parts[codes[own]], dates[own], stated[own], market
        )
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
    delivery = np.where(month > 0, delivery_months(month, year, digits, np.where(known, stated, dates)), _NO_MONTH)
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
    found = market.nearby(expiries - np.timedelta64(7, "D"), 1) if market.has_expiries else own
    return np.where(np.isnat(found), own, found)
