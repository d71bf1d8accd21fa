"""Tables as text for a page, as CSV and as LaTeX. In each, users' text stays text."""

import io
from numbers import Real
from typing import Any

import pandas as pd

from zoo.data.export import write_csv

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "−": "$-$",
    "\n": " ",
}


def _cell(value: Any) -> str:
    if not isinstance(value, Real):
        return str(value)
    return "" if pd.isna(value) else f"{value:,.1f}".removesuffix(".0") if abs(float(value)) >= 1000 else f"{value:.4g}"


def as_text(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, with the index first."""
    flat = table.reset_index()
    return [[str(name) for name in flat.columns], *([_cell(value) for value in row] for row in flat.itertuples(False))]


def as_csv(table: pd.DataFrame) -> str:
    write_csv(table.reset_index(), stream := io.StringIO())
    return stream.getvalue()


def as_latex(table: pd.DataFrame) -> str:
    header, *rows = (
        " & ".join("".join(_LATEX.get(mark, mark) for mark in cell) for cell in row) + r" \\" for row in as_text(table)
    )
    columns = "l" * table.index.nlevels + "r" * table.shape[1]
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", "\\end{tabular}\n"]
    )
