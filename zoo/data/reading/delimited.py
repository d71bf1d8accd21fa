"""Text files: the encoding, the delimiter, and rows of unequal length."""

import codecs
import csv
import io
import re
from collections import Counter
from functools import partial
from itertools import islice
from typing import Any

import chardet
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from zoo.data.reading.cells import HEAD_ROWS, NoTableError, Sheet, check_width
from zoo.data.reading.numbers import is_number
from zoo.data.reading.options import Options
from zoo.data.reading.sources import MAX_BYTES
from zoo.errors import InputError

# Prices hold too little language to tell one code page from another, so there is only one among these.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_END_OF_FILE = b"\x1a"
"""DOS programs end a text with it."""
_SAMPLE = 1 << 21


def read_text(name: str, content: bytes, options: Options) -> Sheet:
    content, notes = _as_utf8(name, content, options.get("encoding"))
    sample = content[:_SAMPLE].decode(errors="ignore")
    if not sample.strip():
        raise NoTableError(f"{name} is empty.")
    if "\0" in sample:
        raise _not_text(name)
    if sample.lstrip()[0] == "<" and not re.match(r"<\w+>[,;\t]<", sample):
        raise NoTableError(f"{name} is a web page or XML, not a table. It begins {sample.lstrip()[:60]!r}.")
    try:
        delimiter = (options.get("delimiter") or _find_delimiter(sample)).replace("\\t", "\t")
        is_padded = delimiter == "\t" and _pads_with_tabs(sample)
        if delimiter == " ":
            content = re.sub(rb"[ \t]+", b" ", re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r?$)", b"", content))
        elif is_padded:
            content = re.sub(rb"\t+", b"\t", content)
        elif f'{delimiter} "' in sample:
            content = content.replace(f'{delimiter} "'.encode(), f'{delimiter}"'.encode())
        widths = _widths(content[:_SAMPLE].decode(errors="ignore"), delimiter)
        check_width(name, max(widths))
        columns, row_widths = _parse(name, content, delimiter, widths.most_common(1)[0][0])
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(f"{name} cannot be split into cells; a quotation mark may be left open: {error}") from error
    unterminated = not content.endswith((b"\n", b"\r"))
    sheet = Sheet(
        file=name,
        title="",
        columns=columns,
        lines=np.arange(1, len(row_widths) + 1),
        delimiter=" " if is_padded else delimiter,
        widths=row_widths,
        unterminated=unterminated,
        notes=notes,
    )
    if content.count(b"\n") > len(row_widths) - unterminated:
        _account_for_line_breaks(sheet)
    return sheet


def _as_utf8(name: str, content: bytes, stated: str | None) -> tuple[bytes, list[str]]:
    # From the whole file, since its only accent may be in the last row. None if it has many control characters.
    detect = partial(chardet.detect, max_bytes=MAX_BYTES, include_encodings=_ENCODINGS, compat_names=False)
    encoding = stated or detect(content.rstrip(_END_OF_FILE))["encoding"]
    guessed_code_page = not stated and encoding == "cp1252"
    try:
        if stated or encoding != "ascii":  # A needless copy would add the file's size to the memory.
            content = content.decode(encoding or "utf-8", "replace" if guessed_code_page else "strict").encode()
    except UnicodeError as error:
        if encoding is None:
            raise _not_text(name) from error
        raise InputError(f"{name} is not valid {encoding}: {error}. State its encoding= (--encoding).") from error
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(_END_OF_FILE)
    if b"\r\r\n" in content[:200]:
        content = content.replace(b"\r\r\n", b"\n")
    note = "It is not UTF-8, so names were read as Windows-1252; encoding= (--encoding) overrides that."
    return content, [note] if guessed_code_page else []


def _not_text(name: str) -> NoTableError:
    return NoTableError(f"{name} is not text, and no other format that can be read.")


def _widths(sample: str, delimiter: str) -> Counter[int]:
    rows = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=delimiter == " ")
    widths = Counter(len(row) for row in islice(rows, HEAD_ROWS) if len(row) > 1)
    return widths or Counter([1])


def _find_delimiter(sample: str) -> str:
    """The character that splits the most rows. Commas and spaces also stand inside cells, so they must clearly win."""
    scores = {}
    for delimiter, weight in (("\t", 1.0), (";", 0.99), ("|", 0.98), (",", 0.7), (" ", 0.2)):
        try:
            widths = _widths(sample, delimiter)
        except csv.Error:
            continue
        scores[delimiter] = weight * (widths.total() - widths[1])
    return max(scores, key=scores.__getitem__) if scores else ","


def _pads_with_tabs(sample: str) -> bool:
    """Whether runs of tabs only align the columns: rows are as full as the header, but not in the same places."""
    rows = [line.split("\t") for line in sample.splitlines()[:HEAD_ROWS]]
    places = [[index for index, cell in enumerate(row) if cell.strip()] for row in rows]
    places = [filled for filled in places if len(filled) > 2]
    header = next((row for row in rows if sum(map(bool, row)) > 2), [])
    if not places or any(is_number(cell) for cell in header):
        return False
    shifted = [filled for filled in places[1:] if len(filled) == len(places[0]) and filled != places[0]]
    return places[0][0] == 0 and 2 * len(shifted) > len(places) - 1


def _parse(name: str, content: bytes, delimiter: str, width: int) -> tuple[list[Any], np.ndarray]:
    """Arrow parses the rows of the usual width at speed, and the others are put back in their places."""
    ragged: dict[int, list[str]] = {}

    def keep(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(index) for index in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=keep
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    widths = np.full(table.num_rows + len(ragged), width, np.int32)
    if not ragged:
        return table.columns, widths
    rows = [next(csv.reader([str(text)], delimiter=delimiter), []) for text in ragged.values()]
    odd = np.array(list(ragged))
    widths[odd] = [len(row) for row in rows]
    check_width(name, widths.max())
    order = np.empty(len(widths), np.int64)
    order[np.delete(np.arange(len(widths)), odd)] = np.arange(table.num_rows)
    order[odd] = table.num_rows + np.arange(len(odd))
    columns = []
    for index in range(widths.max()):
        usual = table.column(index).chunks if index < width else [pa.repeat("", table.num_rows)]
        others = pa.array([row[index] if index < len(row) else "" for row in rows], pa.string())
        columns.append(pa.chunked_array([*usual, others]).take(order))
    return columns, widths


def _account_for_line_breaks(sheet: Sheet) -> None:
    """Keep line numbers true after cells of several lines, and refuse a cell that has swallowed rows."""
    breaks = np.zeros(len(sheet.lines), np.int64)
    for column in sheet.columns:
        breaks += pc.count_substring(column, "\n").to_numpy()
    sheet.lines = sheet.lines + np.cumsum(breaks) - breaks
    assert sheet.widths is not None
    whole_row = rf"\n([^\n]*\{sheet.delimiter}){{{min(max(int(np.median(sheet.widths)) - 1, 1), 500)}}}"
    for column in sheet.columns:
        swallowed = pc.and_(
            pc.match_substring_regex(column, whole_row), pc.match_substring_regex(column, r"\n[^\n]*\d{4}")
        )
        if len(rows := np.flatnonzero(swallowed.to_numpy())):
            place = sheet.place(int(rows[0]))
            raise InputError(f"{place}: a quotation mark is left open, and takes in the rows after it.")
