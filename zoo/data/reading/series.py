"""`read_series`: dated values by name."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Unpack

import numpy as np
import pandas as pd

from zoo.data.reading.blocks import tables_of
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.groups import notes_of, source_name, without_duplicates
from zoo.data.reading.options import Options
from zoo.data.reading.series_names import Candidate, candidates_of
from zoo.data.reading.sheets import read_files
from zoo.data.reading.sources import Source
from zoo.data.reading.tables import Column
from zoo.data.series import Series, listed, match_name
from zoo.errors import InputError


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
    notes: list[str] = []
    files = list(read_files(source, options, partial(tables_of, options=options), notes))
    return series_of([table for tables in files for table in tables], column, options, notes)


def series_of(
    tables: list[DatedTable], column: str | Sequence[str] | None, options: Options, notes: list[str]
) -> Series:
    """Join the tables of all files. `notes` are those on the files as a whole."""
    source = source_name([table.sheet.file for table in tables])
    candidates = candidates_of(tables)
    if column is None:
        chosen = [candidate for candidate in candidates if candidate.by_default]
    else:
        chosen = [candidate for wanted in listed(column) for candidate in _matching(candidates, wanted, source)]
    names: dict[str, int] = {}
    parts = []
    descriptions = {}
    # The series of a long table share a column, which is parsed once.
    numbers = cache(_numbers_unless_text if column is None else DatedTable.numbers)
    for name, table, cells, rows, _ in chosen:
        values = numbers(table, cells)
        table.used.add(cells.index)
        rows = np.flatnonzero(~np.isnan(values)) if rows is None else rows[~np.isnan(values[rows])]
        if len(rows):
            parts.append((table.dates[rows], np.full(len(rows), names.setdefault(name, len(names))), values[rows]))
            if (longest := max(cells.labels, key=len, default="")) not in name and len(longest) > 12:
                descriptions[name] = longest
        elif column is not None:
            raise InputError(f"{table.sheet.name}: the column {name!r} has no values.")
    if column is None:
        for table in tables:
            table.note_unused_columns()
    notes = [*notes_of(tables), *notes]
    if not parts:
        raise InputError(f"{source} has dates, but no numbers. {' '.join(notes)}".strip())
    dates, codes, values = map(np.concatenate, zip(*parts, strict=True))
    series = pd.array(list(names), "str").take(codes)
    quotes = pd.DataFrame({"date": dates.astype("datetime64[s]"), "series": series, "value": values})
    key = codes * 1_000_000 + dates.view(np.int64)
    quotes, dropped = without_duplicates(quotes, key, "value", options.get("duplicates"))
    return Series(quotes, source, (*notes, *dropped), descriptions=descriptions)


def _numbers_unless_text(table: DatedTable, column: Column) -> np.ndarray:
    values, bad = table.try_numbers(column)
    if bad.any() and np.isnan(values).all() and len(table.columns) > 1:
        table.notes.append(f"Set aside the column {column.name!r}, which holds text.")
        return values
    return table.numbers(column) if bad.any() else values


def _matching(candidates: list[Candidate], wanted: str, source: str) -> list[Candidate]:
    names = list(dict.fromkeys(candidate.name for candidate in candidates))
    described = {
        item.name for item in candidates if item.rows is None and wanted.lower() in map(str.lower, item.column.labels)
    }
    described = {item.name for item in candidates if item.name in described and item.by_default} or described
    name = described.pop() if len(described) == 1 and wanted not in names else match_name(wanted, names, source)
    found = [candidate for candidate in candidates if candidate.name == name]
    return [candidate for candidate in found if candidate.by_default] or found
