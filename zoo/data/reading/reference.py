"""Tables without a date on each row: expiries, option quotes and index weights."""

import re
from collections.abc import Callable
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd

from zoo.data import checks, expiry_checks
from zoo.data.contracts import delivery_months, month_number, parse_contract
from zoo.data.futures import periods
from zoo.data.markets import market_code
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import Sheet, distinct
from zoo.data.reading.dates import readings
from zoo.data.reading.numbers import is_missing, is_number
from zoo.data.reading.options import Options
from zoo.data.reading.sheets import read_files
from zoo.data.reading.sources import Source
from zoo.data.reading.tables import Column, Table, label_columns
from zoo.errors import InputError, counted, some

_STRIKES = ("strike", "strikeprice", "exerciseprice")
_WEIGHTS = ("weight", "weights", "weightpct", "weightpercent", "share")

MARKS: dict[str, Callable[[str], bool]] = {
    "strike": lambda label: vocabulary.key(label) in _STRIKES,
    "weight": lambda label: vocabulary.key(label) in _WEIGHTS,
    "expiry": lambda label: vocabulary.role(label)[0] == "expiry",
}
"""For each kind of table, a test of the label that only its header has."""
_LABELS = MARKS | {"weight or lots": lambda label: vocabulary.key(label) in ("weight", "weights", "lots")}
"""With a book's, which is read only on request."""


def header_row(sheet: Sheet, kind: str) -> tuple[int, list[str]] | None:
    """The first row of data and the header, in a sheet of the given kind."""
    rows = [(0, row) for row in sheet.names] if sheet.names else list(enumerate(sheet.head, 1))
    for first, row in rows:
        width = len(row) if sheet.names else sum(map(bool, row))
        if width > 1 and any(map(_LABELS[kind], row)) and not any("" in readings(cell) for cell in row):
            return first, row
    return None


def marked_table(source: Source, kind: str, options: Options) -> Table:
    """The first table of one file whose header has the label of this `kind`, without its remarks and totals."""
    files = list(read_files(source, options, list, []))
    if len(files) > 1:
        raise InputError(f"Give one file with a column of {kind} values, not {len(files)}.")
    for sheet in files[0]:
        if found := header_row(sheet, kind):
            columns = label_columns([found[1]], range(len(sheet.columns)))
            table = Table(sheet, columns, np.arange(found[0], len(sheet.lines)), options)
            table.dot_is_doubtful = sheet.delimiter == ";"
            cells = np.array([column_texts(table, column) for column in columns]).T
            keep = np.array([_is_data(row, found[1]) for row in cells.tolist()], bool)
            remarks = ~keep & (cells != "").any(axis=1) & (cells != found[1]).any(axis=1)
            # Among the data, a row without figures is faulty, and gets its error later.
            among = np.maximum.accumulate(keep) & np.maximum.accumulate(keep[::-1])[::-1]
            totals = np.array([_is_total(row) for row in cells], bool)
            keep |= remarks & among & ((cells != "").sum(axis=1) > 1) & ~totals
            if len(lines := sheet.lines[table.rows[remarks & ~keep]]):
                table.notes.append(f"Set aside {counted(len(lines), 'row')} of remarks or totals, at {some(lines, 3)}.")
            table.rows = table.rows[keep]
            if not len(table.rows):
                raise InputError(f"{sheet.name} has a header, but no rows of data.")
            return table
    raise InputError(f"{files[0][0].file}: found no column named {kind}.")


def _is_data(row: list[str], header: list[str]) -> bool:
    """False for blank rows, remarks, units, totals and repeated headers."""
    cells = list(filter(None, row))
    figures = any(is_number(cell) or readings(cell) for cell in cells)
    return len(cells) > 1 and figures and row != header and not _is_total(row)


def _is_total(row: list[str]) -> bool:
    return bool(re.fullmatch(r"(grand )?totals?:?|sum", next(filter(None, row), "").lower()))


def column_texts(table: Table, column: Column) -> np.ndarray:
    codes, values = distinct(table.cells(column))
    return np.array(values, str)[codes]


def required(table: Table, column: Column | None, what: str) -> Column:
    if column is None:
        raise InputError(
            f"{table.sheet.name}: found no column of {what} among {some(item.name for item in table.columns)}."
        )
    return column


def complete(table: Table, column: Column, values: np.ndarray) -> np.ndarray:
    """A column's `values`, or an error at the first that is missing."""
    if (blank := pd.isna(values)).any():
        raise table.fault(int(blank.argmax()), column, "the value is missing.")
    return values


