"""What positions gain along simulated paths of a curve."""

import numpy as np
import xarray as xr
from jaxtyping import Float

from zoo.data.markets.months import NO_MONTH
from zoo.errors import InputError
from zoo.risk.book import Contract, Position, why_unquoted
from zoo.risk.holdings import deliveries_held
from zoo.risk.lots import point_values
from zoo.spec.curve_table import NO_COLUMN, CurveTable, forecast_months


class Paths:
    """Simulated prices, with the last observed curve before them.

    Args:
        last: the sample's last date.
        forecast: prices with any leading axes, then date and the table's columns.
    """

    def __init__(self, last: CurveTable, forecast: xr.DataArray) -> None:
        steps, width = forecast.shape[-2:]
        later = (
            forecast_months(forecast["delivery"].values) if last.has_contracts else np.full((steps, width), NO_MONTH)
        )
        delivery = np.vstack([last.delivery, later])
        dates = last.dates.append(forecast.indexes["date"])
        self.table = CurveTable(dates, last.markets, delivery, np.zeros(delivery.shape))
        self.notes: list[str] = []
        self._first = np.exp(last.log_prices[0])
        self._later = forecast.values.reshape(-1, steps, width)

    def gains(self, positions: list[Position], in_lots: bool) -> Float[np.ndarray, "path position"]:
        """The sum over the steps of the weighted log returns or, for lots, of the money gained."""
        held = deliveries_held(positions, self.table)
        gains = np.zeros((len(positions), len(self._later)))
        for total, position in zip(gains, positions, strict=True):
            for contract, weight in position.legs:
                delivery, before, after = self._prices(contract, held[contract], position.name)
                if np.isnan(after).all():
                    raise InputError(
                        f"The position {position.name!r} holds {contract}, which the program does not describe."
                    )
                if not in_lots and not (np.minimum(before, after) > 0).all():
                    raise InputError(f"The model lets {contract} fall to zero or below, where it has no log return.")
                if in_lots:
                    total += weight * (after - before) @ point_values(self.table.by_code[contract.market], delivery)
                else:
                    total += weight * np.log(after / before).sum(axis=1)
        return gains.T

    def _prices(self, contract: Contract, delivery: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the steps on which a leg is open: its delivery, and its prices by (path, step) before and after."""
        table = self.table
        expiries = table.by_code[contract.market].expiries(delivery)
        is_over = expiries < table.dates[1:].to_numpy()
        steps = np.flatnonzero(~is_over | bool(contract.nearby))
        if not len(steps):
            raise InputError(f"The position {name!r} holds {why_unquoted(contract, table, 1)}.")
        if len(steps) < len(delivery):
            self.notes.append(f"{contract} is closed on {table.dates[len(steps)]:%Y-%m-%d}, before it expires.")
        before = contract.columns(table, delivery, slice(-1))[steps]
        after = contract.columns(table, delivery, slice(1, None))[steps]
        for columns, offset in ((before, 0), (after, 1)):
            if len(lacking := steps[columns == NO_COLUMN]):
                row = lacking[0] + offset
                named = Contract(contract.market, delivery=delivery[lacking[0]]) if row else contract
                if offset and is_over[lacking[0]]:
                    expiry = f"{table.dates[row - 1]:%Y-%m-%d}"
                    raise InputError(
                        f"The position {name!r} holds {contract}, which cannot roll on {expiry}: "
                        "the book leaves no later contract of the model's curve free. Fit more contracts, or name them."
                    )
                raise InputError(f"The position {name!r} holds {why_unquoted(named, table, row)}.")
        first = np.full((len(self._later), 1), self._first[before[0]])
        bought = np.hstack([first, self._later[:, steps[1:] - 1, before[1:]]])
        return delivery[steps], bought, self._later[:, steps, after]
