"""Futures prices labelled by date and contract."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.errors import InputError

COLUMNS = ["date", "market", "delivery", "expiry", "price", "volume", "open_interest"]


@dataclass(frozen=True, eq=False, repr=False)
class Futures:
    """Quotes of futures contracts, as `read_futures` and `simulate` return them."""

    _quotes: pd.DataFrame
    source: str
    """The names of the files, or a statement that the prices are simulated."""
    notes: tuple[str, ...] = ()
    """What the reader set aside or assumed."""
    truth: Mapping[str, np.ndarray] | None = field(default=None)
    """The parameters behind simulated prices."""

    @property
    def markets(self) -> tuple[str, ...]:
        return tuple(self._quotes["market"].unique())

    def to_pandas(self) -> pd.DataFrame:
        """One row per quote: date, market, delivery, expiry, price, volume and open_interest."""
        return self._quotes.copy()

    def _single_market(self) -> str:
        if len(self.markets) > 1:
            raise InputError(f"{self.source} holds several markets. Choose one with market= (--market).")
        return self.markets[0]


def quotes_frame(**columns: object) -> pd.DataFrame:
    """Quotes in the standard columns, types and order."""
    frame = pd.DataFrame(columns).reindex(columns=COLUMNS)
    frame["delivery"] = pd.PeriodIndex(frame["delivery"], freq="M")
    frame = frame.astype({"date": "datetime64[s]", "expiry": "datetime64[s]"})
    return frame.sort_values(["date", "market", "delivery"], ignore_index=True)
