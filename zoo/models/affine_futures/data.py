"""Section 2.3's four weeks a month, and the three nearest contracts on those dates."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures, quotes_frame
from zoo.data.markets import EVERY_MONTH, Market
from zoo.data.unit_checks import require_contracts_in_one_unit
from zoo.errors import InputError, counted, some
from zoo.models.affine_futures.distribution import Schedule
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE, WEEKS
from zoo.models.affine_futures.regressions import regress
from zoo.spec.kept_markets import kept_market
from zoo.spec.sample import Sample, Selection, days

FACTORS = ["level", "slope"]
NEARBY = np.arange(1, 4)
LEAST_MONTHS = 12
_LOOK_BACK = 2
"""Trading days by which an observation may move back; a week 4 can be as short as three."""


def week_ends(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
    """The date, week (1 to 4) and front delivery month of every week that ends from `first` to `last`."""
    months = pd.period_range(first, last + pd.DateOffset(months=1), freq="M")
    starts = months.start_time.to_numpy("datetime64[D]")
    ends = [
        np.busday_offset(starts, offset, roll="forward", busdaycal=market.calendar.trading) for offset in (-1, 4, 9)
    ]
    ends.append(market.expiries((months + 1).start_time.to_numpy("datetime64[M]")))
    # In September 2001 the exchange closed for so long that the tenth business day was the expiry.
    ends[2] = np.minimum(ends[2], np.busday_offset(ends[3], -1, roll="forward", busdaycal=market.calendar.trading))
    dates = np.column_stack(ends).ravel()
    if market.months != EVERY_MONTH or not (dates[1:] > dates[:-1]).all():
        raise InputError(
            f"AffineFutures needs contracts for every month that expire late in the month before delivery, as "
            f"crude oil and natural gas do. {market.code} does not."
        )
    weeks = pd.DataFrame(
        {"date": dates, "week": np.tile(np.arange(1, WEEKS + 1), len(months)), "front": (months + 1).repeat(WEEKS)}
    )
    return weeks[weeks["date"].between(first, last)].reset_index(drop=True)


def weekly_sample(futures: Futures, selection: Selection) -> Sample:
    """Log prices of contracts 1 to 3 at each week's end, with a note on every week that is moved or left out."""
    futures = futures._within(selection.window)
    market = futures._single_market("AffineFutures").extended()
    quotes = futures.to_pandas()
    weeks = week_ends(market, quotes["date"].min(), quotes["date"].max())
    prices = quotes.set_index(["date", "delivery"])["price"]

    def look_up(dates: np.ndarray) -> np.ndarray:
        wanted = (pd.MultiIndex.from_arrays([dates, weeks["front"] + ahead]) for ahead in range(len(NEARBY)))
        return np.column_stack([prices.reindex(index) for index in wanted])

    due = weeks["date"].to_numpy("datetime64[D]")
    dates = due.copy()
    curves = look_up(due)
    for back in range(1, _LOOK_BACK + 1):
        earlier = np.busday_offset(due, -back, roll="forward", busdaycal=market.calendar.trading)
        stand_in = look_up(earlier)
        use = np.isnan(curves).any(axis=1) & ~np.isnan(stand_in).any(axis=1)
        use[1:] &= earlier[1:] > due[:-1]
        dates[use] = earlier[use]
        curves[use] = stand_in[use]

    notes = list(futures.notes)
    if (moved := dates != due).any():
        pairs = (f"{used} for {wanted}" for used, wanted in zip(dates[moved], due[moved], strict=True))
        notes.append(
            f"Prices are missing on the last day of {counted(moved.sum(), 'week')}, so an earlier day stands in: "
            f"{some(pairs, 50)}."
        )
    if (absent := np.isnan(curves).any(axis=1)).any():
        notes.append(
            f"Left out {counted(absent.sum(), 'week')} for want of contracts 1 to 3 on the last day or the "
            f"{_LOOK_BACK} days before: {days(due[absent], 12)}."
        )
    curves[absent] = np.nan
    notes += selection.nonpositive(
        curves, lambda row, column: f"{market.code} {weeks['front'][row] + column} on {dates[row]}", futures.source
    )
    log_prices = np.log(curves)
    require_contracts_in_one_unit(_quotes(market, pd.DatetimeIndex(dates), weeks["front"], log_prices), futures.source)
    sample = assemble(weeks.assign(date=dates), log_prices, market.code, futures.source, notes)
    _require_enough(sample, quotes, absent.mean() if len(absent) else 0.0)
    return sample


