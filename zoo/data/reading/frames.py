"""DataFrames, and the formats that libraries load as one: Parquet, Stata, R and JSON."""

import io
import json
import struct
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from zoo.data.reading.cells import NoTableError, Sheet, cell_text, check_cells, check_width, clean
from zoo.data.reading.dates import readings
from zoo.data.reading.sources import MAX_BYTES, too_large
from zoo.errors import InputError, some

_DAMAGED = (ValueError, LookupError, TypeError, EOFError, OSError, NotImplementedError, struct.error)
"""What the readers of Stata's and R's files raise."""


def from_frame(name: str, frame: pd.DataFrame, title: str = "") -> Sheet:
    check_width(name, frame.shape[1])
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    # An unnamed index of small integers only counts rows.
    levels = [
        level
        for level in levels
        if level.name is not None or level.dtype.kind not in "iu" or (len(level) and level.min() >= 10**7)
    ]
    names = [
        [clean(cell_text(label)) for label in (*(level.name for level in levels), *frame.columns.get_level_values(row))]
        for row in range(frame.columns.nlevels)
    ]
    columns = [_from_pandas(pd.Series(column)) for column in (*levels, *(column for _, column in frame.items()))]
    sheet = Sheet(name, title, columns, np.arange(1, len(frame) + 1), names)
    # A frame that was read with header=None has its titles and header among its rows.
    numbered = not levels and list(frame.columns) == list(range(frame.shape[1]))
    if numbered and sheet.head and not any(map(readings, sheet.head[0])):
        sheet.names = None
    return sheet


def _from_pandas(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype.kind in "fiu":
        return pa.array(column, from_pandas=True)
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # Cells hold lists or the like.
        codes, values = pd.factorize(column.map(cell_text))
    return pa.array(map(cell_text, values), pa.string()).take(pa.array(codes, mask=codes < 0))


def from_parquet(name: str, content: bytes) -> list[Sheet]:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        layout = file.metadata
        check_cells(name, layout.num_rows, layout.num_columns)
        if sum(layout.row_group(index).total_byte_size for index in range(layout.num_row_groups)) > MAX_BYTES:
            raise too_large(name, "decompresses to")
        return [from_frame(name, file.read().to_pandas(date_as_object=False))]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged or cut-off Parquet file: {error}") from error


def from_stata(name: str, content: bytes) -> list[Sheet]:
    try:
        frame = pd.read_stata(io.BytesIO(content))
    except _DAMAGED as error:
        raise InputError(f"{name} is a damaged or cut-off Stata file: {error}") from error
    return [from_frame(name, frame)]


def from_r(name: str, content: bytes) -> list[Sheet]:
    """A sheet for each data frame or xts series."""
    try:
        import rdata
    except ImportError:
        raise NoTableError(
            f"{name} is an R data file. Install the package rdata to read it, or export it from R with write.csv."
        ) from None
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days, np.nan), unit="D"),
        "POSIXct": _r_times,
        "xts": _r_series,
    }
    read = rdata.read_rda if content.startswith(b"RD") else rdata.read_rds
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About classes that it leaves as they are.
            objects = read(io.BytesIO(content), constructor_dict=constructors)
    except _DAMAGED as error:
        raise InputError(f"{name} is an R data file that is damaged, or of a kind that rdata cannot read.") from error
    named = objects if isinstance(objects, dict) else {"": objects}
    frames = {str(title): item for title, item in named.items() if isinstance(item, pd.DataFrame)}
    if not frames:
        raise NoTableError(f"{name} is an R data file with no data frame or xts series. Export it with write.csv.")
    sheets = _titled(name, frames)
    if others := [str(title) for title in named if title not in frames]:
        sheets[0].notes.append(f"Did not use the objects {some(others)}, which are no tables.")
    return sheets


def _r_times(seconds: np.ndarray, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = next(iter(attributes.get("tzone", ())), "") or "UTC"
    return pd.to_datetime(np.ma.filled(seconds, np.nan), unit="s", utc=True).tz_convert(str(zone)).tz_localize(None)


def _r_series(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    dates = _r_times(np.asarray(attributes["index"], float), attributes).rename("date")
    columns = attributes.get("dimnames", (None, None))[1]
    return pd.DataFrame(np.asarray(values, float).reshape(len(dates), -1), dates, columns)


def from_json(name: str, content: bytes) -> list[Sheet]:
    """A sheet for each list of records, at any depth, as EIA's and FRED's services send them."""
    try:
        document = json.loads(content)
        frames = dict(_records(document, ""))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is damaged or cut-off JSON: {error}.") from error
    if not frames:
        raise NoTableError(
            f"{name} is JSON with no list of records. It begins {content[:80].decode(errors='replace')!r}."
        )
    sheets = _titled(name, frames)
    reply = document.get("response") if isinstance(document, dict) else None
    total = str(reply.get("total")) if isinstance(reply, dict) else ""
    if total.isdecimal() and int(total) > len(sheets[0].lines):
        sheets[0].notes.append(f"It is one page of a reply: {len(sheets[0].lines):,} of {int(total):,} rows.")
    return sheets


def _records(node: object, path: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(node, dict):
        rows = node.get("data")
        if isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows):
            # Rows without names. EIA's bulk files have pairs of a date and a value.
            names = node.get("column_names") or node.get("columns") or ["date", node.get("series_id", "value")]
            yield str(node.get("series_id", path)), pd.DataFrame(rows, node.get("index"), names)
            return
        for key, child in node.items():
            yield from _records(child, f"{path}.{key}".lstrip("."))
    elif isinstance(node, list) and node and all(isinstance(row, dict) for row in node):
        nested = [found for index, row in enumerate(node) for found in _records(row, f"{path}[{index}]")]
        yield from nested or [(path, pd.DataFrame(node))]


def _titled(name: str, frames: dict[str, pd.DataFrame]) -> list[Sheet]:
    """A sheet for each frame. Only several need their titles."""
    return [from_frame(name, frame, title if len(frames) > 1 else "") for title, frame in frames.items()]
