"""Find the dates, the header and the first row of data among a sheet's titles and remarks."""

import re
from dataclasses import dataclass
from itertools import takewhile

from zoo.data.contracts import MONTH_NAMES, parse_contract
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import NoTableError, Sheet
from zoo.data.reading.dates import parse_dates, readings
from zoo.data.reading.numbers import is_number
from zoo.data.reading.options import Options
from zoo.errors import InputError, some

ONE_DAYS_CURVE = "For one day's curve, give the day with quote_date= (--quote-date)."


@dataclass
class Layout:
    first_row: int
    date_columns: list[int]
    """One column of dates, or the columns of year, month and perhaps day."""
    headers: list[list[str]]
    """The rows that label the columns, the one with their names first."""
    titles: list[str]


def find_layout(sheet: Sheet, options: Options) -> Layout:
    rows = sheet.head
    wanted = (options.get("roles") or {}).get("date")
    if sheet.names is not None:
        headers = [max(sheet.names, key=lambda row: len(set(row)))]
        headers += [row for row in sheet.names if row is not headers[0]]
        return Layout(0, _date_columns(sheet, headers, rows, options), headers, [])
    if (line := options.get("header")) is not None:
        first = int((sheet.lines <= line).sum())
        if first >= len(rows):
            raise InputError(f"{sheet.name}: header={line} leaves no rows, or lies beyond the first {len(rows)}.")
        headers = rows[first - 1 : first] if first else []
        return Layout(
            first, _date_columns(sheet, headers, rows[first:], options), headers, _titles(rows[: max(first - 1, 0)])
        )

    named = [index for index, row in enumerate(rows) if _names_dates(row, rows[index + 1 :], wanted, options)]
    if named:
        # A title such as "Date: 2024-01-31" may come first, so take the fullest such row.
        anchor = max(named, key=lambda index: _filled(rows[index]))
        columns = _date_columns(sheet, [rows[anchor]], rows[anchor + 1 :], options)
        first = anchor + 1
        while first < len(rows) and not _is_data(rows[first], columns[0], options):
            first += 1
    else:
        columns = _date_columns(sheet, [], rows, options)
        first = next(index for index, row in enumerate(rows) if _is_date(row[columns[0]], options) and _filled(row) > 1)
        # Rows of numbers whose dates are faulty are data too, and get their error later.
        while (
            first
            and any(map(str.isdigit, rows[first - 1][columns[0]]))
            and any(map(is_number, _beside(rows[first - 1], columns[0])))
        ):
            first -= 1
        anchor = None
    # A first date without values is a holiday, and no heading.
    above = [row for row in rows[:first] if _filled(row) > _is_date(row[columns[0]], options)]
    width = max(map(_filled, rows[first:]), default=0)
    headers = list(takewhile(lambda row: _labels_columns(row, width, columns[0]), above[::-1]))[::-1]
    headers = _with_staggered(headers, above, rows[first:], columns[0])
    if anchor is not None and not any(row is rows[anchor] for row in headers):
        headers = [rows[anchor], *headers]
    titles = _titles([row for row in above if not any(row is header for header in headers)])
    return Layout(first, columns, _names_first(headers, None if anchor is None else rows[anchor], columns[0]), titles)


def _with_staggered(
    headers: list[list[str]], above: list[list[str]], data: list[list[str]], date_column: int
) -> list[list[str]]:
    """A tree of indices puts each name on the row of its depth. Where the headers lack names, such rows become one."""
    filled = {index for row in data for index, cell in enumerate(row) if cell and index != date_column}
    if len(filled) < 3 or 2 * sum(any(row[index] for row in headers) for index in filled) > len(filled):
        return headers
    rows = list(takewhile(lambda row: not row[date_column], above[::-1]))[::-1]
    names = [" ".join(filter(None, cells)) for cells in zip(*rows, strict=True)]
    if len(rows) < 2 or not all(names[index] for index in filled):
        return headers
    return [names]


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _titles(rows: list[list[str]]) -> list[str]:
    return [" ".join(filter(None, row)) for row in rows if any(row)]


def _is_date(text: str, options: Options) -> bool:
    pattern = options.get("date_format") or ""
    return bool(text) and (str(parse_dates([text], pattern)[0]) != "NaT" if "%" in pattern else bool(readings(text)))


def _beside(row: list[str], date_column: int) -> list[str]:
    """A row's filled cells, other than its date."""
    return [cell for index, cell in enumerate(row) if cell and index != date_column]


def _is_data(row: list[str], date_column: int, options: Options) -> bool:
    return _is_date(row[date_column], options) or any(map(is_number, _beside(row, date_column)))


