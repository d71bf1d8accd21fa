"""Refuse later dates that skip some of those that a fit's own pace calls for."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from zoo.data.markets import Market
from zoo.data.window import DateLike
from zoo.errors import InputError, counted

_VENDORS_HOLE = 2
"""Trading days in a row that real files lack."""
_CLOSURE = 4
"""Weekdays for which a market of unknown calendar may close, as New York's did in September 2001."""
_LONGEST_CLOSURE = 6
"""The same, once the fit has seen it do so, as China's do at the new year."""
_QUICKER = 3
"""Times the fit's pace, as daily prices are to weekly ones, and weekly to monthly."""
_WEEK = np.timedelta64(7, "D")
_HALF_A_YEAR = 27
"""Weekly dates. Four dates a month cannot fall in each of so many weeks."""


def gap(source: str, before: pd.Timestamp, after: pd.Timestamp, skipped: int) -> InputError:
    return InputError(
        f"{source} has a gap: after {before:%Y-%m-%d}, the next prices are of {after:%Y-%m-%d}, as far as the model "
        f"can use them. That skips {counted(skipped, 'trading day')}. Give the missing prices too, or fit afresh."
    )


def require_no_gap(fitted: pd.DatetimeIndex, dates: pd.DatetimeIndex, markets: Iterable[Market], source: str) -> None:
    """Check the steps to those `dates` that come after the `fitted` ones.

    Args:
        fitted: the fit's dates, which set the pace.
        dates: the later ones in order, with or without earlier ones.
        markets: the fit's, if it has any. Their holidays are no gap.
        source: names the files in the message.
    """
    onward = fitted[-1:].append(dates[dates > fitted[-1]])
    holidays = [market.calendar.trading.holidays for market in markets if market.rule is not None]
    calendar = np.busdaycalendar(holidays=np.concatenate(holidays) if holidays else [])
    usual = _steps(fitted, calendar)
    steps = _steps(onward, calendar)
    whole = steps[1:-1]  # The first may only finish a week or a month, and the last begin one.
    if len(whole) and _QUICKER * np.median(whole) < np.median(usual):
        raise InputError(
            f"{source} changes pace after {fitted[-1]:%Y-%m-%d}: the fit's dates are typically {np.median(usual):.0f} "
            f"trading days apart, and the later ones {np.median(whole):.0f}. Give prices at the fit's own pace."
        )
    if (np.diff(_mondays(fitted[-_HALF_A_YEAR:])) == _WEEK).all():
        mondays = _mondays(onward)
        is_gap = np.busday_count(mondays[:-1] + _WEEK, mondays[1:], busdaycal=calendar) > 0
    elif np.median(usual) > 1:
        is_gap = _misses_a_period(usual, steps)
    elif holidays:
        is_gap = steps - 1 > _VENDORS_HOLE
    else:
        is_gap = steps - 1 > np.clip(usual.max() - 1, _CLOSURE, _LONGEST_CLOSURE)
    for row in np.flatnonzero(is_gap):
        raise gap(source, onward[row], onward[row + 1], int(steps[row]) - 1)


def _misses_a_period(usual: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For any slower pace. The four weeks of a month may be of uneven length, so their sum is checked too."""
    slack = max(_CLOSURE, np.median(usual) / 2)
    is_gap = np.zeros(len(steps), bool)
    for count in (1, 4):
        spans = pd.Series(np.r_[usual, steps]).rolling(count).sum()
        is_gap |= spans.to_numpy()[len(usual) :] > spans[: len(usual)].quantile(0.9, "lower") + slack
    # A sum may be long for a gap among the fit's own last steps.
    return is_gap & (steps > np.median(usual) + slack)


def _mondays(dates: pd.DatetimeIndex) -> np.ndarray:
    return dates.to_period("W").start_time.to_numpy("datetime64[D]")


def _steps(dates: pd.DatetimeIndex, calendar: np.busdaycalendar) -> np.ndarray:
    """From each date to the next: one more than the trading days between them."""
    days = dates.to_numpy("datetime64[D]")
    return 1 + np.busday_count(days[:-1] + np.timedelta64(1, "D"), days[1:], busdaycal=calendar)


def nothing_later(source: str, last: pd.Timestamp, end: DateLike | None) -> InputError:
    until = "" if end is None else f" and up to {end}"
    return InputError(f"{source} has no date that the model can use after the fit's last, {last:%Y-%m-%d}{until}.")
