"""Exchange calendars: holidays from the `holidays` library, and each exchange's departures from them."""

import datetime
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from zoo.errors import InputError

_YEARS = range(1959, 2080)
_SUNDAY = 6
_ICE_EUROPE = "ICE Europe"
_ICE_CLOSURES = ("New Year's Day", "Good Friday", "Christmas Day")


@dataclass(frozen=True)
class Calendar:
    """Dates are in ISO form. A set of holidays is an exchange or a country of the library, such as XNYS or GB-ENG."""

    holidays: str = "NYSE"
    open: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()
    expiry_holidays: str = ""
    """Those that expiry rules skip, where the exchange trades on some of them."""
    not_counted: tuple[str, ...] = ()
    """Further days with trading that one market's rule skipped."""

    @property
    def trading(self) -> np.busdaycalendar:
        """The days with settlement prices."""
        return _business_days(self.holidays, self.open, self.closed)

    @property
    def counting(self) -> np.busdaycalendar:
        """The business days of expiry rules."""
        return _business_days(self.expiry_holidays or self.holidays, self.open, self.closed + self.not_counted)


@lru_cache
def _business_days(name: str, also_open: tuple[str, ...], also_closed: tuple[str, ...]) -> np.busdaycalendar:
    usual = np.setdiff1d(_holidays(name), np.array(also_open, "datetime64[D]"))
    return np.busdaycalendar(holidays=np.union1d(usual, np.array(also_closed, "datetime64[D]")))


@lru_cache
def _holidays(name: str) -> np.ndarray:
    import holidays

    if name == _ICE_EUROPE:
        # The library's own calendar of this exchange begins in 2014.
        england = holidays.country_holidays("GB", "ENG", years=_YEARS, observed=False, language="en_US")
        feasts = [day for day, names in england.items() if names.startswith(_ICE_CLOSURES)]
        days = [day + datetime.timedelta(day.weekday() == _SUNDAY) for day in feasts]
    elif name in holidays.list_supported_financial():
        days = list(holidays.financial_holidays(name, years=_YEARS))
    else:
        country, _, region = name.partition("-")
        days = list(holidays.country_holidays(country, region or None, years=_YEARS))
    return np.array(days, "datetime64[D]")


def require_holidays(name: str, place: str) -> None:
    """Refuse a set of holidays that the library lacks. `place` begins the message."""
    try:
        _holidays(name)
    except NotImplementedError:
        raise InputError(
            f"{place}: {name!r} is no calendar of the table, and no exchange or country of the holidays library, such "
            "as XNYS or GB-ENG."
        ) from None
