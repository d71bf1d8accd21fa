"""CSV in which users' text stays text."""

import re
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zoo.files import PathLike, replacing

# A spreadsheet may start a cell after any of these separators, whichever one the file was written with.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_ROWS = 200_000


def as_text(text: str) -> str:
    """One CSV cell. An apostrophe goes before anything that a spreadsheet would run as a formula."""
    safe = _FORMULA.sub(r"\1'", text)
    return '"' + safe.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', safe) else safe


def save_csv(table: pd.DataFrame, path: PathLike) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        write_csv(table, stream)


def write_csv(frame: pd.DataFrame, stream: TextIO) -> None:
    stream.write(",".join(as_text(str(name)) for name in frame.columns) + "\n")
    for first in range(0, len(frame), _ROWS):
        cells = [_cells(column) for _, column in frame.iloc[first : first + _ROWS].items()]
        lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        stream.write("\n".join(lines.to_pylist()) + "\n")


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "fiu":
        return pa.array(column, from_pandas=True).cast(pa.string())
    codes, values = pd.factorize(column)
    texts = list(values.strftime("%Y-%m-%d")) if column.dtype.kind == "M" else [as_text(str(value)) for value in values]
    return pa.array(texts, pa.string()).take(pa.array(codes, mask=codes < 0))
