"""A sheet's rows of data, with labelled columns that parse on demand."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from zoo.data.reading import vocabulary
from zoo.data.reading.cells import Sheet, clean, distinct
from zoo.data.reading.dates import AmbiguousDatesError, parse_dates, readings
from zoo.data.reading.numbers import decimal_evidence, is_missing, is_number, parse_numbers
from zoo.data.reading.options import Options
from zoo.data.series import listed
from zoo.errors import InputError, some, unknown

_EVIDENCE_ROWS = 300


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    labels: tuple[str, ...]
    """Its cells in every header row."""

    @cached_property
    def role(self) -> tuple[str, int]:
        return vocabulary.best_role(self.labels)


class Table:
    """Some rows of a sheet, with named columns."""

    def __init__(self, sheet: Sheet, columns: list[Column], rows: np.ndarray, options: Options) -> None:
        self.sheet = sheet
        self.columns = columns
        self.rows = rows
        self.options = options
        self.roles = options.get("roles") or {}
        self.notes = list(sheet.notes)
        self.used: set[int] = set()
        """The columns that the result draws on, or that a note already names."""
        self.comma_groups_thousands = False
        self.dot_is_doubtful = False
        """These two say how to take 1,234 and 1.234, where no other number settles the decimal mark."""
        self.may_lack_values = True

    def find(self, role: str) -> Column | None:
        """The user's choice for a role, or else the preferred column that has any values."""
        if wanted := self.roles.get(role):
            return self.named(wanted)
        return next((column for column in self.with_role(role) if not self.is_empty(column)), None)

    def with_role(self, role: str) -> list[Column]:
        """The columns whose labels suggest a role, the preferred one first."""
        return sorted((column for column in self.columns if column.role[0] == role), key=lambda column: column.role[1])

    def named(self, name: str) -> Column:
        for column in self.columns:
            if name.strip().lower() in map(str.lower, (column.name, *column.labels, f"column {column.index + 1}")):
                return column
        raise InputError(f"{self.sheet.name}: {unknown('column', name, [column.name for column in self.columns])}")

    def keyed(self, *keys: str) -> Column | None:
        """The column with the earliest of some names, given without case or punctuation."""
        return next((column for key in keys for column in self.columns if vocabulary.key(column.name) == key), None)

    def opening(self, column: Column) -> list[str]:
        """The distinct values among a column's first cells."""
        cells = self.sheet.columns[column.index].take(self.rows[:20])
        return [text for text in distinct(cells)[1] if not is_missing(text)]

    def holds_words(self, column: Column) -> bool:
        """Whether a column's first cells have text, and neither a number nor a date."""
        texts = self.opening(column)
        return bool(texts) and not any(is_number(text) or readings(text) for text in texts)

    def cells(self, column: Column) -> Any:
        cells = self.sheet.columns[column.index]
        if len(self.rows) and self.rows[-1] - self.rows[0] + 1 == len(self.rows):
            return cells[self.rows[0] : self.rows[-1] + 1]
        return cells.take(self.rows)

    def distinct(self, column: Column) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the column's distinct texts, and those texts."""
        return distinct(self.cells(column))

    def texts(self, column: Column) -> np.ndarray:
        codes, values = self.distinct(column)
        return np.array(values, str)[codes]

    def is_empty(self, column: Column) -> bool:
        cells = self.cells(column)
        return all(all(map(is_missing, distinct(part)[1])) for part in (cells[:20], cells))

    def note_unused_columns(self) -> None:
        unused = [
            repr(column.name)
            for column in self.columns
            if column.index not in self.used and not self.is_empty(column) and not self.counts_rows(column)
        ]
        if unused:
            self.notes.append(f"Did not use the {'columns' if unused[1:] else 'column'} {some(unused, 20)}.")

    def counts_rows(self, column: Column) -> bool:
        """Whether a column is the unnamed row number that R and pandas write."""
        if column.index or (any(column.labels) and not column.name.startswith("Unnamed")):
            return False
        values = self.try_numbers(column)[0]
        return bool((values % 1 == 0).all() and len(np.unique(values)) == len(values))

    def fault(self, row: int, column: Column | None, message: str) -> InputError:
        within = f", column {column.name!r}" if column else ""
        return InputError(f"{self.sheet.place(self.rows[row])}{within}: {message}")

    def refuse(self, is_wrong: ArrayLike, column: Column | None, message: str) -> None:
        """Raise a `fault` at the first row that is wrong, if any is."""
        if np.any(is_wrong):
            raise self.fault(int(np.argmax(is_wrong)), column, message)

    def numbers(self, column: Column, skip: np.ndarray | None = None) -> np.ndarray:
        values, bad = self.try_numbers(column)
        if (bad := bad if skip is None else bad & ~skip).any():
            row = int(bad.argmax())
            text = clean(str(self.cells(column)[row].as_py()))
            advice = "Mend the cell, or list it in missing= (--missing)." if self.may_lack_values else "Mend the cell."
            if is_number(text):
                advice = f"The table's decimal mark is {self.decimal!r}; decimal= (--decimal) overrides that."
            raise self.fault(row, column, f"{text[:40]!r} is not a number. {advice}")
        return values

    def try_numbers(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """A column's values, and a mask of the cells that are not numbers."""
        marks = self.options.get("missing")
        return parse_numbers(self.cells(column), self.decimal, [] if marks is None else listed(marks))

    @cached_property
    def decimal(self) -> str:
        if stated := self.options.get("decimal"):
            return stated
        columns = [self.cells(column) for column in self.columns if column.role[0] not in ("expiry", "contract")]
        columns = [cells for cells in columns if pa.types.is_string(cells.type)]
        for length in (_EVIDENCE_ROWS, None):
            marked = (
                pc.unique(part.filter(pc.match_substring_regex(part, "[.,]")))
                for part in (cells[:length] for cells in columns)
            )
            votes, either = decimal_evidence(clean(text) for cells in marked for text in cells.to_pylist())
            if any(votes.values()):
                return max(votes, key=votes.__getitem__)
        if either is None or (self._commas_group() if "," in either else not self.dot_is_doubtful):
            return "."
        column = next(column for column in self.columns if either in self.distinct(column)[1])
        raise self.fault(
            int(np.argmax(self.texts(column) == either)),
            column,
            f"in {either!r} the mark could be a decimal mark or group thousands, and no other number settles it. "
            'State the decimal mark with decimal="." or decimal="," (--decimal).',
        )

    def _commas_group(self) -> bool:
        """Lots are whole, so a volume of 120,500 settles it. One of 120,000 may have been padded with decimals."""
        counts = (*self.with_role("volume"), *self.with_role("open_interest"))
        texts = (text for column in counts for text in self.opening(column))
        return self.comma_groups_thousands or any(re.search(r",(?!000)\d{3}$", text) for text in texts)

    def dates_in(self, column: Column, cells: Any = None) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """A column's dates, with NaT where there is none, and its cells as codes into distinct texts."""
        codes, texts = distinct(self.cells(column) if cells is None else cells)
        try:
            return parse_dates(texts, self.options.get("date_format"))[codes], codes, texts
        except AmbiguousDatesError as error:
            order = vocabulary.spelt_order(column.name) or self._order_of_dates()
            if order and all("" in found or order in found for found in filter(None, map(readings, texts))):
                return parse_dates(texts, order)[codes], codes, texts
            raise self.fault(int(np.argmax(codes == error.index)), column, str(error)) from None

    def _order_of_dates(self) -> str | None:
        """That of day and month, if the first rows' dates with whole years show just one, in whichever column."""
        texts = (text for column in self.columns for text in self.opening(column))
        orders = {tuple(readings(text)) for text in texts if re.match(r"\d\d?\D\d\d?\D\d{4}", text)}
        settled = [order for order in ("dmy", "mdy") if (order,) in orders]
        return settled[0] if len(settled) == 1 else None

    def optional_dates(self, column: Column) -> np.ndarray:
        dates, codes, texts = self.dates_in(column)
        if (bad := np.isnat(dates) & ~np.array(list(map(is_missing, texts)))[codes]).any():
            raise self.fault(int(bad.argmax()), column, f"{texts[codes[bad.argmax()]]!r} is not a date.")
        return dates


def label_columns(headers: list[list[str]], indices: range) -> list[Column]:
    """Columns with distinct names. A repeated name is numbered."""
    columns = []
    seen = dict[str, int]()
    for index in indices:
        labels = tuple(re.sub(r"^(-?\d+\.\d+)e0$", r"\1", row[index]) for row in headers)
        name = next(filter(None, labels), f"column {index + 1}")
        seen[name] = seen.get(name, 0) + 1
        columns.append(Column(index, name if seen[name] == 1 else f"{name} ({seen[name]})", labels))
    return columns
