"""One-step forecasts of positions, lined up with what happened."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.risk.book import Position, why_unquoted
from zoo.risk.holdings import Holdings, first_nonpositive
from zoo.risk.predictive import ByStep, Predictive
from zoo.risk.table import NO_COLUMN, CurveTable


class OutOfSample(NamedTuple):
    dates: pd.DatetimeIndex
    positions: list[Position]
    outcomes: ByStep
    predictive: Predictive
    notes: list[str]

    def scores(self, predictive: Predictive, **further: ByStep) -> pd.DataFrame:
        """A row for each date and position that has an outcome."""
        log_score, pit = predictive.at(np.nan_to_num(self.outcomes))
        columns = {"outcome": self.outcomes, "mean": predictive.mean, "log_score": log_score, "pit": pit} | further
        step, position = np.nonzero(~np.isnan(self.outcomes))
        names = np.array([position.name for position in self.positions])
        table = pd.DataFrame({"date": self.dates[step], "position": names[position]})
        table = table.assign(**{name: column[step, position] for name, column in columns.items()})
        table.attrs["notes"] = self.notes
        return table


def require_held(positions: list[Position], table: CurveTable, holdings: Holdings) -> None:
    """Refuse a position that has no outcome on any date."""
    for position, quoted in zip(positions, holdings.quoted.T, strict=True):
        if quoted.any():
            continue
        for contract, _ in position.legs:
            delivery = contract.deliveries(table, slice(-1))[:1]
            for row in (0, 1):
                if table.columns(contract.market, delivery, slice(row, row + 1))[0] == NO_COLUMN:
                    named = contract if row == 0 else contract._replace(nearby=0, delivery=delivery[0])
                    raise InputError(f"The position {position.name!r} holds {why_unquoted(named, table, row)}.")
        raise InputError(f"The position {position.name!r} holds nothing: its legs cancel.")


def require_positive(positions: list[Position], table: CurveTable, quotes: pd.DataFrame, source: str) -> None:
    """Refuse a held price that has no logarithm. To leave its day out unasked would hide the worst loss."""
    for position in positions:
        if (quote := first_nonpositive(position, table, quotes)) is not None:
            raise InputError(
                f"{source}: the position {position.name!r} held {quote['market']} {quote['delivery']}, whose price of "
                f"{quote['price']:g} on {quote['date']:%Y-%m-%d} has no log return. Leave such days out with "
                "drop_nonpositive=True (--drop-nonpositive)."
            )


def omissions(positions: list[Position], outcomes: ByStep) -> list[str]:
    return [
        f"{position.name!r} has no score on {counted(count, 'date')}, when a leg had expired or lacked a price."
        for position, count in zip(positions, np.isnan(outcomes).sum(axis=0), strict=True)
        if count
    ]
