"""Which rows of a sheet are legs. Totals and remarks are set aside."""

import re

import numpy as np
import pandas as pd

from zoo.data.contracts import parse_contract
from zoo.data.reading import vocabulary
from zoo.data.reading.books.columns import AMOUNTS, NAMING, Parts, require
from zoo.data.reading.numbers import is_number
from zoo.data.reading.tables import Table
from zoo.data.reading.undated import rows_of, rows_of_data

_NO_LEG = re.compile(r"#(?!N/?A|REF|VALUE|DIV)\D.*|(grand |sub ?)?totals?:?", re.IGNORECASE)
_SUM = re.compile(r"\b(?:totals?|subtotal|sum|all|net|combined)\b", re.IGNORECASE)


def keep_legs(table: Table, parts: Parts, header: list[str]) -> dict[int, str]:
    """Narrow the table to its legs, and return the headings that stand among them, by their rows in the sheet."""
    rows = rows_of(table)
    naming = [column.index for role in NAMING if role != "market" for column in parts[role]]
    amounts = [column.index for role in AMOUNTS for column in parts[role]]
    kinds = np.array([_kind(row, header, naming, amounts) for row in rows], str)
    is_leg = rows_of_data(table, kinds)
    for row in np.flatnonzero(is_leg).tolist():
        for cell in filter(_NO_LEG.fullmatch, (text for text in rows[row] if "#" not in text or text == rows[row][0])):
            raise table.fault(row, None, f"{cell[:40]!r} may mark a row that is no leg. Rename it, or take it out.")
    is_above_a_leg = np.maximum.accumulate(is_leg[::-1])[::-1]
    places = np.flatnonzero(~is_leg & is_above_a_leg & np.isin(kinds, ["heading", "remarks"]))
    headings = {int(table.rows[row]): " ".join(filter(None, rows[row])) for row in places}
    header_width = table.sheet.widths[table.rows[0] - 1] if table.sheet.widths is not None else 0
    table.rows = table.rows[is_leg]
    _require_unshifted(table, parts, header, header_width)
    return headings


def _kind(row: list[str], header: list[str], naming: list[int], amounts: list[int]) -> str:
    if not any(row) or list(map(str.lower, row)) == list(map(str.lower, header)):
        return ""
    if any(parse_contract(row[index]) or row[index].isdigit() for index in naming):
        return "data"
    if any(map(vocabulary.is_total, row)):
        return "total"
    if any(is_number(row[index]) for index in amounts):
        return "data"
    return "remarks" if sum(map(bool, row)) > 1 else "heading"


def _require_unshifted(table: Table, parts: Parts, header: list[str], header_width: int) -> None:
    """1,500 without quotation marks is two cells, and the second spills into the next column."""
    if table.sheet.widths is None:
        return
    widths = table.sheet.widths[table.rows]
    named = max(index for index, label in enumerate(header) if label) + 1
    is_shifted = np.zeros(len(widths), bool)
    for column in table.columns[named:]:
        is_shifted |= table.texts(column) != ""
    for column in (column for role in AMOUNTS for column in parts[role]):
        if table.sheet.delimiter == "," and column.index + 1 < named:
            following = table.columns[column.index + 1]
            texts = table.texts(following)
            is_digits = np.char.isdigit(texts) & (table.texts(column) != "")
            is_of_words = following in parts["comment"] or any(text.isalpha() for text in texts.tolist())
            is_shifted |= is_digits & (is_of_words | (widths > min(header_width, widths.min())))
    if table.sheet.delimiter == " ":
        cause = "the row is short of cells, and gaps do not show which are missing. Write 0 or NA for them."
        table.refuse(widths < header_width, None, cause)
    cause = f"the row has more cells than it should. A number may hold an unquoted {table.sheet.delimiter!r}."
    table.refuse(is_shifted, None, cause)


def require_no_totals(table: Table, parts: Parts, codes: list[str], amounts: np.ndarray) -> None:
    """Refuse a row such as All Accounts that has the sum of its contract's other rows."""
    by_contract = pd.Series(amounts).groupby(codes).transform("sum").to_numpy()
    is_sum = np.isclose(2 * amounts, by_contract) & (amounts != 0)
    for column in (*parts["position"], *parts["remark"], *parts["comment"]):
        is_marked = [bool(_SUM.search(text)) for text in table.texts(column).tolist()]
        if column not in parts["side"]:
            require(table, column, ~(is_sum & is_marked), "may be the total of other rows. Rename it, or take it out.")
