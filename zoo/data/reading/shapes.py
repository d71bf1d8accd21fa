"""Find the contracts in a table: in a column, in the header, or in the name of the file."""

import re
from dataclasses import dataclass

import numpy as np

from zoo.data.contracts import (
    MONTH_CODES,
    Contract,
    contract_in_name,
    is_spread,
    month_number,
    parse_columns,
    parse_contract,
)
from zoo.data.markets import known_markets, NO_DAY, market_code, market_in, month_of_year
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import distinct
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.dates import AmbiguousDatesError, parse_dates, readings
from zoo.data.reading.groups import Group, group_columns, stem
from zoo.data.reading.numbers import is_missing, is_number
from zoo.data.reading.tables import Column
from zoo.errors import InputError, counted, some

_YEARS = ("deliveryyear", "contractyear", "expiryyear", "year")
_MONTHS = ("deliverymonth", "contractmonth", "expirymonth", "month")


@dataclass
class Block:
    """Columns of one table, and the contract of each row. A contract with no month or position is unknown."""

    table: DatedTable
    fields: dict[str, Column]
    contracts: list[Contract | None]
    """None marks rows to set aside."""
    codes: np.ndarray
    """Each row's index into `contracts`."""
    market: str | None = None
    """The market that titles or the file name mention, for contracts that name none."""
    expiry: np.datetime64 = NO_DAY
    """The last trading day, where a header row has it."""

    @property
    def continuous(self) -> bool:
        return "expiry" not in self.fields and not any(
            item and (item.month or item.position) for item in self.contracts
        )


def find_blocks(table: DatedTable, stated: Contract | None) -> list[Block]:
    fields = {role: column for role in ("price", "volume", "open_interest", "expiry") if (column := table.find(role))}
    if "open_interest" in fields and vocabulary.key(fields["open_interest"].name).startswith(("prev", "prior")):
        table.notes.append("Open interest is the previous day's, as the file has it.")
    deliveries = [fields.pop("expiry")] if "expiry" in fields and _holds_months(table, fields["expiry"]) else []
    if "expiry" in fields and table.find("contract") and _holds_durations(table, fields["expiry"]):
        table.notes.append(f"Set aside the column {fields.pop('expiry').name!r}, which holds no dates.")
    if stated is not None:
        _check_single_contract(table)
    elif "price" in fields and (block := _long(table, fields, deliveries)):
        return [block]
    groups = [Group([], fields)] if "price" in (table.options.get("roles") or {}) else group_columns(table)
    same = np.zeros(len(table.dates), np.int32)
    named = parse_columns([group.labels[0] if group.labels else "" for group in groups])
    contracts = [
        found or next(filter(None, map(parse_contract, group.labels[1:])), None)
        for group, found in zip(groups, named, strict=True)
    ]
    # Among many other names, one that looks like a contract is a coincidence.
    if stated is None and any(contracts) and 2 * sum(map(bool, contracts)) >= len(groups) - 1:
        if others := [group.fields["price"].name for group, found in zip(groups, contracts, strict=True) if not found]:
            table.notes.append(
                f"Set aside {counted(len(others), 'column')} naming no contract: {some(map(repr, others))}."
            )
        return [
            Block(table, group.fields, [found], same, _market_hint(table, group.labels), day if found.month else NO_DAY)
            for group, found, day in zip(groups, contracts, _header_expiries(table, groups), strict=True)
            if found
        ]
    tickers = [group for group in groups if group.labels and _ticker(group.labels[0])]
    if tickers and stated is None:
        return [Block(table, group.fields, [Contract(_ticker(group.labels[0]))], same) for group in tickers]
    only = [group for group in groups if not group.labels and group.fields["price"].role[0]] or groups
    if len(only) != 1:
        return []
    contract = stated or contract_in_name(table.sheet.title) or contract_in_name(stem(table.sheet.file))
    if contract and contract.position and not stated:
        table.notes.append(
            f"Took the position {contract.position} from its name; contract= (--contract) overrides that."
        )
    contract = contract or next(
        (found for title in table.titles if (found := parse_contract(title)) and found.market), None
    )
    fields = only[0].fields | {
        role: column
        for role, column in fields.items()
        if role in (table.options.get("roles") or {}) or role == "expiry"
    }
    return [Block(table, fields, [contract or Contract(None)], same, _market_hint(table, only[0].labels))]


def _header_expiries(table: DatedTable, groups: list[Group]) -> np.ndarray:
    """Each group's date in a header row named Expiry or the like."""
    if "expiry" not in table.header_roles:
        return np.full(len(groups), NO_DAY)
    texts = [group.fields["price"].labels[table.header_roles.index("expiry")] for group in groups]
    try:
        return parse_dates(["" if parse_contract(text) else text for text in texts], table.options.get("date_format"))
    except AmbiguousDatesError as error:
        raise InputError(f"{table.sheet.name}, in the row of expiries: {error}") from None


