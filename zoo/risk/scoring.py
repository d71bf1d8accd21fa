"""One-step forecasts of positions, lined up with what happened."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.data.futures import Futures
from zoo.data.series import Series
from zoo.errors import InputError, counted
from zoo.risk.book import Position, why_unquoted
from zoo.risk.holdings import Holdings, deliveries_held, first_nonpositive, holdings_of
from zoo.risk.predictive import ByStep, Forecast
from zoo.spec.curve_table import NO_COLUMN, CurveTable


class OutOfSample(NamedTuple):
    dates: pd.DatetimeIndex
    positions: list[Position]
    outcomes: ByStep
    predictive: Forecast
    ahead: Forecast
    """The same, for means and quantiles. It differs where the program observes no log prices or returns."""
    notes: list[str]

    def scores(self, predictive: Forecast, ahead: Forecast, **further: ByStep) -> pd.DataFrame:
        """A row for each date and position that has an outcome."""
        log_score, pit = predictive.at(np.nan_to_num(self.outcomes))
        columns = {"outcome": self.outcomes, "mean": ahead.mean, "log_score": log_score, "pit": pit} | further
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
            delivery = deliveries_held(positions, table)[contract][:1]
            for row in (0, 1):
                if contract.columns(table, delivery, slice(row, row + 1))[0] == NO_COLUMN:
                    named = contract if row == 0 else contract._replace(nearby=0, delivery=delivery[0])
                    raise InputError(f"The position {position.name!r} holds {why_unquoted(named, table, row)}.")
        raise InputError(f"The position {position.name!r} holds nothing: its legs cancel.")


def require_positive(
    positions: list[Position], table: CurveTable, later: Futures | None, spot: Series | None, source: str
) -> None:
    """Refuse a held price that has no logarithm. To leave its day out unasked would hide the worst loss.

    Args:
        positions: that are scored.
        table: of the dates on which they are.
        later: for a model of a curve, the quotes before it left any out. Otherwise the table has NaN for such a price.
        spot: any spot prices beside those.
        source: for the message.
    """
    if later is None:
        quotes = table._replace(log_prices=np.nan_to_num(table.log_prices))
        is_lost = holdings_of(positions, quotes).quoted & ~holdings_of(positions, table).quoted
        for step, index in np.argwhere(is_lost):
            raise _no_log_return(source, positions[index], "a series", "price", table.dates[step + 1])
        return
    holders = [position for position in positions if any(contract.is_spot for contract, _ in position.legs)]
    if holders and spot is not None:
        prices = spot.to_pandas().iloc[:, 0].reindex(later._quotes["date"].unique())
        for date, price in prices[prices <= 0].items():
            raise _no_log_return(spot.source, holders[0], "the spot", f"price of {price:g}", date)
    if (found := first_nonpositive(positions, table, later._quotes)) is not None:
        position, quote = found
        held = f"{quote['market']} {quote['delivery']}"
        raise _no_log_return(later.source, position, held, f"price of {quote['price']:g}", quote["date"])


def _no_log_return(source: str, position: Position, held: str, price: str, date: pd.Timestamp) -> InputError:
    return InputError(
        f"{source}: the position {position.name!r} held {held}, whose {price} on {date:%Y-%m-%d} has no log "
        "return. Leave such days out with drop_nonpositive=True (--drop-nonpositive)."
    )


def omissions(positions: list[Position], outcomes: ByStep) -> list[str]:
    """Notes on the dates without a score. A position that has no other is refused."""
    for index in np.flatnonzero(np.isnan(outcomes).all(axis=0)):
        raise InputError(f"The position {positions[index].name!r} holds prices that the program does not describe.")
    return [
        f"{position.name!r} has no score on {counted(count, 'date')}, when a leg had expired or lacked a price."
        for position, count in zip(positions, np.isnan(outcomes).sum(axis=0), strict=True)
        if count
    ]
