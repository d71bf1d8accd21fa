"""A book of positions that knows whether it holds lots or weights."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from zoo.console import Printable


class Lots(float):
    """A number of contracts. It stays one when it is copied out of its book."""


class Weight(float):
    """The same for a weight."""


@dataclass(frozen=True, eq=False, repr=False)
class Book(Printable, Mapping[str, dict[str, float]]):
    """By the name of each position, the amount of each of its contracts, as `read_book` returns them."""

    _positions: Mapping[str, dict[str, float]]
    lots: bool
    """Whether the amounts are numbers of contracts. Otherwise they are weights."""
    source: str
    """The names of the files."""
    date: pd.Timestamp | None = None
    """The day on which it was held, if the file says so."""
    notes: tuple[str, ...] = ()
    """What the reader set aside or assumed."""

    def to_pandas(self) -> pd.DataFrame:
        """The legs as a long table, which `read_book` reads again.

        Returns:
            One row per leg: its position, its contract, and its lots or weight. Short legs are negative.
        """
        rows = [(name, code, float(amount)) for name, legs in self.items() for code, amount in legs.items()]
        return pd.DataFrame(rows, columns=["position", "contract", "lots" if self.lots else "weight"])

    def __getitem__(self, name: str) -> dict[str, float]:
        return self._positions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        heading = f"Book from {self.source}" + (f", on {self.date:%Y-%m-%d}" if self.date else "")
        return "\n".join([heading, self.to_pandas().to_string(index=False, max_rows=40), *self.notes])

    def _repr_html_(self) -> str:
        return f"<pre class='tex2jax_ignore mathjax_ignore'>{html.escape(repr(self))}</pre>"
