"""`read_options`: one day's calls and puts, in rows of their own or side by side."""

import copy
import re
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd

from zoo.data.contracts import parse_contract
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import Sheet
from zoo.data.reading.dates import readings
from zoo.data.reading.numbers import is_number
from zoo.data.reading.options import Options
from zoo.data.reading.sources import Source
from zoo.data.reading.tables import Column, Table
from zoo.data.reading.undated import MARKS, complete, header_row, marked_table, required, table_under
from zoo.errors import InputError

_VOLATILITIES = ("impliedvolatility", "impliedvol", "iv")


def has_only_options(sheet: Sheet, first_row: int, header: list[str]) -> bool:
    """An exchange's file has a column of strikes, but leaves it blank or zero for its futures."""
    table = table_under(sheet, first_row, header, {})
    strikes = table.texts(required(table, table.keyed(*vocabulary.STRIKES), "strikes"))
    price = table.find("price")
    unstruck = table.texts(price)[np.char.strip(strikes, "0.,-") == ""] if price else ()
    return not any(map(is_number, unstruck))


def read_options(source: Source, *, strike_scale: float | None = None, **options: Unpack[Options]) -> pd.DataFrame:
    """Read one day's options on one futures contract.

    Args:
        source: a file or DataFrame that holds the table.
        strike_scale: multiplies the strikes, to put them in the prices' units. By default put-call parity tells the
            power of ten, and `attrs["notes"]` records it.
        options: overrides of the reader's guesses, as for `read_futures`.

    Returns:
        A row for each option: `type` (call or put), `strike`, `price`, `volume`, `open_interest` and
        `implied_volatility`.
    """
    if strike_scale is not None and not (isinstance(strike_scale, Real) and 0 < strike_scale < np.inf):
        raise InputError(f"strike_scale must be a positive number, such as 1 or 0.01, not {strike_scale!r}.")
    table = marked_table(source, "strike", options)
    for column in table.columns:
        codes = table.texts(column).tolist() if column.role[0] in ("contract", "market") else []
        if len(set(filter(None, map(parse_contract, codes)))) > 1:
            raise InputError(f"{table.sheet.name}: the column {column.name!r} has several contracts. Give one.")
        texts = set(table.texts(column).tolist()) if column.role[0] in ("date", "expiry") else ()
        if len({tuple(readings(text).values()) or text for text in texts}) > 1:
            raise InputError(
                f"{table.sheet.name}: the column {column.name!r} has several dates. Give one day and one expiry."
            )
    strike = required(table, table.keyed(*vocabulary.STRIKES), "strikes")
    strikes = complete(table, strike, table.numbers(strike))
    frame = pd.concat(
        pd.DataFrame({"type": kind, "strike": strikes, **_figures(part)}) for kind, part in _by_type(table)
    )
    notes = list(table.notes)
    if frame["price"].isna().any():
        notes.append(f"Set aside {frame['price'].isna().sum()} options without a price.")
    frame = frame.dropna(subset="price").drop_duplicates()
    if (twice := frame.duplicated(["type", "strike"])).any():
        raise table.fault(int(twice.idxmax()), strike, "this option stands twice, with different figures.")
    scale = _parity_scale(frame, table.sheet.name) if strike_scale is None else strike_scale
    if scale != 1:
        notes.append(f"Multiplied the strikes by {scale:g}, to put them in the prices' units.")
    frame = frame.assign(strike=(frame["strike"] * scale).round(10)).sort_values(["type", "strike"], ignore_index=True)
    frame.attrs["notes"] = notes
    return frame


def _by_type(table: Table) -> list[tuple[str | pd.Series, Table]]:
    """The whole table with each row's type, or else the columns of the calls and those of the puts."""
    if column := table.keyed(*vocabulary.OPTION_TYPES):
        kinds = pd.Series(table.texts(column)).str.lower().map(vocabulary.RIGHTS)
        table.refuse(kinds.isna(), column, "the type must be call or put.")
        return [(kinds, table)]
    sides: dict[str, list[Column]] = {"call": [], "put": []}
    for column, label in zip(table.columns, _full_labels(table), strict=True):
        kind, field = _type_and_field(label)
        if kind:
            sides[kind].append(Column(column.index, column.name, (field,)))
    if not any(sides.values()):
        required(table, None, "option types")
    parts = {kind: copy.copy(table) for kind, columns in sides.items() if columns}
    for kind, part in parts.items():
        part.columns = sides[kind]
        part.roles = {role: _type_and_field(name)[1] for role, name in table.roles.items()}
    return list(parts.items())


def _type_and_field(label: str) -> tuple[str | None, str]:
    """Of a label such as put_open_interest or CallLast."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())
    marks = list(filter(vocabulary.marks_an_option, words))
    field = " ".join(word for word in words if word not in marks) or "price"
    return vocabulary.RIGHTS[marks[0]] if len(marks) == 1 else None, field


def _full_labels(table: Table) -> list[str]:
    """A chain may have Calls and Puts above its header, each over the columns on its side of the strikes."""
    first_row, header = header_row(table.sheet, "strike") or (0, [])
    above = table.sheet.head[first_row - 2] if first_row > 1 else []
    marks = list(filter(vocabulary.marks_an_option, above))
    middle = list(map(MARKS["strike"], header)).index(True)
    if len(marks) != 2:
        return header
    return ["" if index == middle else f"{marks[index > middle]} {label}" for index, label in enumerate(header)]


def _figures(table: Table) -> dict[str, np.ndarray | float]:
    volatilities = (item for item in table.columns if vocabulary.key(item.labels[0]) in _VOLATILITIES)
    sources = {
        "price": required(table, table.find("price"), "prices"),
        "volume": table.find("volume"),
        "open_interest": table.find("open_interest"),
        "implied_volatility": next(volatilities, None),
    }
    return {name: table.numbers(item) if item else np.nan for name, item in sources.items()}


def _parity_scale(frame: pd.DataFrame, name: str) -> float:
    """A call less a put falls by one for each unit of strike."""
    pairs = frame.pivot(index="strike", columns="type", values="price").reindex(columns=["call", "put"]).dropna()
    slope = -np.polyfit(pairs.index, pairs["call"] - pairs["put"], 1)[0] if len(pairs) > 1 else 0.0
    if slope <= 0 or abs(np.log10(slope) - round(np.log10(slope))) > 0.15:
        raise InputError(
            f"{name}: put-call parity does not tell the strikes' units. State the factor that puts them in the "
            "prices' units with strike_scale= (--strike-scale), such as 1 or 0.01."
        )
    return 10.0 ** round(np.log10(slope))
