"""`read_series`: dated values by name."""

from collections.abc import Sequence
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from zoo.data.reading import vocabulary
from zoo.data.reading.cells import distinct
from zoo.data.reading.dated import DatedTable, read_tables
from zoo.data.reading.groups import group_columns, source_name, stem, without_duplicates
from zoo.data.reading.options import Options
from zoo.data.reading.sources import Source
from zoo.data.reading.tables import Column
from zoo.data.series import Series, listed, match_name
from zoo.errors import InputError, some


class _Candidate(NamedTuple):
    name: str
    table: DatedTable
    column: Column
    rows: np.ndarray | None = None
    by_default: bool = True


def read_series(source: Source, column: str | Sequence[str] | None = None, **options: Unpack[Options]) -> Series:
    """Read dated series: spot prices, indices, inventories, yields or continuous futures.

    Args:
        source: a file, folder, pattern or DataFrame, or a list of them.
        column: the series to read. By default all are read; of open, high, low and close, only the settlement or close.
        options: overrides of the reader's guesses, as for `read_futures`.

    Returns:
        The series. Their `notes` say what the reader set aside or assumed.

    Raises:
        InputError: if the source cannot be read. The message names the place and the cause.
    """
    return series_of([table for tables in read_tables(source, options) for table in tables], column, options)


def series_of(tables: list[DatedTable], column: str | Sequence[str] | None, options: Options) -> Series:
    source = source_name([table.sheet.file for table in tables])
    names_in_sheet = _default_names(tables)
    candidates = [candidate for table in tables for candidate in _candidates(table, names_in_sheet[id(table.sheet)])]
    if column is None:
        chosen = [candidate for candidate in candidates if candidate.by_default]
    else:
        chosen = [candidate for wanted in listed(column) for candidate in _matching(candidates, wanted, source)]
    names: dict[str, int] = {}
    parts = []
    descriptions = {}
    parsed: dict[tuple[int, int], np.ndarray] = {}
    for name, table, cells, rows, _ in chosen:
        if (id(table), cells.index) not in parsed:
            parsed[id(table), cells.index] = (
                table.numbers(cells) if column is not None else _numbers_unless_text(table, cells)
            )
        values = parsed[id(table), cells.index]
        rows = np.flatnonzero(~np.isnan(values)) if rows is None else rows[~np.isnan(values[rows])]
        if len(rows):
            parts.append((table.dates[rows], np.full(len(rows), names.setdefault(name, len(names))), values[rows]))
            if (longest := max(cells.labels, key=len, default="")) not in name and len(longest) > 12:
                descriptions[name] = longest
        elif column is not None:
            raise InputError(f"{table.sheet.name}: the column {name!r} has no values.")
    notes = [f"{table.sheet.name}: {note}" for table in tables for note in table.notes]
    if not parts:
        raise InputError(f"{source} has dates, but no numbers. {' '.join(notes)}".strip())
    dates, codes, values = map(np.concatenate, zip(*parts, strict=True))
    quotes = pd.DataFrame(
        {"date": dates.astype("datetime64[s]"), "series": pd.array(list(names), "str").take(codes), "value": values}
    )
    quotes, dropped = without_duplicates(
        quotes, codes * 1_000_000 + dates.view(np.int64), "value", options.get("duplicates")
    )
    return Series(quotes, source, (*notes, *dropped), None, descriptions)


def _numbers_unless_text(table: DatedTable, column: Column) -> np.ndarray:
    values, bad = table.try_numbers(column)
    if bad.any() and np.isnan(values).all() and len(table.columns) > 1:
        table.notes.append(f"Set aside the column {column.name!r}, which holds text.")
        return values
    return table.numbers(column) if bad.any() else values


def _matching(candidates: list[_Candidate], wanted: str, source: str) -> list[_Candidate]:
    names = list(dict.fromkeys(candidate.name for candidate in candidates))
    described = {
        item.name for item in candidates if item.rows is None and wanted.lower() in map(str.lower, item.column.labels)
    }
    name = described.pop() if len(described) == 1 and wanted not in names else match_name(wanted, names, source)
    found = [candidate for candidate in candidates if candidate.name == name]
    return [candidate for candidate in found if candidate.by_default] or found


def _default_names(tables: list[DatedTable]) -> dict[int, dict[int, str]]:
    """The name of each column's series, by sheet and column. Labels such as Close do not tell series apart."""
    sheets: dict[int, list[DatedTable]] = {}
    for table in tables:
        sheets.setdefault(id(table.sheet), []).append(table)
    names: dict[int, dict[int, str]] = {}
    for key, parts in sheets.items():
        groups = [group for table in parts for group in group_columns(table) if group.labels]
        subjects = {
            column.index: group.labels[0] if role == "price" else f"{group.labels[0]} {role.replace('_', ' ')}"
            for group in groups
            for role, column in group.fields.items()
            if len(groups) > 1 and role != "bar" and any(vocabulary.role(label)[0] == role for label in column.labels)
        }
        names[key] = {}
        taken = set()
        own = parts[0].sheet.title or stem(parts[0].sheet.file)
        columns = [(table, column) for table in parts for column in table.columns]
        for table, column in sorted(columns, key=lambda pair: (pair[1].role[0] != "price", pair[1].role[1])):
            name = subjects.get(column.index, column.name)
            generic = column.index not in subjects and (column.role[0] == "price" or not any(column.labels))
            if len(sheets) > 1 and generic and not table.is_empty(column):
                name = f"{own} {name}" if own in taken else own
            names[key][column.index] = f"{name} (column {column.index + 1})" if name in taken else name
            taken.add(name)
    return names


def _candidates(table: DatedTable, names: dict[int, str]) -> list[_Candidate]:
    price = table.find("price")
    key = table.find("contract") or table.find("market")
    extras = [_Candidate(column.name, table, column, by_default=False) for column in table.columns]
    if price and key:
        codes, texts = distinct(table.cells(key))
        if (market := table.find("market")) and market is not key:
            market_codes, markets = distinct(table.cells(market))
            codes, pairs = pd.factorize(market_codes.astype(np.int64) * len(texts) + codes)
            texts = [f"{markets[pair // len(texts)]} {texts[pair % len(texts)]}".strip() for pair in pairs]
        rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return [
            _Candidate(text or price.name, table, price, part) for text, part in zip(texts, rows, strict=True)
        ] + extras

    bars = any(column.role[0] == "bar" for column in table.columns) or "price" in (table.options.get("roles") or {})
    if price and bars:
        groups = [group for group in group_columns(table) if group.labels and group.fields["price"].role[0] == "price"]
        chosen = [_Candidate(group.labels[0], table, group.fields["price"]) for group in groups]
        if not chosen or "price" in (table.options.get("roles") or {}):
            chosen = [_Candidate(names[price.index], table, price)]
        table.notes.append(
            f"Read only {some(dict.fromkeys(item.column.name for item in chosen))}; column= (--column) picks others."
        )
        return chosen + extras
    columns = [
        column
        for column in table.columns
        if vocabulary.role(column.name)[0] != "date" and not _counts_rows(table, column)
    ]
    return [_Candidate(names[column.index], table, column) for column in columns] + extras


def _counts_rows(table: DatedTable, column: Column) -> bool:
    """Whether a column is the unnamed row number that R and pandas write."""
    if column.index or (any(column.labels) and not column.name.startswith("Unnamed")):
        return False
    values = table.try_numbers(column)[0]
    return bool((values % 1 == 0).all() and len(np.unique(values)) == len(values))
