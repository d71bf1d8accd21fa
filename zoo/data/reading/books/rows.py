"""Which rows of a sheet are legs. Totals and remarks are set aside, unless they would change the legs' meaning."""

import re
from collections.abc import Collection

import numpy as np

from zoo.data.contracts import parse_contract
from zoo.data.markets import known_markets, market_code
from zoo.data.reading import vocabulary
from zoo.data.reading.books import words
from zoo.data.reading.books.columns import AMOUNTS, NAMING, Parts
from zoo.data.reading.books.contracts import Leg
from zoo.data.reading.dates import readings
from zoo.data.reading.numbers import is_number
from zoo.data.reading.tables import Table
from zoo.errors import InputError, counted, some

Headings = list[tuple[str, str]]
"""The place and the text of each."""


def keep_legs(table: Table, parts: Parts, header: list[str]) -> Headings:
    """Narrow the table to its legs, and return the headings that stand among them."""
    rows = np.array([table.texts(column) for column in table.columns]).T.tolist()
    naming = [column.index for role in NAMING if role != "market" for column in parts[role]]
    amounts = [column.index for role in AMOUNTS for column in parts[role]]
    kinds = np.array([_kind(row, header, naming, amounts) for row in rows], str)
    is_leg = kinds == "leg"
    if not is_leg.any():
        raise InputError(f"{table.sheet.name} has a header, but no rows of data.")
    is_above_a_leg = np.maximum.accumulate(is_leg[::-1])[::-1]
    # Among the legs, a row without figures is faulty, and gets its error later.
    is_leg |= (kinds == "remarks") & is_above_a_leg & np.maximum.accumulate(is_leg)
    for row in np.flatnonzero(is_leg).tolist():
        first = next(filter(None, rows[row]))
        if re.fullmatch(r"#\D.*|(grand |sub ?)?totals?:?", first, re.IGNORECASE):
            raise table.fault(row, None, f"{first[:40]!r} may mark a row that is no leg. Rename it, or take it out.")
    if len(lines := table.sheet.lines[table.rows[~is_leg & (kinds != "")]]):
        table.notes.append(f"Set aside {counted(len(lines), 'row')} of remarks or totals, at {some(lines, 3)}.")
    places = np.flatnonzero(~is_leg & is_above_a_leg & np.isin(kinds, ["heading", "remarks"]))
    headings = [(table.sheet.place(table.rows[row]), " ".join(filter(None, rows[row]))) for row in places]
    header_width = table.sheet.widths[table.rows[0] - 1] if table.sheet.widths is not None else 0
    table.rows = table.rows[is_leg]
    _require_unshifted(table, parts, header, header_width)
    return headings


def _kind(row: list[str], header: list[str], naming: list[int], amounts: list[int]) -> str:
    if not any(row) or list(map(str.lower, row)) == list(map(str.lower, header)):
        return ""
    if any(parse_contract(row[index]) for index in naming):
        return "leg"
    if any(map(vocabulary.is_total, row)) and not any(row[index].isdigit() for index in naming):
        return "total"
    if any(is_number(row[index]) for index in amounts) or any(row[index].isdigit() for index in naming):
        return "leg"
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
        if table.sheet.delimiter in (",", " ") and column.index + 1 < named:
            following = table.columns[column.index + 1]
            is_free = following in parts["remark"] and not words.HARMLESS & set(words.words_in(following.name))
            is_digits = np.char.isdigit(table.texts(following)) & (table.texts(column) != "")
            is_group = is_digits & (np.char.str_len(table.texts(following)) == 3)
            is_shifted |= (is_group & is_free) | (is_digits & (widths > min(header_width, widths.min())))
    if is_shifted.any():
        cause = f"the row has more cells than it should. A number may hold an unquoted {table.sheet.delimiter!r}."
        raise table.fault(int(is_shifted.argmax()), None, cause)


def require_plain_headings(
    titles: Headings, sections: Headings, amounts: np.ndarray, legs: list[Leg], ignored: Collection[str]
) -> None:
    """`titles` stand above the header or name the sheet, and `sections` below it."""
    for place, text in (*titles, *sections):
        is_section = (place, text) in sections
        doubts = {
            "sales": words.SOLD.search(text) and not (amounts < 0).any() and (is_section or "long" not in text.lower()),
            "no futures": words.NOT_A_FUTURE.search(text) and "future" not in text.lower(),
            "not held": words.NOT_HELD.search(text),
            "scaled": words.SCALED.search(text),
            "of another day": is_section and any(len(word) > 5 and readings(word) for word in (text, *text.split())),
            "of that market": is_section
            and market_code(text) in known_markets()
            and not all(leg.market for leg in legs),
        }
        for doubt, arises in doubts.items():
            if arises and text.lower() not in ignored:
                raise InputError(
                    f"{place}: {text[:60]!r} suggests that the rows under it are {doubt}. Say so in a column, or take "
                    "them out. If it changes nothing, give that text to ignore= (--ignore)."
                )