def assemble(weeks: pd.DataFrame, log_prices: np.ndarray, market: str, source: str, notes: list[str]) -> Sample:
    """A sample of the weeks that follow an observed week. The first of each unbroken run is only conditioned on."""
    present = ~np.isnan(log_prices).any(axis=1)
    scored = present & np.r_[False, present][:-1]
    begins = scored & ~np.r_[False, scored][:-1]
    given = np.where(begins[:, None], np.roll(log_prices @ LEVEL_AND_SLOPE.T, 1, axis=0), np.nan)
    if (present & ~scored).sum() > 1:
        notes.append(
            f"The week after a gap is conditioned on and not scored: {days(weeks['date'][present & ~scored][1:])}."
        )
    dates = weeks["date"].to_numpy("datetime64[ns]")[scored]
    observed = xr.DataArray(log_prices[scored], {"date": dates, "nearby": NEARBY}, name="log_price")
    constants = xr.Dataset(
        {
            "week_of_month": ("date", weeks["week"].to_numpy()[scored]),
            "front_delivery": ("date", weeks["front"].astype(str).to_numpy(str)[scored]),
            "given": (("date", "factor"), given[scored]),
        },
        {"date": dates, "factor": FACTORS},
        {"market": market},
    )
    return Sample(observed, constants, source, tuple(notes))


def market_of(sample: Sample) -> Market:
    """The sample's market. One without a rule keeps the pattern of the sample's own expiries."""
    market = kept_market(sample, sample.constants.attrs["market"])
    expiry = sample.constants["week_of_month"].values == WEEKS
    deliveries = sample.constants["front_delivery"].values[expiry].astype(str)
    return market if market.rule else market.with_table(deliveries, sample.dates[expiry]).extended()


def schedule(sample: Sample) -> Schedule:
    """Each date's week of the month, and where unbroken runs of weeks begin."""
    return Schedule(sample.constants["week_of_month"].values - 1, sample.constants["given"].values)


def _require_enough(sample: Sample, quotes: pd.DataFrame, share_absent: float) -> None:
    if quotes.groupby("date").size().max() < len(NEARBY):
        raise InputError(f"{sample.source}: AffineFutures needs the three nearest contracts, and no date has three.")
    months = np.bincount(schedule(sample).week, minlength=WEEKS).min()
    if months < LEAST_MONTHS - 1:
        gaps = f" {share_absent:.0%} of the weeks lack one of the three nearest contracts." if share_absent else ""
        raise InputError(
            f"{sample.source}: the sample is too short. It has {counted(months, 'complete month')} after its first "
            f"week, and the model needs a window of at least {LEAST_MONTHS} months.{gaps}"
        )
    form = regress(schedule(sample), sample.observed.values).form
    if min(np.linalg.eigvalsh(form.omega).min(), form.sigma_e.min() ** 2) < 1e-18:
        raise InputError(f"{sample.source}: the three nearest contracts are constant or move exactly together.")


def given_quotes(sample: Sample) -> pd.DataFrame:
    """The week before each unbroken run, with a front price on the line of the other two."""
    market = market_of(sample)
    weeks = week_ends(market, sample.dates[0] - pd.Timedelta(days=31), sample.dates[-1] + pd.Timedelta(days=7))
    given = sample.constants["given"].values
    begins = ~np.isnan(given[:, 0])
    before = weeks.iloc[weeks["date"].searchsorted(sample.dates[begins]) - 1]
    level, slope = np.split(given[begins], 2, axis=1)
    return _quotes(market, before["date"], before["front"], level + slope * np.array([-1.5, -0.5, 0.5]))


def _quotes(market: Market, dates: pd.Series | pd.Index, front: Any, log_prices: np.ndarray) -> pd.DataFrame:
    delivery = pd.PeriodIndex(front, freq="M").repeat(len(NEARBY)) + np.tile(NEARBY - 1, len(dates))
    return quotes_frame(
        date=dates.to_numpy().repeat(len(NEARBY)),
        market=market.code,
        delivery=delivery,
        expiry=market.expiries(delivery.start_time.to_numpy()),
        price=np.exp(log_prices).ravel(),
    )
