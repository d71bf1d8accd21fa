"""Tables whose cells name the contracts."""

import re
from collections import Counter

import numpy as np

from zoo.data.contracts import Contract, is_spread, is_strip, month_code, month_number, parse_columns, parse_contract
from zoo.data.markets import DAY, month_of_year
from zoo.data.reading import products, vocabulary
from zoo.data.reading.cells import paired
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.numbers import is_missing
from zoo.data.reading.products import Contracts
from zoo.data.reading.quotes import Block, market_hint, no_strips
from zoo.data.reading.tables import Column
from zoo.errors import counted

_CONTRACT_WORDS = re.compile("contract|symbol|ticker|delivery")
_PRICE_WORDS = re.compile("price|settle|close")
_OTHER_ROWS = {"spreads": is_spread, "strips": is_strip, "totals": vocabulary.is_total}


def paired_blocks(table: DatedTable) -> list[Block]:
    """Several prices in a row, each beside its contract: CARRY and CARRY_CONTRACT, or price 2 and symbol 2."""
    by_key = {vocabulary.key(column.name): column for column in table.columns}
    naming = {_CONTRACT_WORDS.sub("", key): column for key, column in by_key.items() if _CONTRACT_WORDS.search(key)}
    prices = {_PRICE_WORDS.sub("", key): column for key, column in by_key.items() if _PRICE_WORDS.search(key)} | by_key
    blocks = []
    for subject, column in naming.items():
        if subject and subject in prices:
            codes, texts = table.distinct(column)
            contracts = parse_columns(texts, table.dates.min())
            if any(item and item.month for item in contracts):
                _check_symbols(table, column, codes, texts, contracts, prices[subject])
                table.used.add(column.index)
                blocks.append(Block(table, {"price": prices[subject]}, contracts, codes, market_hint(table, [])))
    return blocks


def keep_monthly_futures(table: DatedTable) -> None:
    """An exchange's file has options too, and a power exchange's has days, quarters and years."""
    is_option = np.zeros(len(table.rows), bool)
    if strike := table.keyed(*vocabulary.STRIKES):
        is_option |= np.nan_to_num(table.try_numbers(strike)[0]) != 0
    if kind := table.keyed(*vocabulary.OPTION_TYPES):
        codes, texts = table.distinct(kind)
        is_option |= np.array(list(map(vocabulary.marks_an_option, texts)))[codes]
    if is_option.all():
        raise table.fault(0, strike or kind, "every row is an option. Read those with read_options.")
    table.set_aside(is_option, "options")
    start, end = table.keyed(*vocabulary.DELIVERY_STARTS), table.keyed(*vocabulary.DELIVERY_ENDS)
    if start and end:
        first, last = table.optional_dates(start), table.optional_dates(end)
        # Grain is delivered in the first half of its month, and gas until the morning after it.
        length = last - first
        is_other = (first - _month_begun(first) > 4 * DAY) | (length < 9 * DAY) | (length > 35 * DAY)
        if is_other.all():
            raise no_strips(table, f"delivery from {first[0]} to {last[0]}")
        table.set_aside(is_other, "strips and other periods than a month")


def _month_begun(days: np.ndarray) -> np.ndarray:
    """By the clock of UTC, Europe's months begin on the evening before."""
    return (days + DAY).astype("datetime64[M]")


def long_block(table: DatedTable, fields: dict[str, Column], deliveries: list[Column]) -> Block | None:
    """A table with one row for each date and contract."""
    chosen = table.roles.get("contract")
    symbols = [table.named(chosen)] if chosen else table.with_role("contract")
    months = [item for item in table.columns if vocabulary.key(item.name) in vocabulary.MONTHS and item not in symbols]
    markets = table.find("market")
    coded = markets if markets and any(map(_names_a_period, table.opening(markets))) else None
    start = table.keyed(*vocabulary.DELIVERY_STARTS) if table.keyed(*vocabulary.DELIVERY_ENDS) else None
    for column in filter(None, (*symbols, *deliveries, *months, coded, start, table.find("position"))):
        codes, texts = _as_codes(table, column)
        if column in months and _restates_dates(table, codes, texts):
            continue
        counting = column.role[0] == "position" or all(text.isdigit() and len(text) < 3 for text in texts)
        if counting:
            contracts = [parse_contract(text, nearby=True) for text in texts]
        else:
            contracts = parse_columns(texts, table.dates.min())
        if any(contracts):
            _check_symbols(table, column, codes, texts, contracts, fields["price"])
            table.used.add(column.index)
            break
        if any(texts) and all(map(is_strip, filter(None, texts))):
            raise no_strips(table, repr(max(texts)))
        if column in symbols and any(texts):
            # A symbol that names no contract names the market.
            markets = markets or column
    else:
        if markets is None:
            return None
        column = markets
        codes, texts = table.distinct(markets)
        contracts = products.months_in(texts)
        if any(contracts):
            _check_symbols(table, column, codes, texts, contracts, fields["price"])
        else:
            codes, contracts = np.zeros_like(codes), [Contract(None)]
    if markets is None and not any(item and item.market for item in contracts):
        markets = next((other for other in symbols if other is not column), None) or products.unlisted_column(table)
    if markets is not None:
        periods = codes if any(item and item.month for item in contracts) else None
        periods = table.distinct(fields["expiry"])[0] if "expiry" in fields else periods
        codes, contracts = products.with_products(table, markets, codes, contracts, periods)
    if days := table.keyed("contractday", "mmy"):
        codes, contracts = _without_daily(table, days, codes, contracts)
    codes, contracts = products.at_their_venues(table, codes, contracts)
    return Block(table, fields, contracts, codes, market_hint(table, []))


