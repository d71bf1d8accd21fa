"""`read_book`: the legs of every sheet, on one day, added up by position and contract."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.data.book import Book, Lots, Weight
from zoo.data.markets import NO_DAY, preferring
from zoo.data.markets.units import quantity_named
from zoo.data.reading.books import amounts, checks, columns, contracts, days, headings, rows, words
from zoo.data.reading.cells import Sheet
from zoo.data.reading.dates import readings
from zoo.data.reading.groups import source_name
from zoo.data.reading.options import Options
from zoo.data.reading.sheets import read_files
from zoo.data.reading.sources import Source
from zoo.data.reading.tables import Table
from zoo.data.reading.undated import possible_headers, table_under
from zoo.data.series import listed
from zoo.data.window import DateLike, period
from zoo.errors import InputError, some, unknown

_CHOOSE_SHEETS = "Choose with sheet= (--sheet); several that you name are added up."


class _Choices(NamedTuple):
    date: np.datetime64
    market: str | None
    units: str | None
    roles: Mapping[str, str]
    ignored: frozenset[str]
    options: Options


class _Part(NamedTuple):
    """What one sheet holds."""

    sheet: Sheet
    legs: pd.DataFrame
    """`position`, `contract`, `amount` and `date`."""
    lots: bool
    notes: list[str]


def read_book(
    source: Source,
    *,
    sheet: str | Sequence[str] | None = None,
    date: DateLike | None = None,
    market: str | None = None,
    units: str | None = None,
    roles: Mapping[str, str] | None = None,
    ignore: str | Sequence[str] = (),
    decimal: str | None = None,
    date_format: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Book:
    """Read a position file with a row for each leg, as a broker, a clearing house or a spreadsheet writes it.

    A column that could change what is held is used or refused. Rows of one position and contract add up.

    Args:
        source: a file or DataFrame, or a list of them.
        sheet: the sheets of a workbook to add up. By default all that hold positions, unless they overlap.
        date: the day to take, from a file that has several.
        market: that of the legs that name none.
        units: what the amounts count: "lots", "weights", "percent", or a quantity such as "barrels".
        roles: the column of the position, contract, market, delivery, lots, weight, long, short, side or date.
        ignore: columns and headings that do not change what is held.
        decimal: the decimal mark, "." or ",".
        date_format: as for `read_futures`.
        delimiter: as for `read_futures`.
        encoding: as for `read_futures`.

    Returns:
        The book, which a fit's `risk` takes. It knows whether it holds lots or weights.

    Raises:
        InputError: if the file cannot be read, or in two ways. The message names the place and what settles it.
    """
    for role in roles or {}:
        if role not in columns.STATED_ROLES:
            raise unknown("role", role, columns.STATED_ROLES)
    if units is not None and units not in amounts.KINDS and not quantity_named(units):
        raise unknown("units", units, [*amounts.KINDS, "barrels", "bushels", "MMBtu", "tonnes"])
    choices = _Choices(
        NO_DAY if date is None else period(date, "date").start_time.to_datetime64().astype("datetime64[D]"),
        market,
        units and (quantity_named(units) or units),
        roles or {},
        frozenset(name.strip().lower() for name in listed(ignore) if name.strip()),
        {"decimal": decimal, "date_format": date_format, "delimiter": delimiter, "encoding": encoding},
    )
    notes: list[str] = []
    sheets = [found for file in read_files(source, choices.options, list, notes) for found in file]
    source = source_name([found.file for found in sheets])
    parts = _parts(_chosen_sheets(sheets, sheet, source), choices, notes)
    if len({part.lots for part in parts}) > 1:
        raise InputError(f"{some(part.sheet.name for part in parts)} hold both weights and lots. {_CHOOSE_SHEETS}")
    legs = pd.concat(part.legs for part in parts)
    day = days.the_day(legs["date"], source)
    if sheet is None:
        _require_apart(parts)
    kind = Lots if parts[0].lots else Weight
    positions: dict[str, dict[str, float]] = defaultdict(dict)
    for (name, code), amount in legs.groupby(["position", "contract"], sort=False)["amount"].sum().round(12).items():
        positions[name][code] = kind(amount + 0.0)
    notes += [f"{part.sheet.name}: {note}" for part in parts for note in part.notes]
    if len(parts) > 1:
        notes.append(f"Added up {'; '.join(part.sheet.name for part in parts)}.")
    notes += [
        f"{source}: {' and '.join(map(repr, group))} are read as separate positions."
        for group in _look_alikes(positions)
    ]
    return Book(dict(positions), parts[0].lots, source, day, tuple(notes))


def _chosen_sheets(sheets: list[Sheet], wanted: str | Sequence[str] | None, source: str) -> list[Sheet]:
    if wanted is None:
        return [sheet for sheet in sheets if len(sheet.lines)] or sheets[:1]
    names = [name.lower() for name in listed(wanted)]
    if absent := set(names) - {sheet.title.lower() for sheet in sheets}:
        raise InputError(f"{source}: {unknown('sheet', min(absent), [sheet.title for sheet in sheets if sheet.title])}")
    return [sheet for sheet in sheets if sheet.title.lower() in names]


@preferring(())  # One look at the user's table of markets serves every row.
def _parts(sheets: list[Sheet], choices: _Choices, notes: list[str]) -> list[_Part]:
    headers = [_header(sheet, choices) for sheet in sheets]
    for sheet, header in zip(sheets, headers, strict=True):
        if header is None and (not any(headers) or not sheet.title or any(map(columns.could_be_a_leg, sheet.head))):
            opening = some(repr(cell[:30]) for row in (sheet.names or sheet.head)[:1] for cell in row if cell)
            raise InputError(
                f"{sheet.name}: found no header with a column of contracts and one of lots or weights. It begins "
                f"{opening or 'with a blank row'}. Name them with roles= (--role contract=NAME --role lots=NAME). "
                f"{_CHOOSE_SHEETS if sheets[1:] else ''}".strip()
            )
        if header is None:
            notes.append(f"Found no positions in {sheet.name}.")
    headed = zip(sheets, headers, strict=True)
    parts = [part for sheet, header in headed if header and (part := _part(sheet, *header, choices))]
    if not parts:
        raise InputError(f"{source_name([sheet.file for sheet in sheets])} has no positions on {choices.date}.")
    return parts


def _header(sheet: Sheet, choices: _Choices) -> tuple[int, list[str]] | None:
    """The first row of data, and the labels."""
    candidates = possible_headers(sheet)
    return next(((first, row) for first, row in candidates if columns.is_header(row, choices.roles)), None)


def _part(sheet: Sheet, first_row: int, header: list[str], choices: _Choices) -> _Part | None:
    """None if the sheet has only other days than the chosen one."""
    table = table_under(sheet, first_row, header, choices.options)
    parts = columns.parts_of(table, choices.roles, choices.ignored)
    sections = rows.keep_legs(table, parts, header)
    columns.account_for_the_rest(table, parts)
    dates = days.keep_the_day(table, parts, choices.date)
    if not len(dates):
        return None
    signed = amounts.signed_amounts(table, parts)
    checks.require_open_futures(table, parts, signed)
    checks.require_signed_sales(table, parts, signed)
    titles = headings.titles_of(sheet, first_row)
    legs = contracts.legs_of(table, parts, signed, dates, choices.market or headings.market_named(titles))
    checks.require_listed_lots(table, parts, legs)
    headings.require_plain(table, titles, sections, signed, legs, choices.ignored)
    held, lots = amounts.in_lots_or_weights(table, parts, signed, legs, choices.units)
    codes = [leg.code for leg in legs]
    frame = pd.DataFrame({"position": _names(table, parts, codes), "contract": codes, "amount": held, "date": dates})
    rows.require_no_totals(table, parts, codes, held)
    days.require_one_snapshot(table, parts, frame)
    return _Part(sheet, frame, lots, table.notes)


def _names(table: Table, parts: columns.Parts, codes: list[str]) -> list[str]:
    """Without a column of names, each contract is a position."""
    if not parts["position"]:
        return codes
    column = min(parts["position"], key=lambda column: column.name.lower() not in ("position", "name"))
    names = table.texts(column)
    advice = "Fill it in, or name the column in ignore= (--ignore) to have each contract as a position."
    table.refuse(names == "", column, f"the value is missing. {advice}")
    return [unicodedata.normalize("NFC", name) for name in names.tolist()]


def _require_apart(parts: list[_Part]) -> None:
    """Sheets may be desks, which add up; or days, copies and summaries, which do not."""
    for one, other in itertools.combinations(parts, 2):
        these, those = (set(zip(part.legs["position"], part.legs["contract"], strict=True)) for part in (one, other))
        unnamed = {code for name, code in these | those if name == code}
        codes, other_codes = (set(part.legs["contract"]) for part in (one, other))
        titles = [one.sheet.title, other.sheet.title]
        doubts = (
            codes == other_codes,
            these & those or unnamed & codes & other_codes,
            all(map(readings, titles)) or any(map(words.ANOTHER_VIEW.search, titles)),
            one.sheet.is_hidden or other.sheet.is_hidden,
        )
        if any(doubts):
            advice = _CHOOSE_SHEETS if one.sheet.title else "Give one, or join them in one table."
            raise InputError(f"{one.sheet.name} and {other.sheet.name} may show the same holdings twice. {advice}")


def _look_alikes(names: Iterable[str]) -> list[list[str]]:
    """A slip in one leg's name would split a spread into two outright positions."""
    groups = defaultdict(list)
    for name in names:
        groups[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    return [group for group in groups.values() if len(group) > 1]
