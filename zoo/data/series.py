"""Named series by date: spot prices, indices, inventories and yields."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from zoo.data import checks, svensson
from zoo.data.prices import Prices
from zoo.data.window import DateLike
from zoo.errors import InputError, some, unknown

if TYPE_CHECKING:
    from zoo.plotting import Chart


@dataclass(frozen=True, eq=False, repr=False)
class Series(Prices):
    """One series or several, as `read_series` returns them. A month or quarter is dated by its first day."""

    descriptions: Mapping[str, str] = field(default_factory=dict)
    """What the file's other header rows say about a series."""

    _key = ("series",)
    _value = "value"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._quotes["series"].unique())

    def to_pandas(self) -> pd.DataFrame:
        """One row per date and one column per series."""
        self._require_unique()
        return self._quotes.pivot(index="date", columns="series", values="value")[list(self.names)]

    def select(
        self, column: str | Sequence[str] | None = None, *, start: DateLike | None = None, end: DateLike | None = None
    ) -> Self:
        """Some of the series, in the order given, or a window."""
        if column is None:
            return self._between(start, end)
        names = dict.fromkeys(match_name(name, self.names, self.source) for name in listed(column))
        if not names:
            raise InputError(f"{self.source}: name at least one of the series {some(self.names)}.")
        return self._with(pd.concat([self._quotes[self._quotes["series"] == name] for name in names]))._between(
            start, end
        )

    def zero_yields(self, months: float | Iterable[float]) -> "Series":
        """Continuously compounded yields at maturities in months, from Svensson parameters, in the betas' units."""
        maturities = list(months) if isinstance(months, Iterable) else [months]
        yields, notes = svensson.zero_yields(self.to_pandas(), maturities, self.source)
        return Series(long_form(yields), self.source, (*self.notes, *notes))

    def problems(self) -> pd.DataFrame:
        """What looks wrong, one row for each finding. Nothing is changed."""
        return checks.collect(checks.common(self._quotes, self._key, self._value, positive=False))

    def plot(self) -> "Chart":
        """The first six series through time."""
        from zoo.data import charts

        return charts.lines(self)

    def _overview(self) -> pd.DataFrame:
        columns = {"first": ("date", "min"), "last": ("date", "max"), "values": ("value", "size")}
        table = self._quotes.groupby("series", sort=False).agg(
            **columns, lowest=("value", "min"), highest=("value", "max")
        )
        return (
            table.assign(description=[self.descriptions.get(name, "") for name in table.index])
            if self.descriptions
            else table
        )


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


def listed(column: str | Iterable[str]) -> list[str]:
    return [str(column)] if isinstance(column, str | int) else list(dict.fromkeys(map(str, column)))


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
