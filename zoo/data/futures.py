"""Futures prices labelled by date and contract."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.data import checks, expiry_checks, rolls
from zoo.data.markets import DAY, MONTH, Market, listed_market, market_code
from zoo.data.prices import Prices
from zoo.data.series import Series
from zoo.data.window import DateLike, Window
from zoo.errors import InputError, require_count, some

if TYPE_CHECKING:
    from zoo.plotting import Chart

COLUMNS = ["date", "market", "delivery", "expiry", "price", "volume", "open_interest"]


@dataclass(frozen=True, eq=False, repr=False)
class Futures(Prices):
    """Quotes of futures contracts in one market or several, as `read_futures` and `simulate` return them."""

    _rules: Mapping[str, Market] = field(default_factory=dict)
    """Markets with the user's expiry table or rule, and the units of these prices."""
    _table_findings: tuple[pd.DataFrame, ...] = ()
    """On the rows of that table which were set aside."""
    _by_position: frozenset[str] = frozenset()
    """The markets whose files gave nearby positions, so that the table of markets chose the deliveries."""

    _key = ("market", "delivery")
    _value = "price"

    @property
    def markets(self) -> tuple[str, ...]:
        """The markets' codes, in the order in which they were read."""
        present = list(self._quotes["market"].unique())
        return tuple(dict.fromkeys([*(code for code in self._rules if code in present), *present]))

    def to_pandas(self) -> pd.DataFrame:
        """A copy of the quotes as a long table.

        Returns:
            One row per quote: date, market, delivery, expiry, price, volume and open_interest.
        """
        return self._quotes.copy()

    def select(
        self,
        market: str | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        deliveries: str | tuple[DateLike | None, DateLike | None] | None = None,
    ) -> Self:
        """The quotes of one market, of a window, or of a range of delivery months.

        Args:
            market: a code or name such as "CL" or "soybeans"; by default all markets.
            start: the first year, month or day to keep.
            end: the last one, inclusive.
            deliveries: a month, a range such as "2012-01:2012-12", or a pair (first, last). Either end may be open.

        Returns:
            The chosen quotes, with the same source and notes.

        Raises:
            InputError: if no quote is left.
        """
        quotes = self._quotes
        if market is not None:
            code = isinstance(market, str) and (market if market in self.markets else market_code(market))
            if code not in self.markets:
                raise InputError(f"{self.source} has no quotes of {market!r}. It holds {some(self.markets)}.")
            quotes = quotes[quotes["market"] == code]
        if deliveries is not None:
            ends = list(deliveries) if isinstance(deliveries, tuple | list) else str(deliveries).split(":")
            if len(ends) not in (1, 2):
                raise InputError(
                    f'deliveries must be a month or a range such as "2012-01:2012-12", not {deliveries!r}.'
                )
            inside = Window.of(ends[0] or None, ends[-1] or None).holds(delivery_months(quotes))
            if not inside.any():
                raise InputError(
                    f"{self.source} has no contract for delivery in {deliveries}. Its deliveries run from "
                    f"{quotes['delivery'].min()} to {quotes['delivery'].max()}."
                )
            quotes = quotes[inside]
        return self._with(quotes)._between(start, end)

    def nearby(self, count: int | None = None) -> pd.DataFrame:
        """Prices by date and position, where 1 is the listed contract that expires next.

        The quotes must be of one market, whose expiries are known.

        Args:
            count: how many positions; by default up to the furthest that is quoted.

        Returns:
            One row per date and one column per position, with NaN where that contract has no quote.
        """
        quotes = self._positioned()
        if count is not None:
            require_count("count", count, 1)
        if quotes.empty:
            raise InputError(f"{self.source} has only quotes after expiry, so there is no nearby contract.")
        panel = quotes.pivot(index="date", columns="nearby", values="price")
        return panel.reindex(columns=pd.RangeIndex(1, (count or panel.columns.max()) + 1, name="nearby"))

    def roll(
        self, rule: rolls.Rule = "maturity", *, days_before: int = 1, months: str | Iterable[int | str] | None = None
    ) -> pd.DataFrame:
        """Hold one contract at a time in each market.

        Args:
            rule: "maturity" holds the nearest contract. "open-interest" and "volume" hold the most active one within a
                year, and never go back to an earlier one.
            days_before: under any rule, move on at the close of this many trading days before expiry at the latest.
            months: the only delivery months to hold: letters such as "GJMQZ", numbers, names, or "all". By default a
                roll at maturity passes over the months in which a market trades thinly, such as gold's January.

        Returns:
            A row for each `date` and `market`. It has the `delivery` held from that day's close and its `price`, and
            the `change` and `log_return` that the contract held before the close earned since the previous row.
            `attrs["notes"]` lists any dates that have no row.
        """
        self._require_contracts()
        chosen = rolls.chosen_months(months)
        parts = []
        notes = []
        for code in self.markets:
            quotes = self.select(code)._quotes
            held, lost = rolls.roll(quotes, self._market(code), rule, days_before, chosen, self.source)
            parts.append(held)
            notes += lost
        table = pd.concat(parts).sort_values(["date", "market"], ignore_index=True)
        table.attrs["notes"] = notes
        return table

    def continuous(
        self,
        roll: rolls.Rule = "maturity",
        adjust: Literal["none", "difference", "ratio"] = "difference",
        *,
        days_before: int = 1,
        months: str | Iterable[int | str] | None = None,
    ) -> Series:
        """One series for each market. An adjusted one starts at the true price and adds up what holding earned.

        Args:
            roll: when to change contracts, as the `rule` of `roll`.
            adjust: "difference" adds up the changes, and "ratio" compounds the returns. "none" takes the held
                contract's price, which jumps at each roll.
            days_before: as for `roll`.
            months: as for `roll`.

        Returns:
            The series, named by the markets' codes. Notes list any dates that are left out, and any rolls with no
            contract quoted on both days.
        """
        held = self.roll(roll, days_before=days_before, months=months)
        lost = held.attrs.pop("notes")
        parts = [rolls.adjusted(held[held["market"] == code], adjust, self.source) for code in self.markets]
        notes = (*self.notes, *lost, *(note for _, part in parts for note in part))
        return Series(pd.concat([frame for frame, _ in parts], ignore_index=True), self.source, notes)

    def problems(self) -> pd.DataFrame:
        """What looks wrong. Nothing is changed.

        Returns:
            A row for each finding: its `problem`, `date`, `subject` and `detail`.
        """
        found = checks.common(self._quotes, self._key, self._value, positive=True)
        for code, quotes in self._quotes.groupby("market"):
            found += checks.of_market(quotes, self._market(code))
            if (stated := self._market(code).table) is not None:
                found.append(expiry_checks.contradictions(code, *stated))
        return checks.collect([*found, *self._table_findings])

    def plot(self) -> "Chart":
        """Each market's nearest contract through time, with a sample of its curves.

        Returns:
            A matplotlib figure with a panel for each of the first six markets.
        """
        from zoo.data import charts

        return charts.curves({code: self.select(code).to_pandas() for code in self.markets[: charts.MOST_PANELS]})

    def _overview(self) -> pd.DataFrame:
        columns = {"first": ("date", "min"), "last": ("date", "max"), "dates": ("date", "nunique")}
        columns |= {"contracts": ("delivery", "nunique"), "quotes": ("price", "size")}
        return self._quotes.groupby("market").agg(**columns, lowest=("price", "min"), highest=("price", "max"))

    def _as_read(self, code: str) -> Market:
        market = self._rules.get(code) or listed_market(code)
        # Simulated prices are in the exchange's units, however far they have wandered.
        return market if self.truth is None else dataclasses.replace(market, quoted_in=market.facts.units)

    def _market(self, code: str) -> Market:
        """The market's calendar and rule, with the expiries of these quotes."""
        contracts = self._quotes.loc[self._quotes["market"] == code, ["delivery", "expiry"]].drop_duplicates("delivery")
        return self._as_read(code).with_table(delivery_months(contracts), contracts["expiry"])

    def _single_market(self, purpose: str) -> Market:
        """The one market of quotes that are fit for a model of its curve."""
        if len(self.markets) > 1:
            raise InputError(
                f"{self.source} holds {some(self.markets)}, and {purpose} takes one. Choose it with market= (--market)."
            )
        self._require_contracts()
        if self._quotes["expiry"].isna().all():
            raise no_expiries(self.source, self.markets[0])
        return self._market(self.markets[0])

    def _require_contracts(self) -> None:
        self._require_unique()
        if self._quotes["delivery"].isna().any():
            raise InputError(
                f"{self.source} is a continuous series, which does not say what contract each price belongs to. "
                "Read it with read_series, or state its contract or position with contract= (--contract)."
            )

    def _positioned(self) -> pd.DataFrame:
        """The unexpired quotes of the one market, with a column `nearby`."""
        market = self._single_market("a nearby panel").extended()
        dates = self._quotes["date"].to_numpy("datetime64[D]")
        months = delivery_months(self._quotes)
        listed = np.union1d(market.listing(dates.min(), months.max(), 0)[0], months)
        expiries = market.expiries(listed)
        # A rule may begin with some year's contracts. An earlier one has expired by the end of its month.
        expiries = np.where(np.isnat(expiries), listed + MONTH - DAY, expiries)
        position = np.searchsorted(listed, months) - np.searchsorted(expiries, dates) + 1
        return self._quotes.assign(nearby=position)[position > 0]


def no_expiries(source: str, code: str) -> InputError:
    return InputError(
        f"{source}: the expiries of the market {code!r} are not known. Give a table or rule with expiries= "
        "(--expiries), or add it to those of `zoo markets`, as a market or ticker, in the file that ZOO_MARKETS names."
    )


def delivery_months(quotes: pd.DataFrame) -> np.ndarray:
    """The column `delivery` as NumPy's months. `periods` is the way back."""
    return quotes["delivery"].array.asi8.view("datetime64[M]")


def periods(months: ArrayLike) -> pd.arrays.PeriodArray:
    return pd.PeriodIndex.from_ordinals(np.asarray(months, "datetime64[M]").view(np.int64), freq="M").array


def quotes_frame(**columns: Any) -> pd.DataFrame:
    """Quotes in the standard columns and types, from arrays in the standard order."""
    frame = pd.DataFrame(columns, copy=False).reindex(columns=COLUMNS)
    return frame.astype({"date": "datetime64[s]", "expiry": "datetime64[s]"})
