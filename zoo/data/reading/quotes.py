"""Columns of quotes with the contract of each row, and the market that a table's words suggest."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.data.contracts import Contract, settled
from zoo.data.markets import NO_DAY, market_code, market_in
from zoo.data.markets.recognition import is_ticker, mentioned_in, qualified
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.groups import stem
from zoo.data.reading.tables import Column
from zoo.errors import InputError, some


@dataclass(eq=False)
class Block:
    """Columns of one table, and the contract of each row. A contract with no month or position is unknown."""

    table: DatedTable
    fields: dict[str, Column]
    contracts: list[Contract | None]
    """None marks rows to set aside."""
    codes: np.ndarray
    """Each row's index into `contracts`."""
    market: str | None = None
    """The market that titles or the file name mention, for contracts that name none."""
    expiry: np.datetime64 = NO_DAY
    """The last trading day, where a header row has it."""
    named_by_file: bool = False
    """Whether its one contract comes from the name of the file or sheet, or from the user."""

    def __post_init__(self) -> None:
        if not any(item and item.otherwise for item in self.contracts):
            return
        first = pd.Series(self.table.dates).groupby(self.codes).min().reindex(range(len(self.contracts)))
        written = self.contracts
        self.contracts = list(map(settled, written, first.to_numpy("datetime64[D]")))
        if changed := {new.market for new, old in zip(self.contracts, written, strict=True) if new and new is not old}:
            self.table.notes.append(
                f"Read codes as the market {some(sorted(map(str, changed)))} with a year and a month, since under the "
                "usual reading delivery would have passed."
            )

    @property
    def continuous(self) -> bool:
        return "expiry" not in self.fields and not any(
            item and (item.month or item.position) for item in self.contracts
        )


def markets_of(blocks: list[Block]) -> list[str]:
    """The markets that the blocks' contracts name, in the order of reading."""
    return list(dict.fromkeys(item.market for block in blocks for item in block.contracts if item and item.market))


def continuous_ticker(text: str) -> str | None:
    """The market of a continuous ticker such as ZC=F."""
    found = re.fullmatch(r"([A-Za-z]{1,4})=[Ff]", text)
    return market_code(found[1]) if found else None


def market_hint(table: DatedTable, labels: list[str]) -> str | None:
    context = " ".join([*labels, table.context])
    for texts in (labels, [table.sheet.title], table.titles[:3], [stem(table.sheet.file)]):
        if found := market_in(" ".join(texts), context):
            return found
        if texts is labels and re.search(r"[A-Za-z]{4} .*futures? contract", " ".join(labels), re.IGNORECASE):
            # The label describes its product, and it is none that we know.
            return re.sub(r" futures? contract.*", "", max(labels, key=len), flags=re.IGNORECASE).upper()
    first = re.split(r"[^A-Za-z]", stem(table.sheet.file))[0]
    code = market_code(first)
    is_its_ticker = is_ticker(first) and min(len(first), len(code)) > 1 and mentioned_in(table.sheet.file) <= {code}
    return qualified(code, context) if is_its_ticker else None


class StripsError(InputError):
    """A table has no monthly contracts, only those for longer periods."""


def no_strips(table: DatedTable, example: str) -> StripsError:
    return StripsError(
        f"{table.sheet.name} has strips, such as {example}, and those are not supported: a contract must be for one "
        "delivery month. read_series reads their prices as plain series."
    )
