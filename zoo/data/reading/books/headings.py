"""Titles, headings and sheets' names, which can change the meaning of the rows under them."""

import re
from collections.abc import Collection

import numpy as np

from zoo.data.markets import market_in
from zoo.data.markets.units import quantity_named
from zoo.data.reading.books import words
from zoo.data.reading.books.columns import names_a_market
from zoo.data.reading.books.contracts import Leg
from zoo.data.reading.cells import Sheet
from zoo.data.reading.dates import readings
from zoo.data.reading.tables import Table
from zoo.errors import InputError

_NAME_OF_THE_SHEET = -1
_BOTH_KINDS = re.compile(r"futures? ?(?:and|&|/|\+) ?options?", re.IGNORECASE)


def titles_of(sheet: Sheet, first_row: int) -> dict[int, str]:
    """The sheet's name and the texts above its header, by row."""
    above = {row: " ".join(filter(None, sheet.head[row])) for row in range(first_row - 1)}
    return {row: text for row, text in ({_NAME_OF_THE_SHEET: sheet.title} | above).items() if text}


def market_named(titles: dict[int, str]) -> str | None:
    """That of the legs that name none."""
    name = titles.get(_NAME_OF_THE_SHEET, "")
    return name if names_a_market(name) else market_in(" ".join(titles.values()))


def require_plain(
    table: Table,
    titles: dict[int, str],
    sections: dict[int, str],
    amounts: np.ndarray,
    legs: list[Leg],
    ignored: Collection[str],
) -> None:
    """Refuse a heading that says more of its rows than they do. `sections` are the headings below the header."""
    for row, text in (titles | sections).items():
        is_section = row in sections
        end = min((later for later in sections if later > row and is_section), default=np.inf)
        under = amounts[(table.rows > row) & (table.rows < end)]
        own = words.words_in(text)
        doubts = {
            "sales": words.SOLD.search(text) and "long" not in own and not (under < 0).any(),
            "no futures": words.NOT_A_FUTURE.search(_BOTH_KINDS.sub("", text)),
            "not held": words.NOT_HELD.search(text),
            "in other units": _states_units(own)
            and not any(set(words.words_in(item.name)) & words.LOTS for item in table.columns),
            "scaled": re.search(r"(?<![\d,.])000|\bin (thousands|hundreds|millions)", text, re.IGNORECASE),
            "of another day": is_section and _has_a_date(text),
            "counted already": sections and row >= 0 and words.ANOTHER_VIEW.search(text),
            "of that market": is_section and market_in(text) and not all(leg.market for leg in legs),
        }
        for doubt, arises in doubts.items():
            if arises and not any(text.lower().startswith(beginning) for beginning in ignored):
                place = table.sheet.name if row == _NAME_OF_THE_SHEET else table.sheet.place(row)
                raise InputError(
                    f"{place}: {text[:60]!r} suggests that the rows under it are {doubt}. Say so in a column, or take "
                    "them out. If it changes nothing, give that text to ignore= (--ignore)."
                )


def _states_units(own: list[str]) -> bool:
    """As "Volumes in MMBtu" does, or a lone % under the header. "Prices in $/bbl" does not."""
    if "in" not in own:
        return own == ["percent"]
    following = own[own.index("in") + 1 :][:2]
    return "price" not in own[0] and any(quantity_named(unit) or unit in words.PERCENT for unit in following)


def _has_a_date(text: str) -> bool:
    parts = text.split()
    runs = (" ".join(parts[start : start + length]) for start in range(len(parts)) for length in (1, 3))
    return any(len(run) > 5 and readings(run) for run in runs)
