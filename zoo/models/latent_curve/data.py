"""The program's arrays on either clock."""

import numpy as np

from zoo.gaussian.data import table
from zoo.risk.table import NO_COLUMN
from zoo.spec import curves
from zoo.spec.curves import TRADING_YEAR, Panel
from zoo.spec.sample import Sample


def on_trading_clock(panel: Panel, sample: Sample) -> Panel:
    """The panel with its steps and its maturities counted in trading days.

    On calendar maturities, a weekend would age the contracts more than it moves the factors.
    """
    calendar = curves.market_of(sample).calendar.trading
    dates = sample.dates.to_numpy("datetime64[D]")
    expiry = sample.constants["expiry"].values.astype("datetime64[D]")
    maturity = np.busday_count(dates[:, None], np.where(np.isnat(expiry), dates[:, None], expiry), busdaycal=calendar)
    steps = np.maximum(np.busday_count(dates[:-1], dates[1:], busdaycal=calendar), 1)
    return panel._replace(maturity=maturity / TRADING_YEAR, elapsed=np.r_[1, steps] / TRADING_YEAR)


def earlier_columns(sample: Sample) -> np.ndarray:
    """`Panel.earlier`: the column that each contract had on the date before, or `NO_COLUMN`."""
    return np.pad(table(sample).earlier_columns(), ((1, 0), (0, 0)), constant_values=NO_COLUMN)
