"""Markets: their names, listed months and expiries, from built-in rules or from the user."""

import dataclasses
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.data.calendars import CBOT, CME, NYMEX, Calendar

Rule: TypeAlias = Callable[[np.ndarray, np.busdaycalendar], np.ndarray]

MONTH = np.timedelta64(1, "M")
DAY = np.timedelta64(1, "D")
NO_DAY = np.datetime64("NaT", "D")
EVERY_MONTH = tuple(range(1, 13))


@dataclass(frozen=True, eq=False)
class Market:
    code: str
    calendar: Calendar = CME
    rule: Rule | None = None
    months: tuple[int, ...] = EVERY_MONTH
    """The delivery months that the exchange lists."""
    table: tuple[np.ndarray, np.ndarray] | None = None
    """Sorted deliveries and their expiries, which win over the rule."""

    @property
    def has_expiries(self) -> bool:
        return self.rule is not None or self.table is not None

    def expiries(self, deliveries: ArrayLike) -> np.ndarray:
        """The last trading day of each delivery month, or NaT where it is unknown."""
        codes, months = pd.factorize(np.asarray(deliveries, "datetime64[M]").view(np.int64))
        months = months.view("datetime64[M]")
        found = np.full(len(months), NO_DAY)
        if self.rule is not None:
            found[~np.isnat(months)] = self.rule(months[~np.isnat(months)], self.calendar.counting)
        if self.table is not None:
            row = np.searchsorted(self.table[0], months).clip(max=len(self.table[0]) - 1)
            found = np.where(self.table[0][row] == months, self.table[1][row], found)
        return found[codes]

    def with_table(self, deliveries: ArrayLike, expiries: ArrayLike) -> "Market":
        """This market with some expiries stated. Without a rule, they also tell which months are listed."""
        months = np.asarray(deliveries, "datetime64[M]")
        days = np.asarray(expiries, "datetime64[D]")
        if self.table is not None:
            months = np.r_[months, self.table[0]]
            days = np.r_[days, self.table[1]]
        known = ~np.isnat(months) & ~np.isnat(days)
        if not known.any():
            return self
        months, first = np.unique(months[known], return_index=True)
        listed = self.months if self.rule is not None else tuple(np.unique(month_of_year(months)).tolist())
        return dataclasses.replace(self, months=listed, table=(months, days[known][first]))

    def listing(self, first: np.datetime64, last: np.datetime64, ahead: int) -> tuple[np.ndarray, np.ndarray]:
        """Listed deliveries and their expiries, from before `first` until `ahead` contracts after `last`."""
        years = 1 + ahead // len(self.months)
        months = np.arange(
            first.astype("datetime64[M]") - 13 * MONTH, last.astype("datetime64[M]") + 12 * (years + 1) * MONTH, MONTH
        )
        months = months[np.isin(month_of_year(months), self.months)]
        return months, self.expiries(months)

    def nearby(self, dates: np.ndarray, positions: np.ndarray | int) -> np.ndarray:
        """The delivery month of the contract at each position (1 is the front), or NaT where that is unknown."""
        dates = np.asarray(dates, "datetime64[D]")
        months, expiries = self.listing(dates.min(), dates.max(), int(np.max(positions)))
        known = np.flatnonzero(~np.isnat(expiries))
        if not len(known):
            return np.full(len(dates), np.datetime64("NaT", "M"))
        found = np.searchsorted(expiries[known], dates)
        front = known[found.clip(max=len(known) - 1)]
        # The front is certain only if the contract before it is known to have expired, or cannot still trade.
        expired = ~np.isnat(expiries[front - 1]) | (expiries[front] - dates < 25 * DAY)
        deliveries = months[(front + positions - 1).clip(max=len(months) - 1)]
        return np.where(expired & (found < len(known)), deliveries, np.datetime64("NaT", "M"))

    def extended(self) -> "Market":
        """This market, with expiries beyond its table taken at the table's usual distance from delivery."""
        if self.rule is not None or self.table is None:
            return self
        lead = int(np.median((self.table[1] - self.table[0]) / DAY)) * DAY
        return dataclasses.replace(
            self, rule=lambda months, calendar: np.busday_offset(months + lead, 0, roll="backward", busdaycal=calendar)
        )


