"""Tables as text for a page, as CSV and as LaTeX. In each, users' text stays text."""

import io
from numbers import Real

import pandas as pd

from zoo.data.export import write_csv

_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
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
_LATEX = str.maketrans(_ESCAPES)


def _cell(value: object) -> str:
    if not isinstance(value, Real):
        return str(value)
    if pd.isna(value):
        return ""
    return f"{value:,.1f}".removesuffix(".0") if abs(float(value)) >= 1000 else f"{value:.4g}"


def as_text(table: pd.DataFrame) -> list[list[str]]:
    """Round a table for reading.

    Args:
        table: its index gives the first columns.

    Returns:
        The cells of the header and of each row.
    """
    flat = table.reset_index()
    header = [str(name) for name in flat.columns]
    rows = [[_cell(value) for value in row] for row in flat.itertuples(index=False)]
    return [header, *rows]


def as_csv(table: pd.DataFrame) -> str:
    """Write a table in full precision.

    Args:
        table: its index gives the first columns.

    Returns:
        CSV in which no text can be taken for a formula.
    """
    stream = io.StringIO()
    write_csv(table.reset_index(), stream)
    return stream.getvalue()


def as_latex(table: pd.DataFrame) -> str:
    """Typeset a table, rounded as on the page.

    Args:
        table: its index gives the first columns.

    Returns:
        A `tabular` that needs no package.
    """
    header, *rows = (" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in as_text(table))
    columns = "l" * table.index.nlevels + "r" * table.shape[1]
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", "\\end{tabular}\n"]
    )