def _names_dates(row: list[str], below: list[list[str]], wanted: str | None, options: Options) -> bool:
    for index, cell in enumerate(row):
        if cell and (cell.lower() == wanted.lower() if wanted else vocabulary.role(cell)[0] == "date"):
            beside = [other for other in row if other and other is not cell]
            if not (len(beside) == 1 and readings(beside[0]).get("") and not beside[0].isdigit()):
                return any(_is_date(later[index], options) for later in below[:30]) or vocabulary.key(cell) == "month"
    return False


def _labels_columns(row: list[str], width: int, date_column: int) -> bool:
    others = len(_beside(row, date_column))
    tickers = _filled(row) > 1 and all(parse_contract(cell) for cell in row if cell)
    role = vocabulary.role(row[date_column])[0]
    merged = others > 1 and (role == "contract" or names_fields(row, date_column))
    return others >= max(1, (width - 1) / 4) or tickers or merged or role == "date"


def names_fields(row: list[str], date_column: int) -> bool:
    """Whether a row has only labels such as Close and Volume."""
    cells = _beside(row, date_column)
    return len(cells) > 1 and all(vocabulary.role(cell)[0] in vocabulary.FIELDS for cell in cells)


def _names_first(headers: list[list[str]], anchor: list[str] | None, date_column: int) -> list[list[str]]:
    """Put first the row that best names the columns: a row of codes, the date's own row, or the most distinct."""

    def merit(row: list[str]) -> tuple[bool, bool, bool, bool, float]:
        cells = _beside(row, date_column)
        distinct = len(set(cells))
        most_distinct = max(len(set(other)) - 2 for other in headers)
        unique = distinct >= 0.8 * most_distinct and distinct > 0.5 * len(cells)
        keyed = vocabulary.role(row[date_column])[0] == "key"
        naming = not vocabulary.heads_remarks(row[date_column]) and not all(map(vocabulary.is_unit, cells))
        return keyed, row is anchor and bool(cells), naming, unique, -sum(map(len, cells)) / max(len(cells), 1)

    best = max(headers, key=merit, default=None)
    return sorted(headers, key=lambda row: row is not best)


def _date_columns(sheet: Sheet, headers: list[list[str]], rows: list[list[str]], options: Options) -> list[int]:
    labels = [[row[index] for row in headers] or [f"column {index + 1}"] for index in range(len(sheet.columns))]
    if wanted := (options.get("roles") or {}).get("date"):
        for index, names in enumerate(labels):
            if wanted.lower() in map(str.lower, names):
                return [index]
        raise NoTableError(f"{sheet.name} has no column {wanted!r} to take dates from.")

    def dated(index: int) -> bool:
        cells = [row[index] for row in rows if row[index] and _filled(row) > 1]
        return sum(_is_date(cell, options) for cell in cells) > (len(cells) - min(8, len(cells) // 2)) / 2

    roles = list(map(vocabulary.best_role, labels))
    keys = [vocabulary.key(names[0]) for names in labels]
    named = sorted((rank, index) for index, (role, rank) in enumerate(roles) if role == "date" and dated(index))
    parts: list[str] = [name for name in ("month", "quarter") if name in keys]
    if "period" in keys and any(re.fullmatch(r"[MQmq]\d\d?", row[keys.index("period")]) for row in rows):
        parts.append("period")
    if named and keys[named[0][1]] == "year" and parts:
        return [keys.index(name) for name in ("year", parts[0], "day") if name in keys]
    if named:
        return [named[0][1]]
    # Without a name, only the first column with digits may hold dates that look like numbers.
    leading = True
    for index, (role, _) in enumerate(roles[:20]):
        cells = [row[index] for row in rows[len(rows) // 2 :] if row[index] and _filled(row) > 1]
        numeric = bool(cells) and all(is_number(cell) and cell.lower() not in MONTH_NAMES for cell in cells)
        # A date or two beside other text is a remark, as on a workbook's contents page.
        stray = index > 0 and sum(_is_date(row[index], options) for row in rows) < min(3, len(rows))
        holds_prices = numeric and (not leading or any("." in cell[:-2] for cell in cells))
        if not (role or stray or holds_prices) and dated(index):
            return [index]
        leading &= not numeric
    opening = some((repr(cell[:30]) for row in (*headers[:1], *rows[:2]) for cell in row if cell), 8)
    raise NoTableError(
        f"{sheet.name}: found no column of dates with values beside it. It begins {opening or 'with blank rows'}. "
        'Name the column with roles={"date": NAME} (--role date=NAME), and its form with date_format= (--date-format). '
        f"{ONE_DAYS_CURVE}"
    )
