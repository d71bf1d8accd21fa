"""Tell formats apart by their content, and turn each into sheets of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from zoo.data.reading import options as reading_options
from zoo.data.reading.cells import Sheet, check_width, clean, head_of
from zoo.data.reading.dates import readings
from zoo.data.reading.delimited import read_text
from zoo.data.reading.options import Options
from zoo.data.reading.sources import MAX_BYTES, MAX_CELLS, Source, contents, expand, too_large
from zoo.errors import InputError, unknown


def read_sheets(source: Source, options: Options) -> Iterator[list[Sheet]]:
    """The sheets of each file in turn."""
    reading_options.check(options)
    for item in expand(source):
        if isinstance(item, pd.DataFrame):
            yield [_from_frame("the DataFrame", item)]
            continue
        for name, content in contents(item):
            if content.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
                yield _from_workbook(name, content, options.get("sheet"))
            elif content.startswith(b"PAR1"):
                yield [_from_parquet(name, content)]
            else:
                yield [read_text(name, content, options)]


def _check_cells(name: str, rows: int, columns: int) -> None:
    check_width(name, columns)
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns, more than the limit of {MAX_CELLS:,} cells."
        )


def _from_workbook(name: str, content: bytes, wanted: str | None) -> list[Sheet]:
    try:
        if content.startswith(b"PK"):
            _check_extent(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [title for title in book.sheet_names if wanted is None or title.lower() == str(wanted).lower()]
        if not titles:
            raise InputError(f"{name}: {unknown('sheet', wanted, book.sheet_names)}")
        grids = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except (KeyboardInterrupt, InputError):
        raise
    except BaseException as error:
        # A damaged workbook can make calamine panic, and a Rust panic is not an Exception.
        if not isinstance(error, CalamineError | zipfile.BadZipFile) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{name} is a damaged, cut-off or password-protected workbook: {error}.") from error
    sheets = []
    for title, rows in grids.items():
        columns = [pa.array(map(_text, cells), pa.string()) for cells in zip_longest(*rows, fillvalue="")]
        check_width(name, len(columns))
        sheets.append(Sheet(name, title, head_of(columns), columns, np.arange(1, len(rows) + 1)))
    return sheets


def _check_extent(name: str, content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell in a tiny file could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large(name, "decompresses to")
        for member in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                xml = archive.read(member)
                letters = set(re.findall(rb'<c r="([A-Z]{1,3})\d+"[^>]*(?<!/)>', xml)) or {b"A"}
                columns = max(sum(26**place * (code - 64) for place, code in enumerate(word[::-1])) for word in letters)
                last = re.match(rb'<row r="(\d+)', xml[xml.rfind(b"<row ", 0, xml.rfind(b"</c>")) :][:40])
                _check_cells(name, int(last[1]) if last else 1, columns)


def _text(cell: Any) -> str:
    """A cell as text. A stored fraction gets an exponent, which marks its dot as a decimal point in any locale."""
    if isinstance(cell, float | np.floating):
        text = repr(float(cell))
        return text[:-2] if text.endswith(".0") else text if "e" in text or "n" in text else f"{text}e0"
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)


def _from_parquet(name: str, content: bytes) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        layout = file.metadata
        _check_cells(name, layout.num_rows, layout.num_columns)
        if sum(layout.row_group(index).total_byte_size for index in range(layout.num_row_groups)) > MAX_BYTES:
            raise too_large(name, "decompresses to")
        return _from_frame(name, file.read().to_pandas(date_as_object=False))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged or cut-off Parquet file: {error}") from error


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    check_width(name, frame.shape[1])
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    # An unnamed index of small integers only counts rows.
    levels = [
        level
        for level in levels
        if level.name is not None or level.dtype.kind not in "iu" or (len(level) and level.min() >= 10**7)
    ]
    names = [
        [clean(_text(label)) for label in (*(level.name for level in levels), *frame.columns.get_level_values(row))]
        for row in range(frame.columns.nlevels)
    ]
    columns = [_from_pandas(pd.Series(column)) for column in (*levels, *(column for _, column in frame.items()))]
    head = head_of(columns)
    # A frame that was read with header=None has its titles and header among its rows.
    numbered = not levels and list(frame.columns) == list(range(frame.shape[1]))
    raw = numbered and head and not any(map(readings, head[0]))
    return Sheet(name, "", head, columns, np.arange(1, len(frame) + 1), None if raw else names)


def _from_pandas(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype.kind in "fiu":
        return pa.array(column, from_pandas=True)
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # Cells hold lists or the like.
        codes, values = pd.factorize(column.map(_text))
    return pa.array(map(_text, values), pa.string()).take(pa.array(codes, mask=codes < 0))
