"""The observations that a model uses, after the window and the model's own sampling of dates."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.console import Printable
from zoo.data.futures import Futures
from zoo.data.series import Series
from zoo.data.window import Window
from zoo.errors import InputError, counted, some

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


@dataclass(frozen=True, eq=False)
class Sample(Printable):
    """Labelled arrays, ready for a model's program. A fit file stores them whole."""

    observed: xr.DataArray
    """What the likelihood scores, with `date` as its first dimension."""
    constants: xr.Dataset
    """What the model conditions on."""
    source: str
    """Where the data came from, such as the names of the files."""
    notes: tuple[str, ...] = ()
    """What was left out, replaced or assumed, and why."""

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The date of each row of `observed`."""
        return self.observed.indexes["date"]

    def at(self, rows: Any) -> "Sample":
        """The sample on the dates at these positions, without its notes."""
        return Sample(self.observed[rows], self.constants.isel(date=rows, missing_dims="ignore"), self.source)

    def followed_by(self, dates: pd.DatetimeIndex, **constants: Any) -> "Sample":
        """Add later dates, whose observations stand in for those that are not known yet.

        Args:
            dates: the new ones. They repeat the last date's observations, with any gap filled by its neighbour.
            constants: their rows of the constants that run by date. Any others repeat their last row.

        Returns:
            The longer sample, whose constant `is_ahead` marks the new dates.
        """
        count = len(self.dates)
        longer = self.at(np.minimum(np.arange(count + len(dates)), count - 1))
        labels = {"date": self.dates.append(dates).as_unit("ns").to_numpy()}
        observed = longer.observed.assign_coords(labels)
        observed[count:] = pd.Series(observed.values[-1]).ffill().bfill().to_numpy()
        known = longer.constants.assign_coords(labels).assign(is_ahead=("date", np.arange(len(observed)) >= count))
        for name, rows in constants.items():
            known[name][count:] = rows
        return Sample(observed, known, self.source)

    def observing(self, values: np.ndarray) -> "Sample":
        """The same sample with other values of its observations."""
        return replace(self, observed=self.observed.copy(data=values))

    def __repr__(self) -> str:
        return f"{len(self.dates):,} dates, {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}, from {self.source}"


@dataclass(frozen=True)
class Selection:
    """The user's choices about which observations count."""

    window: Window
    drop_nonpositive: bool = False
    inputs: Mapping[str, Any] = field(default_factory=dict)
    """Further data that the model takes, such as `spot`."""

    def nonpositive(self, prices: np.ndarray, label: Callable[..., str], source: str) -> list[str]:
        """Refuse prices that have no logarithm or, if so asked, blank them in place and return a note.

        `label` names the date and contract at an index of `prices`.
        """
        places = np.argwhere(prices <= 0)
        if not len(places):
            return []
        listed = some(f"{label(*place)} ({prices[tuple(place)]:g})" for place in places)
        if not self.drop_nonpositive:
            raise InputError(
                f"{source}: the model takes logarithms, but these prices are not positive: {listed}. "
                "Treat them as missing with drop_nonpositive=True (--drop-nonpositive)."
            )
        prices[prices <= 0] = np.nan
        return [f"Treated {counted(len(places), 'non-positive price')} as missing: {listed}."]


def days(dates: Iterable[Any], most: int = 6) -> str:
    """The first few dates, for a message."""
    return some((f"{pd.Timestamp(date):%Y-%m-%d}" for date in dates), most)


def require_futures(data: object) -> Futures:
    if not isinstance(data, Futures):
        given = f"{data.source}, which was read as plain series" if isinstance(data, Series) else type(data).__name__
        raise InputError(f"This model takes prices of futures contracts from zoo.read_futures, not {given}.")
    return data


def later_dates(dates: pd.DatetimeIndex, steps: int, calendar: np.busdaycalendar | None = None) -> pd.DatetimeIndex:
    """The next dates at a sample's own pace: trading days, weeks or months."""
    gap = np.median(np.diff(dates.values) / np.timedelta64(1, "D"))
    ahead = np.arange(1, steps + 1)
    if gap < 4 and (dates.day_of_week < 5).mean() > 0.8:
        last = dates.values[-1].astype("datetime64[D]")
        trading_days = np.busday_offset(last, ahead, roll="backward", busdaycal=calendar or np.busdaycalendar())
        return pd.DatetimeIndex(trading_days).as_unit("ns")
    if gap < 27:
        return pd.DatetimeIndex(dates[-1] + pd.to_timedelta(ahead * round(gap), "D")).as_unit("ns")
    months = pd.DatetimeIndex([dates[-1] + pd.DateOffset(months=int(step * round(gap / 30.4))) for step in ahead])
    return (months + pd.offsets.MonthEnd(0) if dates[-1].day > 25 else months).as_unit("ns")
