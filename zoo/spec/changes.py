"""The series by which a model is checked. A curve's are each contract's own returns, and adjacent spreads'."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from zoo.spec.curve_table import NO_COLUMN, CurveTable


class Changes(NamedTuple):
    """The surprises of a sample. NaN marks a missing one."""

    values: Float[np.ndarray, "date series"]
    names: list[str]
    spreads: int = 0
    """So many of the last series are spreads."""
    nearest: Int[np.ndarray, " contract"] | None = None
    """For curves: the series of the nearest contract in each contract's market."""


def same_contract_returns(
    observed: Float[np.ndarray, "date series"], earlier_columns: Int[np.ndarray, "date-1 column"]
) -> Float[np.ndarray, "date-1 column"]:
    """Each contract's log return since the date before, or NaN. The log prices are the last `observed` series."""
    log_prices = observed[:, -earlier_columns.shape[1] :]
    earlier = np.take_along_axis(log_prices[:-1], earlier_columns, axis=1)
    return np.where(earlier_columns == NO_COLUMN, np.nan, log_prices[1:] - earlier)


def curve_changes(returns: Float[np.ndarray, "date column"], table: CurveTable) -> Changes:
    """The `returns`, then those of each pair of adjacent columns in one market, with names such as "CL contract 2"."""
    codes = np.array([market.code for market in table.markets])
    nearest = (codes[:, None] == codes).argmax(axis=1)
    is_spot = np.isnat(table.delivery[0]) & ~np.isnan(table.log_prices[0])
    # A market's columns count from 0 if its first is a spot price, and otherwise from 1.
    numbers = np.arange(len(codes)) - nearest + ~is_spot[nearest]
    names = [
        f"{code} {f'contract {number}' if number else 'spot'}" for code, number in zip(codes, numbers, strict=True)
    ]
    near = np.flatnonzero(codes[:-1] == codes[1:])
    spreads = [f"{names[column]} less {numbers[column + 1]}" for column in near]
    values = np.hstack([returns, returns[:, near] - returns[:, near + 1]])
    return Changes(values, [*names, *spreads], len(spreads), nearest)
