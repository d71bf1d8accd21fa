"""Named series by date: spot prices, indices, inventories and yields."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from zoo.data import checks, svensson
from zoo.data.prices import Prices
from zoo.data.window import DateLike
from zoo.errors import InputError, require_count, some, unknown

if TYPE_CHECKING:
    from zoo.plotting import Chart


@dataclass(frozen=True, eq=False, repr=False)
class Series(Prices):
    """One series or several, as `read_series` returns them. A month or quarter is dated by its first day."""

    descriptions: Mapping[str, str] = field(default_factory=dict)
    """What the file's other header rows say about a series."""

    is_published: bool = False
    """Whether `published` has moved its dates to those of publication."""

    _key = ("series",)
    _value = "value"

    @property
    def names(self) -> tuple[str, ...]:
        """The series' names, in the order in which they were read."""
        return tuple(self._quotes["series"].unique())

    def to_pandas(self) -> pd.DataFrame:
        """The values as a wide table.

        Returns:
            One row per date and one column per series, with NaN where a series has no value.

        Raises:
            InputError: if a series has different values on one date.
        """
        self._require_unique()
        return self._quotes.pivot(index="date", columns="series", values="value")[list(self.names)]

    def select(
        self, column: str | Sequence[str] | None = None, *, start: DateLike | None = None, end: DateLike | None = None
    ) -> Self:
        """Some of the series, in the order given, or a window.

        Args:
            column: a name or several, in any letter case; by default all.
            start: the first year, month or day to keep.
            end: the last one, inclusive.

        Returns:
            The chosen values, with the same source and notes.
        """
        if column is None:
            return self._between(start, end)
        names = dict.fromkeys(match_name(name, self.names, self.source) for name in listed(column))
        if not names:
            raise InputError(f"{self.source}: name at least one of the series {some(self.names)}.")
        chosen = [self._quotes[self._quotes["series"] == name] for name in names]
        return self._with(pd.concat(chosen))._between(start, end)

    def published(self, lag: int | Mapping[str, int]) -> Self:
        """Date each value by its publication, as covariates must be.

        Args:
            lag: the calendar days from a value's date to its release, for all series or by name. For months, quarters
                and years they count from the period's last day.

        Returns:
            The same values on their later dates.
        """
        if self.is_published:
            raise InputError(f"{self.source} is dated by publication already.")
        lags: dict[str, Any] = dict.fromkeys(self.names, lag)
        if isinstance(lag, Mapping):
            lags = {match_name(name, self.names, self.source): days for name, days in lag.items()}
        parts = []
        for name, quotes in self._quotes.groupby("series", sort=False):
            require_count(f"The lag of {name}", lags.get(name), 0, 3650)
            dates = pd.DatetimeIndex(quotes["date"])
            if months := months_in_period(dates):
                dates += pd.offsets.MonthEnd(months)
            parts.append(quotes.assign(date=dates + pd.Timedelta(days=lags[name])))
        note = f"Dated by publication, so many days later: {some(f'{name} {days}' for name, days in lags.items())}."
        return dataclasses.replace(self._with(pd.concat(parts)), is_published=True, notes=(*self.notes, note))

    def zero_yields(self, months: float | Iterable[float]) -> "Series":
        """Continuously compounded yields at maturities in months, from Svensson parameters, in the betas' units.

        At a maturity of n years, with s(τ) = (1 − exp(−n/τ)) / (n/τ) and h(τ) = s(τ) − exp(−n/τ), the yield is

            β₀ + β₁ s(τ₁) + β₂ h(τ₁) + β₃ h(τ₂)

        The series must include BETA0, BETA1, BETA2 and TAU1. BETA3 and TAU2 are optional.

        Args:
            months: one maturity or several, from 0 to 1200.

        Returns:
            A series for each maturity, named by its months. A note counts the dates with incomplete parameters.

        References:
            Svensson (1994), "Estimating and interpreting forward interest rates: Sweden 1992-1994".
            Gürkaynak, Sack and Wright (2007), "The U.S. Treasury yield curve: 1961 to the present".
        """
        maturities = list(months) if isinstance(months, Iterable) else [months]
        yields, notes = svensson.zero_yields(self.to_pandas(), maturities, self.source)
        return Series(long_form(yields), self.source, (*self.notes, *notes))

    def problems(self) -> pd.DataFrame:
        """What looks wrong. Nothing is changed.

        Returns:
            A row for each finding: its `problem`, `date`, `subject` and `detail`.
        """
        return checks.collect(checks.common(self._quotes, self._key, self._value, positive=False))

    def plot(self) -> "Chart":
        """The first six series through time.

        Returns:
            A matplotlib figure with a panel for each.
        """
        from zoo.data import charts

        return charts.lines({name: self.select(name)._quotes for name in self.names[: charts.MOST_PANELS]})

    def _overview(self) -> pd.DataFrame:
        columns = {"first": ("date", "min"), "last": ("date", "max"), "values": ("value", "size")}
        table = self._quotes.groupby("series", sort=False).agg(
            **columns, lowest=("value", "min"), highest=("value", "max")
        )
        if not self.descriptions:
            return table
        return table.assign(description=[self.descriptions.get(name, "") for name in table.index])


def long_form(wide: pd.DataFrame) -> pd.DataFrame:
    """The rows that a `Series` holds, from one column per series."""
    quotes = pd.DataFrame(
        {
            "date": np.tile(wide.index.to_numpy("datetime64[s]"), wide.shape[1]),
            "series": wide.columns.astype(str).repeat(len(wide)),
            "value": wide.to_numpy(float).T.ravel(),
        }
    )
    return quotes.dropna(ignore_index=True)


def listed(items: str | float | Iterable[str | float]) -> list[str]:
    """The distinct texts of an argument that takes one item or several."""
    return [str(items)] if isinstance(items, str | int | float) else list(dict.fromkeys(map(str, items)))


def match_name(wanted: str, names: Sequence[str], source: str) -> str:
    """The name meant, ignoring letter case and a footnote number after it."""
    key = wanted.strip().lower()
    for same in (
        lambda name: name == wanted,
        lambda name: name.lower() == key,
        lambda name: name.lower().rstrip("0123456789") == f"{key} ",
    ):
        if len(found := list(filter(same, names))) == 1:
            return found[0]
    error = unknown("column", wanted, names)
    raise type(error)(f"{source}: {error}")


def months_in_period(dates: pd.DatetimeIndex) -> int:
    """For dates that are all the first of a month, the months from one to the next. Otherwise 0."""
    return round(dates.diff().median().days / 30.4) if len(dates) > 1 and (dates.day == 1).all() else 0
