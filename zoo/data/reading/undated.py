"""Tables without a date on each row, which a label of their header gives away."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from zoo.data.reading import vocabulary
from zoo.data.reading.cells import Sheet
from zoo.data.reading.dates import readings
from zoo.data.reading.numbers import is_number
from zoo.data.reading.options import Options
from zoo.data.reading.sheets import read_files
from zoo.data.reading.sources import Source
from zoo.data.reading.tables import Column, Table, label_columns
from zoo.errors import InputError, counted, some


def possible_headers(sheet: Sheet) -> list[tuple[int, list[str]]]:
    """Each row that could be the header, after the row at which the data would then begin."""
    return [(0, row) for row in sheet.names] if sheet.names else list(enumerate(sheet.head, 1))


def table_under(sheet: Sheet, first_row: int, header: list[str], options: Options) -> Table:
    return Table(sheet, label_columns([header], range(len(header))), np.arange(first_row, len(sheet.lines)), options)


def header_row(sheet: Sheet, marks: Callable[[str], bool]) -> tuple[int, list[str]] | None:
    """The first row of data and the header, which is the first row with a label that `marks` it."""
    for first, row in possible_headers(sheet):
        width = len(row) if sheet.names else sum(map(bool, row))
        if width > 1 and any(map(marks, row)) and not any("" in readings(cell) for cell in row):
            return first, row
    return None


def marked_table(source: Source, kind: str, marks: Callable[[str], bool], options: Options) -> Table:
    """The first table of one file whose header has the label of this `kind`, without its remarks and totals."""
    files = list(read_files(source, options, list, []))
    if len(files) > 1:
        raise InputError(f"Give one file with a column of {kind} values, not {len(files)}.")
    for sheet in files[0]:
        if found := header_row(sheet, marks):
            table = table_under(sheet, *found, options)
            table.dot_is_doubtful = sheet.delimiter == ";"
            cells = np.array([table.texts(column) for column in table.columns]).T
            keep = np.array([_is_data(row, found[1]) for row in cells.tolist()], bool)
            remarks = ~keep & (cells != "").any(axis=1) & (cells != found[1]).any(axis=1)
            # Among the data, a row without figures is faulty, and gets its error later.
            among = np.maximum.accumulate(keep) & np.maximum.accumulate(keep[::-1])[::-1]
            totals = np.array([_is_total(row) for row in cells], bool)
            keep |= remarks & among & ((cells != "").sum(axis=1) > 1) & ~totals
            if len(lines := sheet.lines[table.rows[remarks & ~keep]]):
                table.notes.append(f"Set aside {counted(len(lines), 'row')} of remarks or totals, at {some(lines, 3)}.")
            table.rows = table.rows[keep]
            if not len(table.rows):
                raise InputError(f"{sheet.name} has a header, but no rows of data.")
            return table
    raise InputError(f"{files[0][0].file}: found no column named {kind}.")


def _is_data(row: list[str], header: list[str]) -> bool:
    """False for blank rows, remarks, units, totals and repeated headers."""
    cells = list(filter(None, row))
    figures = any(is_number(cell) or readings(cell) for cell in cells)
    return len(cells) > 1 and figures and row != header and not _is_total(row)


def _is_total(row: list[str]) -> bool:
    return vocabulary.key(next(filter(None, row), "")) in ("total", "totals", "grandtotal", "sum")


def required(table: Table, column: Column | None, what: str) -> Column:
    if column is None:
        raise InputError(
            f"{table.sheet.name}: found no column of {what} among {some(item.name for item in table.columns)}."
        )
    return column


def complete(table: Table, column: Column, values: np.ndarray) -> np.ndarray:
    """A column's `values`, or an error at the first that is missing."""
    if (blank := pd.isna(values)).any():
        raise table.fault(int(blank.argmax()), column, "the value is missing.")
    return values