def _holds_months(table: DatedTable, column: Column) -> bool:
    """Whether a column named like an expiry has delivery months, such as Dec 12, and not days."""
    cells = table.cells(column)
    for part in (cells[:20], cells):
        texts = [text for text in distinct(part)[1] if not is_missing(text)]
        if not all((found := parse_contract(text)) and found.month for text in texts):
            return False
    # One contract may well expire on the first of a month.
    return len(texts) > 1 or not any(re.match(r"\d{4}-\d\d-01", text) for text in texts)


def _holds_durations(table: DatedTable, column: Column) -> bool:
    """Whether a column named like an expiry has the days or years that are left."""
    return all(is_number(text) for text in table.opening(column)) and not all(map(readings, table.opening(column)))


def _check_single_contract(table: DatedTable) -> None:
    column = table.find("contract")
    if column and len(np.unique(table.dates)) < len(table.dates) and len(distinct(table.cells(column))[1]) > 1:
        raise InputError(
            f"{table.sheet.name} has several contracts a day under {column.name!r}, and contract= (--contract) "
            "would give them all one name. Choose among them with deliveries= (--deliveries)."
        )


def _ticker(text: str) -> str | None:
    """The market of a continuous ticker such as ZC=F."""
    found = re.fullmatch(r"([A-Za-z]{1,4})=[Ff]", text)
    return market_code(found[1]) if found else None


def _market_hint(table: DatedTable, labels: list[str]) -> str | None:
    for texts in (labels, [table.sheet.title], table.titles[:3], [stem(table.sheet.file)]):
        if found := market_in(" ".join(texts)):
            return found
        if texts is labels and re.search(r"[A-Za-z]{4} .*futures? contract", " ".join(labels), re.IGNORECASE):
            # The label describes its product, and it is none that we know.
            return re.sub(r" futures? contract.*", "", max(labels, key=len), flags=re.IGNORECASE).upper()
    first = market_code(re.split(r"[^A-Za-z]", stem(table.sheet.file))[0])
    return first if first in known_markets() and len(first) > 1 else None


def _long(table: DatedTable, fields: dict[str, Column], deliveries: list[Column]) -> Block | None:
    """A table with one row for each date and contract."""
    chosen = (table.options.get("roles") or {}).get("contract")
    symbols = (
        [table.named(chosen)]
        if chosen
        else sorted(
            (column for column in table.columns if column.role[0] == "contract"), key=lambda column: column.role[1]
        )
    )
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
        contracts = [parse_contract(text, nearby=True) for text in texts] if counting else parse_columns(texts)
        if any(contracts):
            _check_symbols(table, column, codes, texts, contracts, fields["price"])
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
        market_codes, names = distinct(table.cells(markets))
        pairs, codes = np.unique(market_codes.astype(np.int64) * len(contracts) + codes, return_inverse=True)
        contracts = [_in_market(contracts[pair % len(contracts)], names[pair // len(contracts)]) for pair in pairs]
    return Block(table, fields, contracts, codes, _market_hint(table, []))


def _with_years(table: DatedTable, column: Column, codes: np.ndarray, texts: list[str]) -> tuple[np.ndarray, list[str]]:
    """Join bare months to the years in another column. Without one, only 1, 2, 3 and so on pass, as positions."""
    numbers = {month_number(text) for text in texts if not is_missing(text)}
    if None in numbers:
        return codes, texts
    if year := table.keyed(*_YEARS):
        year_codes, years = distinct(table.cells(year))
        pairs, codes = np.unique(year_codes.astype(np.int64) * len(texts) + codes, return_inverse=True)
        parts = ((month_number(texts[pair % len(texts)]), years[pair // len(texts)]) for pair in pairs)
        return codes, [f"{MONTH_CODES[month - 1]}{year}" if month else "" for month, year in parts]
    counting = numbers == set(range(1, len(numbers) + 1)) and all(map(str.isdigit, filter(None, texts)))
    symbols = [other for other in table.columns if other.role[0] == "contract" and other is not column]
    coded = any(parse_contract(text) for other in symbols for text in table.opening(other))
    if not (counting or coded or _restates_dates(table, codes, texts)):
        raise table.fault(0, column, "the delivery month has no year. Add a column named Year, or use contract codes.")
    return codes, texts if counting and not coded else [""] * len(texts)


def _restates_dates(table: DatedTable, codes: np.ndarray, texts: list[str]) -> bool:
    """Whether a column of months only repeats the month of each quote, as a spreadsheet's helper column does."""
    months = [month_number(text) or getattr(parse_contract(text), "month", 0) for text in texts]
    return bool((np.array(months)[codes] == month_of_year(table.dates)).all())


def _in_market(contract: Contract | None, name: str) -> Contract | None:
    if contract is None or is_missing(name):
        return contract
    coded = parse_contract(name)
    market = contract.market or (coded and coded.market) or _ticker(name) or market_code(name)
    return Contract(market, contract.month, contract.year, contract.year_digits, contract.position)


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


def stated_contract(text: str | int | None) -> Contract | None:
    if text is None:
        return None
    contract = parse_contract(str(text), nearby=str(text).isdigit())
    if contract is None:
        raise InputError(f"contract must be a code such as CLZ12 or a nearby position such as 1, not {text!r}.")
    return contract
