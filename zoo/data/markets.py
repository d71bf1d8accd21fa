"""The markets whose expiry rules are built in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zoo.data.calendars import NYMEX, Calendar
from zoo.errors import unknown

_MONTH, _DAY = np.timedelta64(1, "M"), np.timedelta64(1, "D")


@dataclass(frozen=True)
class Market:
    code: str
    calendar: Calendar
    rule: Callable[[np.ndarray, np.busdaycalendar], np.ndarray]

    def expiries(self, deliveries: np.ndarray) -> np.ndarray:
        """The last trading day of each delivery month."""
        return self.rule(np.asarray(deliveries, "datetime64[M]"), self.calendar.counting)


def _crude_oil(months: np.ndarray, calendar: np.busdaycalendar) -> np.ndarray:
    """Three business days before the last business day up to the 25th of the month before delivery."""
    return np.busday_offset((months - _MONTH) + 24 * _DAY, -3, roll="backward", busdaycal=calendar)


MARKETS = {"CL": Market("CL", NYMEX, _crude_oil)}


def find_market(name: str) -> Market:
    if name.upper() not in MARKETS:
        raise unknown("market", name, MARKETS)
    return MARKETS[name.upper()]
