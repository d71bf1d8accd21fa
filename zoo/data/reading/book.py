"""A book of positions, as a table with a row for each leg."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from zoo.data.contracts import parse_contract
from zoo.data.reading import reference
from zoo.data.reading.sources import Source
from zoo.data.reading.tables import Table
from zoo.errors import InputError


class BookFile(NamedTuple):
    positions: dict[str, dict[str, float]]
    in_lots: bool
    notes: list[str]


def read_book(source: Source, decimal: str | None = None) -> BookFile:
    """Its columns are `contract`, either `weight` or `lots`, and any `position`. Rows of one contract add up."""
    table = reference.marked_table(source, "weight or lots", {"decimal": decimal})
    table.may_lack_values = False
    lots = table.keyed("lots")
    weights = table.keyed("weight", "weights")
    if lots and weights:
        raise InputError(f"{table.sheet.name} has both weights and lots. Keep one of those columns.")
    amount = reference.required(table, lots or weights, "weights or lots")
    contract = reference.required(table, table.keyed("contract", "nearby") or table.find("contract"), "contracts")
    position = table.keyed("position", "name") or contract
    # A last row without figures may pass for a remark, but one that names a contract is a position.
    every_row = Table(table.sheet, table.columns, np.arange(len(table.sheet.lines)), {})
    names_one = [parse_contract(text) is not None for text in reference.column_texts(every_row, contract).tolist()]
    table.rows = np.union1d(table.rows, np.flatnonzero(names_one))
    amounts = reference.complete(table, amount, table.numbers(amount))
    names, codes = (reference.column_texts(table, column) for column in (position, contract))
    for column, cells in ((position, names), (contract, codes)):
        reference.complete(table, column, np.where(cells == "", None, cells))  # type: ignore[call-overload]
    positions: dict[str, dict[str, float]] = {}
    for name, code, number in zip(names.tolist(), codes.tolist(), amounts.tolist(), strict=True):
        legs = positions.setdefault(unicodedata.normalize("NFC", name), {})
        legs[code] = legs.get(code, 0.0) + number
    table.used |= {amount.index, contract.index, position.index}
    table.note_unused_columns()
    alike = [
        f"{table.sheet.name}: {' and '.join(map(repr, group))} are read as separate positions."
        for group in _look_alikes(positions)
    ]
    return BookFile(positions, lots is not None, table.notes + alike)


def _look_alikes(names: Iterable[str]) -> list[list[str]]:
    """A slip in one leg's name would split a spread into two outright positions."""
    groups = defaultdict(list)
    for name in names:
        groups[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    return [group for group in groups.values() if len(group) > 1]
