"""The inclusive range of dates that `start` and `end` select."""

import datetime
import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from zoo.errors import InputError

DateLike: TypeAlias = str | int | datetime.date | np.datetime64 | pd.Period

_ISO = re.compile(r"\d{4}(-\d{1,2}(-\d{1,2})?|-?[Qq][1-4])?")


def period(value: DateLike, name: str) -> pd.Period:
    """The year, quarter, month or day that `value` names."""
    try:
        if isinstance(value, pd.Period):
            return value
        if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
            return pd.Period(pd.Timestamp(value), "D")
        if _ISO.fullmatch(str(value).strip()):
            return pd.Period(str(value).strip())
    except ValueError:
        pass
    raise InputError(f"{name} is {value!r}, which is not a date. Write it as 2005, 2005-01 or 2005-01-31.")


@dataclass(frozen=True)
class Window:
    first: pd.Timestamp | None = None
    last: pd.Timestamp | None = None

    @classmethod
    def of(cls, start: DateLike | None, end: DateLike | None) -> "Window":
        first = None if start is None else period(start, "start").start_time
        last = None if end is None else period(end, "end").end_time.normalize()
        if first is not None and last is not None and first > last:
            raise InputError(f"The window is reversed: start {start} is after end {end}.")
        return cls(first, last)

    def holds(self, dates: pd.Series | pd.Index | np.ndarray) -> np.ndarray:
        inside = np.ones(len(dates), bool)
        if self.first is not None:
            inside &= np.asarray(dates >= self.first)
        if self.last is not None:
            inside &= np.asarray(dates <= self.last)
        return inside

    def select(self, dates: pd.Series | pd.Index, source: str) -> np.ndarray:
        """Like `holds`, but refuses a window with no data."""
        inside = self.holds(dates)
        if not inside.any():
            raise InputError(
                f"{source}: the window {self} is empty. The data run from {dates.min():%Y-%m-%d} to "
                f"{dates.max():%Y-%m-%d}."
            )
        return inside

    def __str__(self) -> str:
        first = "" if self.first is None else f"from {self.first:%Y-%m-%d}"
        last = "" if self.last is None else f"to {self.last:%Y-%m-%d}"
        return f"{first} {last}".strip() or "of all dates"