def month_of_year(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").view(np.int64) % 12 + 1


def _before(days: np.ndarray, count: np.ndarray | int, calendar: np.busdaycalendar) -> np.ndarray:
    return np.busday_offset(days.astype("datetime64[D]"), -count, roll="forward", busdaycal=calendar)


def _crude_oil(months: np.ndarray, calendar: np.busdaycalendar) -> np.ndarray:
    """Three business days before the last business day up to the 25th of the month before delivery."""
    return _before(months - MONTH + 25 * DAY, 4, calendar)


def _natural_gas(months: np.ndarray, calendar: np.busdaycalendar) -> np.ndarray:
    """Three business days before the delivery month; earlier contracts stopped five or six days before."""
    count = np.select([months < np.datetime64("1996-02"), months < np.datetime64("1997-04")], [6, 5], 3)
    return _before(months, count, calendar)


def _grains(months: np.ndarray, calendar: np.busdaycalendar) -> np.ndarray:
    """The business day before the 15th of the delivery month; until 2000, its eighth business day from the end."""
    return np.where(
        months < np.datetime64("2000-01"), _before(months + MONTH, 8, calendar), _before(months + 14 * DAY, 1, calendar)
    )


def _lumber(months: np.ndarray, calendar: np.busdaycalendar) -> np.ndarray:
    """The business day before the 16th of the delivery month."""
    return _before(months + 15 * DAY, 1, calendar)


_PRODUCT_MONTHS = (1, 3, 5, 7, 8, 9, 10, 12)
MARKETS = {
    market.code: market
    for market in (
        Market("CL", NYMEX, _crude_oil),
        # Two contracts counted a Friday after Thanksgiving on which the exchange was closed.
        Market("NG", NYMEX, _natural_gas).with_table(["2002-12", "2003-12"], ["2002-11-26", "2003-11-25"]),
        Market("S", CBOT, _grains, (1, 3, 5, 7, 8, 9, 11)),
        Market("BO", CBOT, _grains, _PRODUCT_MONTHS),
        Market("SM", CBOT, _grains, _PRODUCT_MONTHS),
        Market("C", CBOT, _grains, (3, 5, 7, 9, 12)),
        Market("LB", CME, _lumber, (1, 3, 5, 7, 9, 11)),
        # Known by name only, so that EIA's sheets can be chosen and labelled from a user's table.
        Market("HO", NYMEX),
        Market("RB", NYMEX),
    )
}

_TICKERS = {"ZS": "S", "ZL": "BO", "ZM": "SM", "ZC": "C", "LS": "LB", "LBS": "LB", "LBR": "LB"}
# In the order of testing: soybean oil must come before soybeans.
_NAMES = {
    "HO": r"heating oil|ulsd",
    "RB": r"rbob",
    "BO": r"soy(a? ?beans?)? ?oil|bean oil",
    "SM": r"soy(a? ?beans?)? ?meal",
    "S": r"soya? ?beans?",
    "CL": r"wti|cushing|light sweet|crude( oil)?",
    "NG": r"nat(ural)? ?gas|henry hub|gas(?! oil)",
    "C": r"corn",
    "LB": r"lumber",
}
_ELSEWHERE = re.compile(r"\b(palm|brent|dubai|oman|murban|urals|ttf|nbp|jkm|uk|dutch|dalian|dce|mcx|euronext|matif)\b")


def _words(text: str) -> str:
    return " ".join(re.findall(r"[a-z]+", text.lower()))


@lru_cache(maxsize=4096)
def market_code(name: str) -> str:
    """The standard code of a ticker or name, such as ZS or soybeans. Other names are kept, in capitals."""
    upper = name.strip().upper()
    named = (code for code, pattern in _NAMES.items() if re.fullmatch(pattern, _words(name)))
    return _TICKERS.get(upper) or next(named, upper)


def market_in(text: str) -> str | None:
    """The market that a title or file name mentions."""
    words = _words(text)
    if _ELSEWHERE.search(words):
        return None
    return next((code for code, pattern in _NAMES.items() if re.search(rf"\b({pattern})\b", words)), None)


def find_market(name: str) -> Market:
    code = market_code(name)
    return MARKETS.get(code) or Market(code)
