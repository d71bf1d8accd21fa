"""What each position held from one close to the next, and what that earned."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from zoo.risk.book import Position
from zoo.risk.table import NO_COLUMN, CurveTable


class Holdings(NamedTuple):
    """For each step between a table's dates. The weights are zero where a position is not `quoted`."""

    before: Float[np.ndarray, "step position column"]
    """Weights on the columns of the earlier date."""
    after: Float[np.ndarray, "step position column"]
    """The same contracts' weights on the columns of the later date."""
    quoted: Bool[np.ndarray, "step position"]
    """Whether every leg has a price on both dates."""
    cost: Float[np.ndarray, "step position"]
    """The weighted log prices on the earlier date."""
    outcome: Float[np.ndarray, "step position"]
    """The weighted log returns, or NaN."""


def holdings_of(positions: list[Position], table: CurveTable) -> Holdings:
    steps = np.arange(len(table.dates) - 1)
    before = np.zeros((len(steps), len(positions), len(table.markets)))
    after = np.zeros_like(before)
    quoted = np.ones(before.shape[:2], bool)
    for index, position in enumerate(positions):
        for contract, weight in position.legs:
            delivery = contract.deliveries(table, slice(-1))
            for weights, rows in ((before, slice(-1)), (after, slice(1, None))):
                columns = contract.columns(table, delivery, rows)
                weights[steps, index, columns] += weight
                quoted[:, index] &= columns != NO_COLUMN
    quoted &= after.any(axis=-1)  # Two names for one contract may cancel.
    before *= quoted[..., None]
    after *= quoted[..., None]
    log_prices = np.nan_to_num(table.log_prices)[:, None]
    cost = (before * log_prices[:-1]).sum(-1)
    outcome = np.where(quoted, (after * log_prices[1:]).sum(-1) - cost, np.nan)
    return Holdings(before, after, quoted, cost, outcome)


def first_nonpositive(position: Position, table: CurveTable, quotes: pd.DataFrame) -> pd.Series | None:
    """Among the `quotes`, the first without a logarithm that the position held."""
    for _, quote in quotes[quotes["price"] <= 0].iterrows():
        row = min(max(table.dates.searchsorted(quote["date"]), 1), len(table.dates) - 1)
        for contract, _ in position.legs:
            held = contract.deliveries(table, slice(row - 1, row + 1))
            if contract.market == quote["market"] and np.datetime64(str(quote["delivery"])) in held:
                return quote
    return None