def read_expiries(source: Source, **options: Unpack[Options]) -> pd.DataFrame:
    """Read last trading days.

    The table needs a column of expiries, and either contract codes or the delivery's year and month.

    Args:
        source: a file or DataFrame that holds the table.
        options: overrides of the reader's guesses, as for `read_futures`.

    Returns:
        A row for each contract, with its `market`, `delivery` and `expiry`, as `read_futures` takes for `expiries`.
    """
    table = marked_table(source, "expiry", options)
    column = required(table, table.find("expiry"), "expiries")
    expiry = complete(table, column, table.optional_dates(column))
    year = table.keyed("year", "deliveryyear")
    month = table.keyed("month", "deliverymonth")
    if year and month:
        names = column_texts(table, month).tolist()
        numbers = (
            table.numbers(month) if any(map(is_number, names)) else [month_number(name) or np.nan for name in names]
        )
        texts = [f"{y:.0f}-{m:02.0f}" for y, m in zip(table.numbers(year), numbers, strict=True)]
    else:
        month = required(table, table.find("contract") or month, "contracts, or of delivery years and months")
        texts = column_texts(table, month).tolist()
    contracts = []
    for row, text in enumerate(texts):
        if not (contract := parse_contract(text)) or not contract.month:
            raise table.fault(row, month, f"{text!r} is not a delivery month.")
        contracts.append(contract)
    parts = np.array([(item.month, item.year, item.year_digits) for item in contracts]).T
    named = table.find("market") or (table.find("contract") if year else None)
    markets = [item.market for item in contracts]
    if not named and not any(markets):
        named = next((item for item in table.columns if item.role[0] == "contract" and item is not month), None)
    if named:
        markets = [
            None if is_missing(name) else getattr(parse_contract(name), "market", None) or market_code(name)
            for name in column_texts(table, named).tolist()
        ]
    frame = pd.DataFrame(
        {
            "market": pd.array(markets, "str"),
            "delivery": periods(delivery_months(parts[0], parts[1], parts[2], expiry)),
            "expiry": expiry.astype("datetime64[s]"),
        }
    )
    frame = frame.drop_duplicates().sort_values(["market", "delivery", "expiry"], ignore_index=True)
    frame.attrs["notes"] = [*table.notes, *checks.digest(checks.collect(expiry_checks.of_table(frame)))]
    return frame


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
        codes = column_texts(table, column).tolist() if column.role[0] in ("contract", "market") else []
        if len(set(filter(None, map(parse_contract, codes)))) > 1:
            raise InputError(f"{table.sheet.name}: the column {column.name!r} has several contracts. Give one.")
        if column.role[0] in ("date", "expiry") and len(set(column_texts(table, column))) > 1:
            raise InputError(
                f"{table.sheet.name}: the column {column.name!r} has several dates. Give one day and one expiry."
            )
    column = required(
        table, table.keyed("type", "optiontype", "callput", "putcall", "cp", "cpflag", "right"), "option types"
    )
    kinds = (
        pd.Series(column_texts(table, column))
        .str.lower()
        .str.removesuffix("s")
        .map({"c": "call", "call": "call", "p": "put", "put": "put"})
    )
    if kinds.isna().any():
        raise table.fault(int(kinds.isna().argmax()), column, "the type must be call or put.")
    strike = required(table, table.keyed(*_STRIKES), "strikes")
    sources = {
        "price": required(table, table.find("price"), "prices"),
        "volume": table.find("volume"),
        "open_interest": table.find("open_interest"),
        "implied_volatility": table.keyed("impliedvolatility", "impliedvol", "iv"),
    }
    values = {name: table.numbers(item) if item else np.nan for name, item in sources.items()}
    frame = pd.DataFrame({"type": kinds, "strike": complete(table, strike, table.numbers(strike)), **values})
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


def read_weights(source: Source, **options: Unpack[Options]) -> pd.DataFrame:
    """Read an index's weights.

    Args:
        source: a file or DataFrame that holds the table.
        options: overrides of the reader's guesses, as for `read_futures`.

    Returns:
        `weight` (summing to one) and `base_price`, by the name of each `series`. A base price is the price at which a
        component stands at 100. It is NaN where the file has none.
    """
    table = marked_table(source, "weight", options)
    column = required(table, table.keyed(*_WEIGHTS), "weights")
    key = table.find("contract") or table.keyed("name", "component") or table.find("market")
    others = [item for item in table.columns if item is not column]
    key = key or next((item for item in others if not all(map(is_number, table.opening(item)))), others[0])
    names = pd.Index(column_texts(table, key), name="series")
    weights = complete(table, column, table.numbers(column))
    if names.has_duplicates:
        raise table.fault(int(names.duplicated().argmax()), key, f"{names[names.duplicated()][0]!r} stands twice.")
    total = next((total for total in (1, 100) if abs(weights.sum() / total - 1) < 0.005), None)
    if total is None:
        raise InputError(f"{table.sheet.name}: the weights sum to {weights.sum():g}, not to 1 or 100.")
    base = next((item for item in table.columns if vocabulary.key(item.name).startswith(("base", "meanprice"))), None)
    frame = pd.DataFrame(
        {"weight": weights / weights.sum(), "base_price": table.numbers(base) if base else np.nan}, names
    )
    notes = list(table.notes)
    if weights.sum() != 1:
        notes.append(f"Divided the weights by their sum, {weights.sum():g}.")
    frame.attrs["notes"] = notes
    return frame
