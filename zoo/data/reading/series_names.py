"""Which series the tables hold, and a name for each that no different thing shares."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.data.reading import vocabulary
from zoo.data.reading.cells import Sheet
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.groups import group_columns, stem
from zoo.data.reading.numbers import is_number
from zoo.data.reading.tables import Column
from zoo.errors import some

_MOST_KEYS = 20
"""Columns of text that are tried as a long table's keys."""
_IDENTIFIER = re.compile(r"(?<![a-z])(?:code|id)(?:[ _]?\(?quotes\)?)?$", re.IGNORECASE)
"""A column of such a name measures nothing, though it has digits."""


class Candidate(NamedTuple):
    name: str
    table: DatedTable
    column: Column
    rows: np.ndarray | None = None
    by_default: bool = True


def candidates_of(tables: list[DatedTable]) -> list[Candidate]:
    """Every series that could be asked for."""
    sheets: dict[Sheet, list[DatedTable]] = {}
    for table in tables:
        sheets.setdefault(table.sheet, []).append(table)
    names = {sheet: _default_names(sheet, parts, len(sheets) > 1) for sheet, parts in sheets.items()}
    found = [candidate for table in tables for candidate in _candidates(table, names[table.sheet])]
    if tables[0].options.get("duplicates"):
        return found
    clashing = _clashing(found)
    return [
        item._replace(name=f"{item.table.sheet.title} {item.name}") if item.table.sheet.file in clashing else item
        for item in found
    ]


def _clashing(candidates: list[Candidate]) -> set[str]:
    """The workbooks whose sheets have different values for one name and date. Sheets by year hold one series."""
    shared: dict[tuple[str, str], list[Candidate]] = {}
    for item in candidates:
        if item.by_default and item.table.sheet.title:
            shared.setdefault((item.table.sheet.file, item.name), []).append(item)
    shared = {key: items for key, items in shared.items() if len({item.table.sheet for item in items}) > 1}
    return {file for (file, _), items in shared.items() if _differ(items)}


def _differ(items: list[Candidate]) -> bool:
    parts = []
    for item in items:
        values = pd.Series(item.table.try_numbers(item.column)[0], item.table.dates)
        parts.append(values if item.rows is None else values.iloc[item.rows])
    return bool(pd.concat(parts).groupby(level=0).nunique().max() > 1)


def _default_names(sheet: Sheet, tables: list[DatedTable], is_one_of_several: bool) -> dict[int, str]:
    """The name of each column's series in one sheet's tables. Labels such as Close do not tell series apart."""
    groups = [group for table in tables for group in group_columns(table) if group.labels]
    subjects = {
        column.index: group.name if role == "price" else f"{group.name} {role.replace('_', ' ')}"
        for group in groups
        for role, column in group.fields.items()
        if len(groups) > 1 and role != "bar" and any(vocabulary.role(label)[0] == role for label in column.labels)
    }
    names = {}
    taken = set()
    own = sheet.title or stem(sheet.file)
    columns = [(table, column) for table in tables for column in table.columns]
    for table, column in sorted(columns, key=lambda pair: (pair[1].role[0] != "price", pair[1].role[1])):
        name = subjects.get(column.index, column.name)
        generic = column.index not in subjects and (column.role[0] == "price" or not any(column.labels))
        if is_one_of_several and generic and not table.is_empty(column):
            name = f"{own} {name}" if own in taken else own
        names[column.index] = f"{name} (column {column.index + 1})" if name in taken else name
        taken.add(name)
    return names


def _candidates(table: DatedTable, names: dict[int, str]) -> list[Candidate]:
    price = table.find("price")
    extras = [Candidate(column.name, table, column, by_default=False) for column in table.columns]
    if keys := _keys(table, price):
        table.used.update(column.index for column in keys)
        measures = [price] if price else [column for column in table.columns if _holds_numbers(table, column)]
        return [
            Candidate(
                f"{subject} {column.name}".strip() if measures[1:] else subject or column.name, table, column, rows
            )
            for subject, rows in _subjects(table, keys)
            for column in measures
        ] + extras

    bars = any(column.role[0] == "bar" for column in table.columns) or "price" in table.roles
    if price and bars:
        groups = [group for group in group_columns(table) if group.labels and group.fields["price"].role[0] == "price"]
        chosen = [Candidate(group.name, table, group.fields["price"]) for group in groups]
        if not chosen or "price" in table.roles:
            chosen = [Candidate(names[price.index], table, price)]
        read = some(dict.fromkeys(item.column.name for item in chosen))
        table.notes.append(f"Read only {read}; column= (--column) picks others.")
        return chosen + extras
    undated = [column for column in table.columns if vocabulary.role(column.name)[0] != "date"]
    chosen = [Candidate(names[column.index], table, column) for column in undated if not table.counts_rows(column)]
    return chosen + extras


def _holds_numbers(table: DatedTable, column: Column) -> bool:
    if column.role[0] not in ("", *vocabulary.FIELDS) or _IDENTIFIER.search(column.name):
        return False
    return any(map(is_number, table.opening(column))) and not table.counts_rows(column)


def _keys(table: DatedTable, price: Column | None) -> list[Column]:
    """A long table's columns that say what each row is of: any code, and as many of text as tell its rows apart."""
    named = [column for role in ("market", "contract") if (column := table.find(role))]
    keys = list(dict.fromkeys(named)) if price else []
    groups = _refined(pd.factorize(table.dates)[0], table, keys)
    words = [column for column in table.columns if column not in keys and table.holds_words(column)]
    for column in sorted(words[:_MOST_KEYS], key=lambda column: vocabulary.key(column.name) == "id"):
        finer = _refined(groups, table, [column])
        # A flag parts a few rows, and a key many.
        if finer.max() + 1 > 1.1 * (groups.max() + 1):
            keys.append(column)
            groups = finer
    return keys


def _refined(groups: np.ndarray, table: DatedTable, keys: list[Column]) -> np.ndarray:
    """Each row's group, once the groups are split by the cells of these columns."""
    for column in keys:
        codes, texts = table.distinct(column)
        groups = pd.factorize(groups.astype(np.int64) * len(texts) + codes)[0]
    return groups


def _subjects(table: DatedTable, keys: list[Column]) -> list[tuple[str, np.ndarray]]:
    """Each combination of the keys, as a name and its rows."""
    groups = _refined(np.zeros(len(table.dates), np.int64), table, keys)
    rows = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    cells = [table.distinct(column) for column in keys]
    return [(" ".join(texts[codes[part[0]]] for codes, texts in cells).strip(), part) for part in rows]