def _names_a_period(text: str) -> bool:
    """As FXBM APR21 does. A product's own code may look like a contract, but has no space."""
    return " " in text and (is_strip(text) or bool(getattr(parse_contract(text), "month", 0)))


def _as_codes(table: DatedTable, column: Column) -> tuple[np.ndarray, list[str]]:
    """A column's distinct cells, rewritten as contract codes where only its name tells what they mean."""
    key = vocabulary.key(column.name)
    codes, texts = table.distinct(column)
    if key in vocabulary.DELIVERY_STARTS:
        months, codes = np.unique(_month_begun(table.optional_dates(column)), return_inverse=True)
        return codes, months.astype(str).tolist()
    if key == "mmy":  # A clearing house's month, or day.
        return codes, [_digits(text)[:6] for text in texts]
    if key == "contrdate":  # Datastream's month and year.
        digits = (_whole(text).zfill(4) for text in texts)
        return codes, [month_code(month_number(text[:2]), text[2:]) for text in digits]
    return _with_years(table, column, codes, texts) if key in vocabulary.MONTHS else (codes, texts)


def _with_years(table: DatedTable, column: Column, codes: np.ndarray, texts: list[str]) -> tuple[np.ndarray, list[str]]:
    """Join bare months to the years in another column. Without one, only 1, 2, 3 and so on pass, as positions."""
    numbers = {month_number(_whole(text)) for text in texts if not is_missing(text)}
    if None in numbers:
        return codes, texts
    texts = list(map(_whole, texts))
    if year := table.keyed(*vocabulary.YEARS):
        table.used.add(year.index)
        year_codes, years = table.distinct(year)
        codes, pairs = paired(codes, year_codes)
        return codes, [month_code(month_number(texts[month]), _whole(years[year])) for month, year in pairs]
    counting = numbers == set(range(1, len(numbers) + 1)) and all(map(str.isdigit, filter(None, texts)))
    symbols = [other for other in table.columns if other.role[0] == "contract" and other is not column]
    coded = any(parse_contract(text) for other in symbols for text in table.opening(other))
    if not (counting or coded or _restates_dates(table, codes, texts)):
        raise table.fault(0, column, "the delivery month has no year. Add a column named Year, or use contract codes.")
    return codes, texts if counting and not coded else [""] * len(texts)


def _digits(text: str) -> str:
    """A spreadsheet may write 202307 as 202,307."""
    return re.sub(r"\D", "", _whole(text))


def _whole(text: str) -> str:
    """pandas writes a column of whole numbers with a gap in it as 2016.0."""
    return text.removesuffix(".0")


def _restates_dates(table: DatedTable, codes: np.ndarray, texts: list[str]) -> bool:
    """Whether a column of months only repeats the month of each quote, as a spreadsheet's helper column does."""
    months = [month_number(text) or getattr(parse_contract(text), "month", 0) for text in texts]
    return bool((np.array(months)[codes] == month_of_year(table.dates)).all())


def _without_daily(
    table: DatedTable, column: Column, codes: np.ndarray, contracts: Contracts
) -> tuple[np.ndarray, Contracts]:
    """A contract that is named by a day stands for its month, unless its product has others in that month."""
    day_codes, days = table.distinct(column)
    codes, pairs = paired(codes, day_codes)
    in_month = Counter(contracts[own] for own, _ in pairs)
    is_daily = [
        len(_digits(days[day])) not in (0, len("202305")) and in_month[contracts[own]] > 1 for own, day in pairs
    ]
    if count := np.array(is_daily)[codes].sum():
        table.notes.append(f"Set aside {counted(count, 'row')} of contracts for single days.")
    return codes, [None if daily else contracts[own] for (own, _), daily in zip(pairs, is_daily, strict=True)]


def _check_symbols(
    table: DatedTable, column: Column, codes: np.ndarray, texts: list[str], contracts: Contracts, price: Column
) -> None:
    unread = np.array([found is None for found in contracts])
    for kind, is_of_kind in _OTHER_ROWS.items():
        others = np.array([is_unread and is_of_kind(text) for text, is_unread in zip(texts, unread, strict=True)])
        if others.any():
            count = counted(others[codes].sum(), "row")
            table.notes.append(f"Set aside {count} of {kind}, such as {texts[others.argmax()]!r}.")
        unread &= ~others
    if unread.any() and (rows := unread[codes] & ~np.isnan(table.try_numbers(price)[0])).any():
        row = int(rows.argmax())
        raise table.fault(
            row, column, f"{texts[codes[row]][:40]!r} is not a contract code such as CLZ12, 2012-12 or Dec 12."
        )
