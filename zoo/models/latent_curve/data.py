"""The program's arrays on either clock, and the dates to forecast."""

import numpy as np
import pandas as pd

from zoo.risk.table import NO_COLUMN, CurveTable, table_of
from zoo.spec import curves
from zoo.spec.curves import TRADING_YEAR, Panel
from zoo.spec.sample import Sample, later_dates


def table(sample: Sample) -> CurveTable:
    delivery = sample.constants["delivery"].values
    return table_of(curves.market_of(sample), sample.dates, delivery, sample.observed.values)


def on_trading_clock(panel: Panel, sample: Sample) -> Panel:
    """Maturities too, or else a weekend would age the contracts more than it moves the factors."""
    calendar = curves.market_of(sample).calendar.trading
    dates = sample.dates.to_numpy("datetime64[D]")
    expiry = sample.constants["expiry"].values.astype("datetime64[D]")
    maturity = np.busday_count(dates[:, None], np.where(np.isnat(expiry), dates[:, None], expiry), busdaycal=calendar)
    steps = np.maximum(np.busday_count(dates[:-1], dates[1:], busdaycal=calendar), 1)
    return panel._replace(maturity=maturity / TRADING_YEAR, elapsed=np.r_[1, steps] / TRADING_YEAR)


def earlier_columns(sample: Sample) -> np.ndarray:
    """`Panel.earlier`."""
    return np.pad(table(sample).earlier_columns(), ((1, 0), (0, 0)), constant_values=NO_COLUMN)


def ahead_of(sample: Sample, steps: int) -> Sample:
    """The sample's last date and the next `steps`, with as many contracts. Only the first date's prices count."""
    market = curves.market_of(sample)
    last = table(sample).last(1).quotes()
    later = later_dates(sample.dates, steps, market.calendar.trading)
    blank = curves.blank_quotes(market, later, len(last), 1.0)
    return curves.assemble(pd.concat([last, blank], ignore_index=True), "", [])
