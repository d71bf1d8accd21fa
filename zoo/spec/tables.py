"""The data of a user's own program: a table of floats, dates by columns."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures, delivery_months
from zoo.data.prices import Prices
from zoo.data.reading import read_series
from zoo.data.series import Series, listed, match_name
from zoo.data.window import Window
from zoo.errors import InputError, counted, some
from zoo.spec.curve_table import CurveTable
from zoo.spec.curves import contracts_of, with_contracts_ahead
from zoo.spec.kept_markets import kept_markets
from zoo.spec.made_up import SOURCE, MadeUp
from zoo.spec.panel import Panel
from zoo.spec.sample import Sample, Selection, days

Prepare = Callable[[Prices], pd.DataFrame | pd.Series]
READS_AHEAD = "reads_ahead"
"""The attribute of a sample's constants that names a date whose row `prepare` makes from later prices."""
_LEAST_DATES = 10
_MOSTLY = 0.9
"""The share of the dates on which a position of the curve must be quoted, to become a column."""


class TablePanel(Panel):
    """Prices as they are quoted. A table of one market's nearby contracts knows which those are."""

    inputs = ("column",)
    scale = "price"

    def sample(self, data: Any, selection: Selection) -> Sample:
        is_made_up = getattr(data, "source", None) == SOURCE
        return table_sample(data, selection, None if is_made_up else type(self.model)._prepare_table)

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        names = [f"series {number}" for number in range(1, 13)]
        return MadeUp(1, ("2010-01", "2010-04"), names, price=100.0, volatility=0.01)

    def contracts(self, sample: Sample) -> CurveTable | None:
        return contracts_of(sample, self.logs(sample)) if "delivery" in sample.constants else None

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        if "delivery" not in sample.constants:
            return super().ahead(sample, dates)
        return with_contracts_ahead(sample, dates, [int(name) for name in sample.observed["series"].values])

    def adjustment(self, sample: Sample) -> str:
        return "ratio" if type(self.model)._prepare_table is None and len(kept_markets(sample)) > 1 else ""

    def as_prices(self, sample: Sample) -> Prices:
        if type(self.model)._prepare_table is not None:
            raise InputError(
                f"{self.model!r} has its own prepare=, which cannot be undone to turn a simulation into prices."
            )
        return super().as_prices(sample)

    def is_plausible(self, sample: Sample) -> bool:
        return bool(np.isfinite(sample.observed).all())


def _contracts(futures: Any, nearby: xr.DataArray) -> xr.Dataset:
    """The delivery and expiry behind each price of a table of nearby contracts."""
    quotes = futures._positioned()
    quotes = quotes.assign(
        delivery=delivery_months(quotes).astype("datetime64[ns]"), series=quotes["nearby"].astype(str)
    )
    by_place = quotes.set_index(["date", "series"])[["delivery", "expiry"]].astype("datetime64[ns]").to_xarray()
    return by_place.reindex_like(nearby).assign_attrs(market=futures.markets[0])


def table_sample(data: object, selection: Selection, prepare: Prepare | None) -> Sample:
    """By default the series, one market's nearby contracts, or several markets' rolled prices, on complete dates."""
    if isinstance(data, pd.DataFrame | pd.Series):
        data = read_series(data)
    if not isinstance(data, Futures | Series):
        raise InputError(f"data must come from zoo.read_series or zoo.read_futures, not be {type(data).__name__}.")
    prices = data._within(selection.window)
    notes = list(prices.notes)
    table = _default_table(prices, notes) if prepare is None else _checked(prepare(prices))
    table = table.rename(columns=str)
    if "column" in selection.inputs:
        wanted = listed(selection.inputs["column"])
        table = table[[match_name(str(name), list(table), data.source) for name in wanted]]
    chosen = table
    if selection.drop_nonpositive:
        values = table.to_numpy(float, copy=True)
        notes += selection.nonpositive(
            values, lambda row, column: f"{table.columns[column]} on {table.index[row]:%Y-%m-%d}", data.source
        )
        table = pd.DataFrame(values, table.index, table.columns)
    if prepare is None:
        table = _complete_dates(table, data.source, notes)
    if len(table) < _LEAST_DATES:
        raise InputError(
            f"{data.source}: the sample is too short. It has {counted(len(table), 'date')}, and needs {_LEAST_DATES}."
        )
    labels = {"date": pd.DatetimeIndex(table.index).as_unit("ns").rename(None), "series": list(table)}
    observed = xr.DataArray(table.to_numpy(float), labels, name="y")
    is_nearby = prepare is None and isinstance(prices, Futures) and len(prices.markets) == 1
    sample = Sample(observed, _contracts(prices, observed) if is_nearby else xr.Dataset(), data.source, tuple(notes))
    if prepare is not None and (date := _row_from_later_prices(prepare, prices, chosen)):
        sample.constants.attrs[READS_AHEAD] = date
    return sample


def _row_from_later_prices(prepare: Prepare, prices: Futures | Series, whole: pd.DataFrame) -> str | None:
    """The date of a row of the `whole` table that changes once the prices are cut off at a later row's date."""
    for count in (len(whole) * 4 // 5, len(whole) * 9 // 10):
        earlier = prices._within(Window(None, whole.index[count] - pd.Timedelta(1, "s")))
        with suppress(LookupError, ValueError):  # It may need more dates.
            table = _checked(prepare(earlier)).rename(columns=str).reindex(whole.index[:count], columns=whole.columns)
            differs = ~np.isclose(table, whole[:count], rtol=1e-9, atol=1e-12, equal_nan=True)
            if differs.any():
                return days(table.index[differs.any(axis=1)][-1:])
    return None


def _default_table(prices: Futures | Series, notes: list[str]) -> pd.DataFrame:
    if isinstance(prices, Series):
        return prices.to_pandas()
    if len(prices.markets) > 1:
        rolled = prices.continuous(adjust="ratio")
        notes += [note for note in rolled.notes if note not in notes]
        notes.append("Each column is one market's front contract, rolled at maturity and adjusted by ratios.")
        return rolled.to_pandas()
    nearby = prices.nearby()
    kept = nearby.columns[nearby.notna().mean() >= _MOSTLY]
    notes.append(
        f"The columns are the nearby contracts {some(kept)}. Each moves to the next contract at an expiry, and that "
        "counts as a change in price; prices.continuous() gives a rolled series."
    )
    if len(kept) < nearby.shape[1]:
        notes.append(f"Left out the positions that are often not quoted: {some(nearby.columns.difference(kept))}.")
    return nearby[kept]


def _checked(table: object) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame | pd.Series) or not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(f"prepare must return a DataFrame or Series with dates as its index, not {table!r:.60}.")
    if not (table.index.is_monotonic_increasing and table.index.is_unique):
        raise InputError("prepare must return each date once, the earliest first.")
    try:
        return pd.DataFrame(table).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"prepare must return numbers: {error}.") from None


def _complete_dates(table: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    table = table.dropna(how="all")
    incomplete = table.isna().any(axis=1)
    if table.empty or np.mean(incomplete) > 0.5:
        sparse = table.count().sort_values().index[:3]
        raise InputError(
            f"{source}: most dates lack a value in some column, above all in {some(sparse) or 'every one'}. Choose "
            "columns with column= (--column), or give zoo.from_numpyro a prepare= of your own."
        )
    if incomplete.any():
        notes.append(
            f"Left out {counted(incomplete.sum(), 'date')} without every column: {days(table.index[incomplete])}."
        )
    return table[~incomplete]
