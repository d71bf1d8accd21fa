"""A sheet of cells, whatever it came from. Columns are Arrow arrays: text, or numbers that were stored as such."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zoo.data.reading.sources import MAX_CELLS, MAX_COLUMNS
from zoo.errors import InputError

HEAD_ROWS = 400
"""Titles and headers are looked for within this many rows."""


class NoTableError(InputError):
    """A sheet or file holds no dated table. The others of its workbook or folder still may."""


@dataclass(eq=False)
class Sheet:
    file: str
    title: str
    """A workbook's name for the sheet; otherwise empty."""
    head: list[list[str]] = field(init=False)
    """The first rows, trimmed and padded to the full width."""
    columns: list[Any]
    lines: np.ndarray
    """Each row's number in the file, for messages."""
    names: list[list[str]] | None = None
    """Header rows that the format keeps apart from the cells."""
    delimiter: str | None = None
    widths: np.ndarray | None = None
    """How many cells each row of a text file had."""
    unterminated: bool = False
    is_hidden: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        texts = (column[:HEAD_ROWS].cast(pa.string()).to_pylist() for column in self.columns)
        self.head = [[clean(cell) if cell else "" for cell in row] for row in zip(*texts, strict=True)]

    @property
    def name(self) -> str:
        return f"{self.file}, sheet {self.title!r}" if self.title else self.file

    def place(self, row: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {self.lines[row]}"


def clean(text: str) -> str:
    """A cell without padding, invisible marks, or the guards that keep it as text in a spreadsheet."""
    text = " ".join(text.replace("\ufeff", "").replace("\u200b", "").split())
    if len(text) > 1 and text.removeprefix("=")[:1] == text[-1] and text[-1] in "\"'":
        text = text.removeprefix("=")[1:-1].strip()
    return text.removeprefix("'")


def distinct(column: Any) -> tuple[np.ndarray, list[str]]:
    """Each cell's index into the column's distinct cleaned texts, so that parsers see each only once."""
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    texts = encoded.dictionary.cast(pa.string()).to_pylist()
    return encoded.indices.to_numpy(), [clean(text or "") for text in texts]


def paired(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """For two columns of indices: each row's index into their distinct pairs, and those pairs."""
    count = int(second.max()) + 1
    codes, numbers = pd.factorize(first.astype(np.int64) * count + second)
    return codes, [divmod(number, count) for number in numbers.tolist()]


def check_width(name: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width:,} columns, more than the limit of {MAX_COLUMNS:,}.")


def check_cells(name: str, rows: int, columns: int) -> None:
    check_width(name, columns)
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns, more than the limit of {MAX_CELLS:,} cells."
        )


def cell_text(cell: Any) -> str:
    """A cell as text. A stored fraction gets an exponent, which marks its dot as a decimal point in any locale."""
    if isinstance(cell, float | np.floating):
        text = repr(float(cell))
        if text.endswith(".0"):
            return text.removesuffix(".0")
        return text if "e" in text or text in ("nan", "inf", "-inf") else f"{text}e0"
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, datetime.datetime) and cell.hour:
        return f"{cell:%Y-%m-%dT%H:%M}"
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)
