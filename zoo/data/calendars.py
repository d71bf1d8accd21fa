"""Exchange calendars, as the New York Stock Exchange's holidays and each exchange's departures from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_YEARS = range(1959, 2080)


def _days(text: str) -> np.ndarray:
    return np.array(text.split(), "datetime64[D]")


def _fridays_after_thanksgiving(last_year: int) -> np.ndarray:
    novembers = np.array([f"{year}-11-01" for year in range(_YEARS.start, last_year + 1)], "datetime64[D]")
    return np.busday_offset(novembers, 3, roll="forward", weekmask="Thu") + np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Calendar:
    name: str
    also_open: np.ndarray
    also_closed: np.ndarray
    not_counted: np.ndarray
    """Days with trading that the exchange skipped when it counted back to an expiry."""

    @cached_property
    def trading(self) -> np.busdaycalendar:
        """The days with settlement prices."""
        import holidays

        stock_exchange = np.array(list(holidays.financial_holidays("NYSE", years=_YEARS)), "datetime64[D]")
        return np.busdaycalendar(holidays=np.union1d(np.setdiff1d(stock_exchange, self.also_open), self.also_closed))

    @cached_property
    def counting(self) -> np.busdaycalendar:
        """The business days of expiry rules."""
        return np.busdaycalendar(holidays=np.union1d(self.trading.holidays, self.not_counted))


NYMEX = Calendar(
    "NYMEX",
    also_open=_days("1985-09-27 2001-09-14 2007-01-02 2012-10-29 2012-10-30 2018-12-05 2025-01-09"),
    # The floor closed for long weekends until electronic trading took over in 2006.
    also_closed=np.union1d(
        np.setdiff1d(_fridays_after_thanksgiving(2006), _days("1989-11-24 1990-11-23 1991-11-29")),
        _days(
            "1984-12-24 1984-12-31 1985-07-05 1985-12-24 1986-07-03 1986-12-26 1989-07-03 1990-12-24 "
            "1992-12-24 1993-03-01 1993-12-31 1995-07-03 1996-07-05 1999-12-31 2000-01-03 2000-07-03 "
            "2001-12-24 2002-07-05 2003-12-26 2004-01-02 2004-12-31 2006-07-03"
        ),
    ),
    not_counted=np.union1d(_fridays_after_thanksgiving(2012), _days("2007-12-24 2010-12-31")),
)

_CHICAGO_OPEN = _days("2001-09-13 2001-09-14 2007-01-02 2012-10-29 2012-10-30 2018-12-05 2025-01-09")

CBOT = Calendar("CBOT", _CHICAGO_OPEN, _days("1999-12-31 2001-12-24 2004-12-31"), _days(""))
CME = Calendar("CME", _CHICAGO_OPEN, _days(""), _days(""))
