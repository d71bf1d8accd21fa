"""What each position held from one close to the next, and what that earned."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from zoo.risk.book import Contract, Position
from zoo.spec.curve_table import NO_COLUMN, CurveTable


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


def deliveries_held(positions: list[Position], table: CurveTable) -> dict[Contract, np.ndarray]:
    """The delivery that each contract of a book stands for on each step between the table's dates."""
    contracts = {contract for position in positions for contract, _ in position.legs}
    held = {contract: contract.deliveries(table, slice(-1)) for contract in contracts if not contract.nearby}
    for code in table.by_code:
        numbers = sorted(contract.nearby for contract in contracts if contract.nearby and contract.market == code)
        if numbers:
            held |= _rolled_together(code, numbers, table)
    return held


def _rolled_together(code: str, numbers: list[int], table: CurveTable) -> dict[Contract, np.ndarray]:
    """Where the first of the nearby `numbers` would expire within a step, all move up the curve until it would not.

    No two become one contract: a leg stays where the curve has no further quote, as does one that would roll into it.
    """
    earlier = slice(-1)
    first = table.nearby(code, numbers[0], earlier)
    expiring = np.zeros(len(first), int)
    while (is_over := table.by_code[code].expiries(first) < table.dates[1:].to_numpy()).any():
        expiring += is_over
        first = table.nearby(code, numbers[0] + expiring, earlier)
    held = {}
    taken = np.zeros_like(expiring)
    for number in reversed(numbers):
        rolled = np.full_like(expiring, number)
        for move in range(expiring.max()):
            is_quoted = table.columns(code, table.nearby(code, rolled + 1, earlier), earlier) != NO_COLUMN
            rolled += (move < expiring) & is_quoted & (rolled + 1 != taken)
        held[Contract(code, number)] = table.nearby(code, rolled, earlier)
        taken = rolled
    return held


def holdings_of(positions: list[Position], table: CurveTable) -> Holdings:
    steps = np.arange(len(table.dates) - 1)
    before = np.zeros((len(steps), len(positions), len(table.markets)))
    after = np.zeros_like(before)
    quoted = np.ones(before.shape[:2], bool)
    held = deliveries_held(positions, table)
    for index, position in enumerate(positions):
        for contract, weight in position.legs:
            for weights, rows in ((before, slice(-1)), (after, slice(1, None))):
                columns = contract.columns(table, held[contract], rows)
                weights[steps, index, columns] += weight
                quoted[:, index] &= (columns != NO_COLUMN) & ~np.isnan(table.log_prices[rows][steps, columns])
    quoted &= after.any(axis=-1)  # Two names for one contract may cancel.
    before *= quoted[..., None]
    after *= quoted[..., None]
    log_prices = np.nan_to_num(table.log_prices)[:, None]
    cost = (before * log_prices[:-1]).sum(-1)
    outcome = np.where(quoted, (after * log_prices[1:]).sum(-1) - cost, np.nan)
    return Holdings(before, after, quoted, cost, outcome)


def first_nonpositive(
    positions: list[Position], table: CurveTable, quotes: pd.DataFrame
) -> tuple[Position, pd.Series] | None:
    """Among the `quotes`, the first without a logarithm that a position held, with that position."""
    held = deliveries_held(positions, table)
    for _, quote in quotes[quotes["price"] <= 0].iterrows():
        row = min(max(table.dates.searchsorted(quote["date"]), 1), len(table.dates) - 1)
        delivery = np.datetime64(str(quote["delivery"]))
        for position in positions:
            for contract, _ in position.legs:
                if contract.market == quote["market"] and delivery in held[contract][row - 1 : row + 1]:
                    return position, quote
    return None
