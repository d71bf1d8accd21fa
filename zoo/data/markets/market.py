"""One market's listed months and expiries."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.data.markets.calendars import Calendar
from zoo.data.markets.expiry_rules import ExpiryRule
from zoo.data.markets.months import DAY, EVERY_MONTH, MONTH, NO_DAY, NO_MONTH, month_of_year

Rule: TypeAlias = Callable[[np.ndarray, np.busdaycalendar], np.ndarray]
"""From delivery months and business days to last trading days."""


class Facts(NamedTuple):
    """What a market and its contract are called, and what a lot holds."""

    name: str = ""
    exchange: str = ""
    units: str = ""
    size: float | None = None
    """Of the latest contracts."""
    size_units: str = ""
    tickers: tuple[str, ...] = ()
    checked: str = ""
    """The delivery years in which the rule was set against real last trade dates or rolls."""


_NO_FACTS = Facts()
_UNITED_STATES = Calendar()
"""For a market that the table lacks."""


@dataclass(frozen=True, eq=False)
class Market:
    """Which contracts a market lists, and when each stops trading."""

    code: str
    calendar: Calendar = _UNITED_STATES
    rule: Rule | None = None
    months: tuple[int, ...] = EVERY_MONTH
    """The delivery months that the exchange lists."""
    table: tuple[np.ndarray, np.ndarray] | None = None
    """Sorted deliveries and their expiries, which win over the rule."""
    serial_months: bool = False
    """Whether the exchange lists further months near the front, which some vendors count as positions."""
    facts: Facts = _NO_FACTS
    sizes: tuple[tuple[str, float], ...] = ()
    """Where a lot has changed: in order, each size after the first delivery that had it. Earlier ones are unknown."""
    option_rule: ExpiryRule | None = None
    spread_option_rule: ExpiryRule | None = None
    """Of options on a calendar spread, by the delivery of its nearer contract."""
    active_months: tuple[int, ...] = EVERY_MONTH
    """Those that a roll at maturity holds. The others trade thinly."""
    price_range: tuple[float, ...] = ()
    """The least and the most that a usual price can be, in the exchange's units."""
    also_quoted_in: tuple[str, ...] = ()
    """Other units in which vendors give its prices."""
    quoted_in: str = ""
    """The units of the prices at hand, where they were stated or are not the exchange's."""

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
            stated_months, stated_days = self.table
            row = np.searchsorted(stated_months, months).clip(max=len(stated_months) - 1)
            found = np.where(stated_months[row] == months, stated_days[row], found)
        return found[codes]

    def option_expiries(self, deliveries: ArrayLike, on_spread: bool = False) -> np.ndarray:
        """The last trading day of the standard options on each delivery month, or NaT where it is unknown."""
        months = np.asarray(deliveries, "datetime64[M]")
        rule = self.spread_option_rule if on_spread else self.option_rule
        if rule is None:
            return np.full(len(months), NO_DAY)
        return rule(months, self.calendar.counting, self.expiries(months))

    def lot_sizes(self, deliveries: np.ndarray) -> np.ndarray:
        """The size of a lot of each delivery month, or NaN where it is unknown. NaT stands for the spot."""
        sizes = np.full(len(deliveries), self.facts.size or np.nan, float)
        if self.sizes:
            firsts, known = zip(*self.sizes, strict=True)
            sizes = np.r_[np.nan, known][np.searchsorted(np.array(firsts, "datetime64[M]"), deliveries, "right")]
        # The spot has no delivery by which to choose among several.
        return np.where(np.isnat(deliveries) & (len(self.sizes) > 1), np.nan, sizes)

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
            return np.full(len(dates), NO_MONTH)
        found = np.searchsorted(expiries[known], dates)
        front = known[found.clip(max=len(known) - 1)]
        # The front is certain only if the contract before it is known to have expired, or cannot still trade.
        expired = ~np.isnat(expiries[front - 1]) | (expiries[front] - dates < 25 * DAY)
        deliveries = months[(front + positions - 1).clip(max=len(months) - 1)]
        return np.where(expired & (found < len(known)), deliveries, NO_MONTH)

    def extended(self) -> "Market":
        """This market, with expiries beyond its table taken at the table's usual distance from delivery."""
        if self.rule is not None or self.table is None:
            return self
        lead = int(np.median((self.table[1] - self.table[0]) / DAY)) * DAY
        return dataclasses.replace(
            self, rule=lambda months, calendar: np.busday_offset(months + lead, 0, roll="backward", busdaycal=calendar)
        )
