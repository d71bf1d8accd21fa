"""The dated tables of a file: one for each sheet, or for each block that has its own dates."""

import dataclasses

import pyarrow as pa

from zoo.data.contracts import parse_contract
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import NoTableError, Sheet
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.dates import readings
from zoo.data.reading.layout import Layout, find_layout, names_fields
from zoo.data.reading.numbers import is_number
from zoo.data.reading.options import Options
from zoo.data.reading.tables import Column, label_columns
from zoo.data.window import period
from zoo.errors import some


def tables_of(sheets: list[Sheet], options: Options) -> list[DatedTable]:
    tables: list[DatedTable] = []
    failures: dict[str, NoTableError] = {}
    for sheet in sheets:
        try:
            tables += _blocks(_with_quote_date(sheet, options), options)
        except NoTableError as error:
            failures[sheet.title] = error
    if not tables:
        raise next(reversed(failures.values()), NoTableError("The workbook has no sheets."))
    if skipped := [repr(sheet.title) for sheet in sheets if sheet.title in failures and len(sheet.lines)]:
        tables[0].notes.append(f"Found no dated table on the sheets {some(skipped)}.")
    return tables


def _with_quote_date(sheet: Sheet, options: Options) -> Sheet:
    """With a first column that has the user's date beside every price below the header."""
    day = options.get("quote_date")
    if day is None or not sheet.columns:
        return sheet
    name = "Trading Day"  # It outranks any other column of dates.
    stamp = str(period(day, "quote_date"))
    cells = [stamp] * len(sheet.lines)
    if sheet.names is None:
        roles = ([vocabulary.role(cell)[0] for cell in row] for row in sheet.head)
        header = next((index for index, row in enumerate(roles) if "price" in row), 0)
        if line := options.get("header"):
            header = min(line, len(cells)) - 1
        filled = [sum(map(bool, row)) > 1 for row in sheet.head]
        cells[: len(filled)] = [stamp if index > header and full else "" for index, full in enumerate(filled)]
        cells[header] = name
    return dataclasses.replace(
        sheet,
        columns=[pa.array(cells, pa.string()), *sheet.columns],
        names=sheet.names and [[name, *row] for row in sheet.names],
        widths=None if sheet.widths is None else sheet.widths + 1,
    )


def _blocks(sheet: Sheet, options: Options) -> list[DatedTable]:
    """One table, or several side by side where each has its own column of dates, as Bloomberg's have."""
    layout = find_layout(sheet, options)
    first = layout.date_columns[0]
    width = len(sheet.columns)
    label = next((row for row in layout.headers if vocabulary.role(row[first])[0] == "date"), [""] * width)
    starts = [index for index in range(width) if label[index] and label[index] == label[first]]
    if len(starts) < 2:
        starts = _unlabelled_starts(sheet, layout, label[first])
    if len(starts) < 2 or len(layout.date_columns) > 1:
        _spread_merged_fields(layout.headers, first)
        _name_from_beside(sheet, layout, [first])
        return [DatedTable(sheet, layout, range(width), layout.date_columns, options)]
    for row in layout.headers:
        for start in starts:
            if row is not label and start + 1 < width and not row[start + 1]:
                row[start + 1] = row[start]
    beside = _name_from_beside(sheet, layout, starts)
    ends = [*(start - (start in beside) for start in starts[1:]), width]
    return [
        DatedTable(sheet, layout, range(start, end), [start], options) for start, end in zip(starts, ends, strict=True)
    ]


def _name_from_beside(sheet: Sheet, layout: Layout, starts: list[int]) -> dict[int, str]:
    """Add a header row with each name that stands alone in the column before a block's dates, and return them."""
    names = {}
    for start in starts:
        cells = [(index, row[start - 1]) for index, row in enumerate(sheet.head) if start and row[start - 1]]
        if len(cells) == 1 and len(sheet.head) > layout.first_row + 1:
            ((index, name),) = cells
            level = layout.first_row - len(layout.headers) <= index <= layout.first_row
            if level and not is_number(name) and not vocabulary.role(name)[0] and start + 1 < len(sheet.columns):
                names[start] = name
    if names:
        row = [names.get(index - 1, "") for index in range(len(sheet.columns))]
        layout.headers.insert(0, row)
    return names


def _unlabelled_starts(sheet: Sheet, layout: Layout, name: str) -> list[int]:
    """Columns of dates that part a sheet into like blocks, though their names differ, as Date and Date.1 do."""
    rows = sheet.head[layout.first_row : layout.first_row + 5]
    blocks: dict[int, list[str]] = {}
    columns = label_columns(layout.headers, range(layout.date_columns[0], len(sheet.columns)))

    def kind(column: Column) -> object:
        key = vocabulary.key(column.name).rstrip("0123456789")
        return key if name else (any(column.labels), "date" in key, bool(parse_contract(column.name)))

    for column in columns:
        cells = [row[column.index] for row in rows if row[column.index]]
        dated = cells and all(readings(cell) and not is_number(cell) for cell in cells)
        if not blocks or (dated and kind(column) == kind(columns[0]) and column.role[0] in ("", "date")):
            blocks[column.index] = []
        elif any(map(is_number, cells)):
            blocks[max(blocks)].append(column.role[0])
    shapes = set(map(tuple, blocks.values()))
    return list(blocks) if len(shapes) == 1 and all(shapes) else []


def _spread_merged_fields(headers: list[list[str]], date_column: int) -> None:
    """A merged cell such as Close stands over several tickers, and is stored over the first only."""
    for row in headers:
        if names_fields(row, date_column):
            for index in range(date_column + 2, len(row)):
                if not row[index] and any(other[index] for other in headers):
                    row[index] = row[index - 1]
