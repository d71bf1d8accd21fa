"""Tables as text for a page, as CSV and as LaTeX. In each, users' text stays text."""

import io
from numbers import Real
from operator import methodcaller
from typing import Any

import pandas as pd

from zoo.data.export import write_csv
from zoo.results.wording import told_apart

# pandas leaves these alone. LaTeX misprints the first three, and takes [ or * after a row's end for an option.
_FURTHER_ESCAPES = str.maketrans({"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "−": "$-$", "\n": " "})
_RULES = [{"selector": rule, "props": ":hline;"} for rule in ("toprule", "midrule", "bottomrule")]
_INTERVAL = ("2.5%", "97.5%")
_SHARES = ("probability", "probability_positive", "weight")
_LEAST_SHARE = 0.001


def _cell(value: object) -> str:
    if not isinstance(value, Real):
        return str(value)
    if pd.isna(value):
        return ""
    return f"{value:,.1f}".removesuffix(".0") if abs(float(value)) >= 1000 else f"{value:.4g}"


def _share(value: float) -> str:
    """A finite number of draws cannot measure a probability such as 1e-119, or show that one is 0."""
    if value < _LEAST_SHARE:
        return f"<{_LEAST_SHARE}"
    return f">{1 - _LEAST_SHARE}" if value > 1 - _LEAST_SHARE else f"{value:.3f}"


def _row(header: list[str], values: tuple[Any, ...]) -> list[str]:
    cells = [
        _share(value) if name in _SHARES and pd.notna(value) else _cell(value)
        for name, value in zip(header, values, strict=True)
    ]
    if set(_INTERVAL) <= set(header):
        low, high = map(header.index, _INTERVAL)
        if cells[low] and cells[low] == cells[high]:
            cells[low], cells[high] = told_apart([values[low], values[high]], ".4g")
    return cells


def as_text(table: pd.DataFrame) -> list[list[str]]:
    """Round a table for reading.

    Args:
        table: its index gives the first columns.

    Returns:
        The cells of the header and of each row.
    """
    flat = table.reset_index()
    header = [str(name) for name in flat.columns]
    rows = [_row(header, row) for row in flat.itertuples(index=False)]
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
    header, *rows = as_text(table)
    style = pd.DataFrame(rows, columns=header).style.hide().set_table_styles(_RULES)
    escaped_further = methodcaller("translate", _FURTHER_ESCAPES)
    style.format(escaped_further, escape="latex")
    style.format_index(escaped_further, axis="columns", escape="latex")
    return style.to_latex(column_format="l" * table.index.nlevels + "r" * table.shape[1])
