"""A book of positions, as a table with a row for each leg."""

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


def read_book(source: Source) -> BookFile:
    """Its columns are `contract`, either `weight` or `lots`, and any `position`. Rows of one contract add up."""
    table = reference.marked_table(source, "weight or lots", {})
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
        legs = positions.setdefault(name, {})
        legs[code] = legs.get(code, 0.0) + number
    table.used |= {amount.index, contract.index, position.index}
    table.note_unused_columns()
    return BookFile(positions, lots is not None, table.notes)
