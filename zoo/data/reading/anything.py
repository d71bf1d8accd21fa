"""Read files of whatever kind they turn out to be, for the command line."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from zoo.data.futures import Futures
from zoo.data.reading import futures, option_quotes, reference, undated, vocabulary
from zoo.data.reading.blocks import tables_of
from zoo.data.reading.cells import Sheet
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.options import Options
from zoo.data.reading.quotes import Block, StripsError
from zoo.data.reading.series import series_of
from zoo.data.reading.shapes import stated_contract
from zoo.data.reading.sheets import read_files
from zoo.data.reading.stated_units import StatedUnits
from zoo.data.series import Series
from zoo.errors import InputError


def read_anything(
    paths: list[str],
    options: Options,
    *,
    market: str | None = None,
    column: Sequence[str] | None = None,
    contract: str | None = None,
    deliveries: str | None = None,
    expiries: Any = None,
    units: StatedUnits | None = None,
    strike_scale: float | None = None,
) -> Futures | Series | pd.DataFrame:
    """Futures if the files name contracts and no column is asked for; otherwise series or a reference table."""
    notes: list[str] = []
    files: list[list[DatedTable]] = []

    def parse(sheets: list[Sheet]) -> str | list[DatedTable]:
        """A file's dated tables, or the kind of reference table if the first file is one."""
        kind = None if files else _reference_kind(sheets)
        return kind or tables_of(sheets, options)

    for found in read_files(paths, options, parse, notes):
        if found == "strike":
            return option_quotes.read_options(paths, strike_scale=strike_scale, **options)
        if isinstance(found, str):
            return (reference.read_weights if found == "weight" else reference.read_expiries)(paths, **options)
        files.append(found)
    if not column:
        blocks = [_blocks_if_any(tables, contract, notes) for tables in files]
        labelled = [any(not block.continuous for block in part) for part in blocks]
        if all(labelled):
            joined = [block for part in blocks for block in part]
            return futures.label(joined, market, expiries, units, options, notes).select(deliveries=deliveries)
        if any(labelled):
            names = [files[labelled.index(kind)][0].sheet.file for kind in (True, False)]
            raise InputError(f"{names[0]} holds futures contracts and {names[1]} does not. Read them separately.")
    first = files[0][0].sheet.file
    if deliveries:
        raise InputError(f"--deliveries needs futures contracts, and {first} was read as plain series.")
    for_futures = {"--market": market, "--contract": contract, "--expiries": expiries, "--units": units}
    if flags := [flag for flag, value in for_futures.items() if value]:
        notes.append(f"Did not use {' or '.join(flags)}, since {first} was read as plain series, without contracts.")
    return series_of([table for tables in files for table in tables], column, options, notes)


def _blocks_if_any(tables: list[DatedTable], contract: str | None, notes: list[str]) -> list[Block]:
    """From copies, since the tables may yet be read as series."""
    try:
        return futures.blocks_of([table.copy() for table in tables], stated_contract(contract), required=False)
    except StripsError:
        notes.append(f"Read {tables[0].sheet.file} as plain series, since strips are not supported as futures.")
        return []


def _reference_kind(sheets: list[Sheet]) -> str | None:
    for sheet in sheets:
        for kind in undated.MARKS:
            if found := undated.header_row(sheet, kind):
                deliveries = ("year", "month") if kind == "expiry" else ()
                roles = {vocabulary.role(label)[0] for label in found[1] if vocabulary.key(label) not in deliveries}
                if option_quotes.has_only_options(sheet, *found) if kind == "strike" else not roles & {"date", "price"}:
                    return kind
    return None
