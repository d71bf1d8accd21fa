"""Find the contracts in a table: in a column, in the header, or in the name of the file."""

import re

import numpy as np

from zoo.data.contracts import Contract, contract_in_name, is_strip, month_number, parse_columns, parse_contract
from zoo.data.markets import NO_DAY
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import distinct
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.dates import AmbiguousDatesError, parse_dates, readings
from zoo.data.reading.groups import Group, group_columns, stem
from zoo.data.reading.long_tables import keep_monthly_futures, long_block, paired_blocks
from zoo.data.reading.numbers import is_missing, is_number
from zoo.data.reading.quotes import Block, continuous_ticker, market_hint, no_strips
from zoo.data.reading.tables import Column
from zoo.errors import InputError, counted, some


def find_blocks(table: DatedTable, stated: Contract | None) -> list[Block]:
    fields = {role: column for role in ("price", "volume", "open_interest", "expiry") if (column := table.find(role))}
    for role, column in fields.items():
        if role != "price" and vocabulary.key(column.name).startswith(("prev", "prior")):
            table.notes.append(f"{role.replace('_', ' ').capitalize()} is the previous day's, as the file has it.")
    if "price" in fields:
        keep_monthly_futures(table)
    deliveries = [fields.pop("expiry")] if "expiry" in fields and _holds_months(table, fields["expiry"]) else []
    if "expiry" in fields and table.find("contract") and _holds_durations(table, fields["expiry"]):
        del fields["expiry"]
    if stated is not None:
        _check_single_contract(table)
    elif not table.roles and (pairs := paired_blocks(table)):
        return pairs
    elif "price" in fields and (block := long_block(table, fields, deliveries)):
        return [block]
    groups = [Group([], fields)] if "price" in table.roles else group_columns(table)
    same = np.zeros(len(table.dates), np.int32)
    named = parse_columns([group.name for group in groups], table.dates.min())
    contracts = [
        found or next(filter(None, map(parse_contract, group.labels[1:])), None)
        for group, found in zip(groups, named, strict=True)
    ]
    if _are_maturities(table, groups):
        return []
    strips = [group.name for group in groups if is_strip(group.name)]
    if 2 * len(strips) > len(groups) and not any(contracts) and stated is None:
        raise no_strips(table, repr(strips[0]))
    # Among many other names, one that looks like a contract is a coincidence.
    if stated is None and any(contracts) and 2 * sum(map(bool, contracts)) >= len(groups) - len(strips) - 1:
        if others := [group.fields["price"] for group, found in zip(groups, contracts, strict=True) if not found]:
            names = some(repr(column.name) for column in others)
            table.notes.append(f"Set aside {counted(len(others), 'column')} naming no contract: {names}.")
            table.used.update(column.index for column in others)
        return [
            Block(table, group.fields, [found], same, market_hint(table, group.labels), day if found.month else NO_DAY)
            for group, found, day in zip(groups, contracts, _header_expiries(table, groups), strict=True)
            if found
        ]
    tickers = [group for group in groups if continuous_ticker(group.name)]
    if tickers and stated is None:
        return [Block(table, group.fields, [Contract(continuous_ticker(group.name))], same) for group in tickers]
    only = [group for group in groups if not group.labels and group.fields["price"].role[0]] or groups
    if len(only) != 1:
        return []
    contract = stated or contract_in_name(table.sheet.title) or contract_in_name(stem(table.sheet.file))
    contract = contract or _contract_in_folders(table)
    if contract and contract.position and not stated:
        table.notes.append(
            f"Took the position {contract.position} from its name; contract= (--contract) overrides that."
        )
    titled = (found for title in table.titles if (found := parse_contract(title)) and found.market)
    contract = contract or next(titled, None)
    fields = only[0].fields | {role: column for role, column in fields.items() if role in (*table.roles, "expiry")}
    hint = market_hint(table, only[0].labels)
    return [Block(table, fields, [contract or Contract(None)], same, hint, named_by_file=contract is not None)]


def _contract_in_folders(table: DatedTable) -> Contract | None:
    """An archive may have a folder for each delivery month, with a file for each year: 5/2019.csv."""
    found = re.search(r"/(\w+)/((?:19|20)\d\d)\.\w+$", table.sheet.file)
    if not found or not (month := month_number(found[1])):
        return None
    if table.dates.max().astype("datetime64[M]") > np.datetime64(f"{found[2]}-{month:02}"):
        return None
    table.notes.append("Took the delivery month from its folder, and the year from its name.")
    return Contract(None, month, int(found[2]))


def _are_maturities(table: DatedTable, groups: list[Group]) -> bool:
    """Whether numbers head the columns of a yield curve, and do not count positions."""
    names = [group.name for group in groups if group.labels]
    measured = {"years", "months", "tenor"} & set(map(vocabulary.key, table.header_labels))
    return bool(names) and all(map(is_number, names)) and (bool(measured) or any("." in name for name in names))


def _header_expiries(table: DatedTable, groups: list[Group]) -> np.ndarray:
    """Each group's date in a header row named Expiry or the like."""
    roles = [vocabulary.role(label)[0] for label in table.header_labels]
    if "expiry" not in roles:
        return np.full(len(groups), NO_DAY)
    texts = [group.fields["price"].labels[roles.index("expiry")] for group in groups]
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
    if column and len(np.unique(table.dates)) < len(table.dates) and len(table.distinct(column)[1]) > 1:
        raise InputError(
            f"{table.sheet.name} has several contracts a day under {column.name!r}, and contract= (--contract) "
            "would give them all one name. Choose among them with deliveries= (--deliveries)."
        )


def stated_contract(text: str | int | None) -> Contract | None:
    if text is None:
        return None
    contract = parse_contract(str(text), nearby=str(text).isdigit())
    if contract is None:
        raise InputError(f"contract must be a code such as CLZ12 or a nearby position such as 1, not {text!r}.")
    return contract
