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

MARKS: dict[str, Callable[[str], bool]] = {
    "strike": lambda label: vocabulary.key(label) in vocabulary.STRIKES,
    "weight": lambda label: vocabulary.key(label) in vocabulary.WEIGHTS,
    "expiry": lambda label: vocabulary.role(label)[0] == "expiry",
}
"""For each kind of table, a test of the label that only its header has."""


def possible_headers(sheet: Sheet) -> list[tuple[int, list[str]]]:
    """Each row that could be the header, after the row at which the data would then begin."""
    return [(0, row) for row in sheet.names] if sheet.names else list(enumerate(sheet.head, 1))


def table_under(sheet: Sheet, first_row: int, header: list[str], options: Options) -> Table:
    return Table(sheet, label_columns([header], range(len(header))), np.arange(first_row, len(sheet.lines)), options)


def header_row(sheet: Sheet, kind: str) -> tuple[int, list[str]] | None:
    """The first row of data and the header, which is the first row with a label that marks this `kind` of table."""
    for first, row in possible_headers(sheet):
        width = len(row) if sheet.names else sum(map(bool, row))
        if width > 1 and any(map(MARKS[kind], row)) and not any("" in readings(cell) for cell in row):
            return first, row
    return None


def marked_table(source: Source, kind: str, options: Options) -> Table:
    """The first table of one file whose header has the label of this `kind`, without its remarks and totals."""
    files = list(read_files(source, options, list, []))
    if len(files) > 1:
        raise InputError(f"Give one file with a column of {kind} values, not {len(files)}.")
    for sheet in files[0]:
        if found := header_row(sheet, kind):
            table = table_under(sheet, *found, options)
            table.dot_is_doubtful = sheet.delimiter == ";"
            kinds = np.array([_kind(row, found[1]) for row in rows_of(table)], str)
            table.rows = table.rows[rows_of_data(table, kinds)]
            return table
    raise InputError(f"{files[0][0].file}: found no column named {kind}.")


def _kind(row: list[str], header: list[str]) -> str:
    cells = list(filter(None, row))
    if not cells or row == header:
        return ""
    if len(cells) == 1 or vocabulary.key(cells[0]) in ("total", "totals", "grandtotal", "sum"):
        return "heading or total"
    return "data" if any(is_number(cell) or readings(cell) for cell in cells) else "remarks"


def rows_of(table: Table) -> list[list[str]]:
    return np.array([table.texts(column) for column in table.columns]).T.tolist()


def rows_of_data(table: Table, kinds: np.ndarray) -> np.ndarray:
    """A mask of the rows to read, from each one's kind: "data", "remarks" or another. A note lists those left out.

    Rows of the kind "", such as blank ones and repeated headers, are left out without a note.
    """
    is_data = kinds == "data"
    if not is_data.any():
        raise InputError(f"{table.sheet.name} has a header, but no rows of data.")
    # Among the data, a row without figures is faulty, and gets its error later.
    is_data |= (kinds == "remarks") & np.maximum.accumulate(is_data) & np.maximum.accumulate(is_data[::-1])[::-1]
    if len(lines := table.sheet.lines[table.rows[~is_data & (kinds != "")]]):
        table.notes.append(f"Set aside {counted(len(lines), 'row')} of remarks or totals, at {some(lines, 3)}.")
    return is_data


def required(table: Table, column: Column | None, what: str) -> Column:
    if column is None:
        raise InputError(
            f"{table.sheet.name}: found no column of {what} among {some(item.name for item in table.columns)}."
        )
    return column


def complete(table: Table, column: Column, values: np.ndarray) -> np.ndarray:
    """A column's `values`, or an error at the first that is missing."""
    table.refuse(pd.isna(values), column, "the value is missing.")
    return values
