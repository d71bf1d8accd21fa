"""Spot and futures on common dates. In the sample, `nearby` 0 is the spot."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from inference.bend import Bend
from inference.padding import padded
from zoo.core import curves
from zoo.core.sample import Sample, Selection, days
from zoo.data.futures import Futures
from zoo.data.series import Series
from zoo.errors import InputError, counted, some

TRADING_YEAR = 252
PATHS = ("convenience_yield", "variance")


class Arrays(NamedTuple):
    log_prices: Any
    """(T, 1 + contracts), the spot first."""
    maturity: Any
    time_of_year: Any
    """Of the date and of each expiry, shaped like the prices."""
    step: Any
    """Years from each date to the next, counted in trading days."""
    paths: tuple[()] | None = ()
    """None leaves the latent paths out of the prior, and makes the likelihood the quasi-likelihood."""
    bend: Bend = Bend.none(1, 2)
    live: Any = 1.0
    """By date: zero in padding, which the filters skip."""
    ahead: Any = None
    """For NUTS: the `Foresight` at the mode."""


def spot_sample(futures: Futures, selection: Selection, contracts: int | None) -> Sample:
    quotes, notes = curves.usable_quotes(futures, selection, contracts)
    source, spot = futures.source, selection.inputs.get("spot")
    if spot is None:
        front = quotes.groupby("date").cumcount() == 0
        prices, first, quotes = quotes[front].set_index("date")["price"], quotes[front]["nearby"], quotes[~front]
        if first.median() > 1:
            raise InputError(
                f"{source} mostly lacks the front contract, so that cannot stand in for the spot. Give spot= (--spot)."
            )
        if quotes.empty:
            raise InputError(
                f"{source} has one contract a day. Give spot prices with spot= (--spot), or more contracts."
            )
        notes.append(
            "No spot prices were given, so the front contract stands in for the spot; its rolls count as price moves."
        )
    else:
        if not isinstance(spot, Series) or len(spot.names) != 1:
            found = f"{spot.source}, which has {some(spot.names)}" if isinstance(spot, Series) else type(spot).__name__
            raise InputError(f"spot must be one series from zoo.read_series, not {found}.")
        prices = spot._within(selection.window).to_pandas().iloc[:, 0][quotes["date"].min() : quotes["date"].max()]
        values = prices.to_numpy(copy=True)
        notes += [
            *spot.notes,
            *selection.nonpositive(values, lambda row: f"the spot on {prices.index[row]:%Y-%m-%d}", spot.source),
        ]
        prices, source = prices[~np.isnan(values)], f"{source} and {spot.source}"
    dates = pd.DatetimeIndex(quotes["date"].unique())
    for lacking, what in (
        (dates.difference(prices.index), "a spot price"),
        (prices.index.difference(dates), "futures"),
    ):
        if len(lacking):
            notes.append(f"Left out {counted(len(lacking), 'date')} without {what}: {days(lacking)}.")
    quotes = quotes[quotes["date"].isin(prices.index)]
    if quotes.empty:
        raise InputError(f"{source}: the spot and the futures have no dates in common.")
    ratio = np.median(quotes["price"].to_numpy() / prices.reindex(quotes["date"]).to_numpy())
    if not 0.2 < ratio < 5:
        raise InputError(f"{source}: the futures are typically {ratio:.3g} times the spot. Are they in the same units?")
    return with_spot(curves.assemble(quotes, source, notes), np.log(prices.reindex(quotes["date"].unique()).to_numpy()))


def with_spot(curve: Sample, log_spot: Any) -> Sample:
    nearby = np.arange(curve.observed.shape[1] + 1)
    observed = curve.observed.reindex(nearby=nearby)
    observed[:, 0] = log_spot
    return Sample(observed, curve.constants.reindex(nearby=nearby), curve.source, curve.notes)


def without_spot(sample: Sample) -> Sample:
    futures = {"nearby": slice(1, None)}
    return Sample(sample.observed.isel(futures), sample.constants.isel(futures), sample.source, sample.notes)


def arrays(sample: Sample) -> Arrays:
    dates, maturity = sample.dates.values.astype("datetime64[D]"), curves.arrays(sample).maturity[:, 1:]
    steps = np.busday_count(dates[:-1], dates[1:], busdaycal=curves.market_of(sample).calendar.trading)
    today = (sample.dates.day_of_year.to_numpy()[:, None] - 1) / 365.25
    return Arrays(
        sample.observed.values, maturity, np.hstack([today, today + maturity]), np.maximum(steps, 1) / TRADING_YEAR
    )


def for_filters(arrays: Arrays) -> Arrays:
    """Without the paths, and padded."""
    live = padded(np.ones(len(arrays.log_prices)), 0.0)
    steps = np.pad(arrays.step, (0, len(live) - 1 - len(arrays.step)), "edge")
    return Arrays(
        padded(arrays.log_prices), padded(arrays.maturity), padded(arrays.time_of_year), steps, None, live=live
    )


def continued(sample: Sample, later: Sample) -> Sample:
    """The last date of one sample, followed by another."""
    parts: Any = [(sample.observed[-1:], later.observed), (sample.constants.isel(date=[-1]), later.constants)]
    observed = xr.concat(parts[0], "date", join="outer")
    constants = xr.concat([part.drop_vars("reference") for part in parts[1]], "date", join="outer")
    return Sample(observed, constants.assign(reference=sample.constants["reference"]), later.source, later.notes)
