"""From quotes to the daily returns of the contracts that were held at each previous close."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures, delivery_months
from zoo.data.markets import Market
from zoo.data.markets.months import NO_MONTH
from zoo.errors import InputError, counted, some
from zoo.spec import curves
from zoo.spec.curve_table import NO_COLUMN, CurveTable
from zoo.spec.kept_markets import keeping, kept_markets
from zoo.spec.sample import Sample, Selection, days

MOST_COLUMNS = 48
_LONGEST_USUAL_STEP = 3
"""In days."""


def table_from(futures: Futures, selection: Selection, widths: dict[str, int]) -> tuple[CurveTable, list[str]]:
    """Each market's nearest quotes, up to its width, on the dates that all markets have."""
    parts = []
    notes = list(futures.notes)
    for code, width in widths.items():
        quotes, own = curves.usable_quotes(futures.select(code), selection, width)
        parts.append((futures._market(code).extended(), quotes))
        notes += [note if len(widths) == 1 else f"{code}: {note}" for note in own[len(futures.notes) :]]
    counts = pd.concat([quotes["date"].drop_duplicates() for _, quotes in parts]).value_counts().sort_index()
    if len(lacking := counts.index[counts < len(parts)]):
        notes.append(f"Left out {counted(len(lacking), 'date')} that a market lacks: {days(lacking)}.")
    return _side_by_side(parts, counts.index[counts == len(parts)], list(widths.values())), notes


def _side_by_side(
    parts: Sequence[tuple[Market, pd.DataFrame]], dates: pd.DatetimeIndex, widths: Sequence[int]
) -> CurveTable:
    delivery = np.full((len(dates), sum(widths)), NO_MONTH)
    log_prices = np.full(delivery.shape, np.nan)
    for index, (_, quotes) in enumerate(parts):
        quotes = quotes[quotes["date"].isin(dates)]
        rows = dates.get_indexer(quotes["date"])
        columns = sum(widths[:index]) + quotes.groupby("date").cumcount().to_numpy()
        delivery[rows, columns] = delivery_months(quotes)
        log_prices[rows, columns] = np.log(quotes["price"])
    markets = tuple(market for (market, _), width in zip(parts, widths, strict=True) for _ in range(width))
    return CurveTable(pd.DatetimeIndex(dates).as_unit("ns").rename(None), markets, delivery, log_prices)


def chosen_sample(futures: Futures, selection: Selection, contracts: int) -> Sample:
    """With as many of each market's nearest `contracts` as any date has."""
    if contracts * len(futures.markets) > MOST_COLUMNS:
        raise InputError(
            f"{futures.source} holds {some(futures.markets)}, and {contracts} contracts of each pass the limit of "
            f"{MOST_COLUMNS}. Choose a market with market= (--market), or fewer contracts."
        )
    table, notes = table_from(futures, selection, dict.fromkeys(futures.markets, contracts))
    curves.require_dates(len(table.dates), futures.source)
    if (step := table.dates.diff().median().days) > _LONGEST_USUAL_STEP:
        raise InputError(f"{futures.source}: the model needs daily prices, and these are typically {step} days apart.")
    used = np.flatnonzero(~np.isnat(table.delivery[:-1]).all(axis=0))
    markets = tuple(table.markets[column] for column in used)
    table = CurveTable(table.dates, markets, table.delivery[:, used], table.log_prices[:, used])
    for code, width in widths_of(table).items():
        if width < 2:
            raise InputError(f"{futures.source} has one contract of {code} a day, and a curve needs two or more.")
    return assemble(table, futures.source, notes)


def widths_of(table: CurveTable) -> dict[str, int]:
    codes = [market.code for market in table.markets]
    return {code: codes.count(code) for code in table.by_code}


def assemble(table: CurveTable, source: str, notes: Sequence[str]) -> Sample:
    """Column j of a date holds the return of the previous close's jth contract."""
    backward = CurveTable(table.dates[::-1], table.markets, table.delivery[::-1], table.log_prices[::-1])
    later = backward.earlier_columns()[::-1]  # For each date but the last, each contract's column on the next.
    returns = np.take_along_axis(table.log_prices[1:], later, axis=1) - table.log_prices[:-1]
    names = [f"{code} {number + 1}" for code, width in widths_of(table).items() for number in range(width)]
    labels = {"date": table.dates[1:], "series": names}
    expiry = np.column_stack([market.expiries(table.delivery[:, index]) for index, market in enumerate(table.markets)])
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "previous_date": (("date",), table.dates.values[:-1]),
        "has_return": (("date", "series"), (later != NO_COLUMN).astype(np.int8)),
        "market": (("series",), np.array([market.code for market in table.markets])),
    }
    for name, values in (("delivery", table.delivery), ("expiry", expiry), ("log_price", table.log_prices)):
        values = values if name == "log_price" else values.astype("datetime64[ns]")
        variables[f"previous_{name}"] = ("date", "series"), values[:-1]
        variables[name] = ("date", "series"), values[1:]
    observed = xr.DataArray(np.where(later == NO_COLUMN, np.nan, returns), labels, name="log_return")
    return keeping(Sample(observed, xr.Dataset(variables, labels), source, tuple(notes)), table.by_code.values())


def table_of(sample: Sample) -> CurveTable:
    """The inverse of `assemble`."""
    constants = sample.constants

    def whole(name: str) -> np.ndarray:
        return np.concatenate([constants[f"previous_{name}"].values[:1], constants[name].values])

    codes = constants["market"].values.astype(str)
    delivery = whole("delivery")
    expiry = whole("expiry")
    markets = {
        code: market.with_table(delivery[:, codes == code].ravel(), expiry[:, codes == code].ravel()).extended()
        for code, market in kept_markets(sample).items()
    }
    by_column = tuple(markets[code] for code in codes)
    return CurveTable(pd.DatetimeIndex(whole("date")), by_column, delivery.astype("datetime64[M]"), whole("log_price"))


def log_prices_of(table: CurveTable, returns: np.ndarray) -> np.ndarray:
    """The log prices that follow the table's first ones, for returns with any leading axes and then (step, column).

    A contract that joins the curve takes the price and the return of the nearest one that stays.
    """
    earlier = table.earlier_columns()
    codes = np.array([market.code for market in table.markets])
    columns = np.arange(len(codes))
    distance = np.abs(columns[:, None] - columns) + len(codes) * (codes[:, None] != codes)
    nearest = (distance + 2 * len(codes) * (earlier == NO_COLUMN)[:, None]).argmin(axis=-1)
    found = np.empty(returns.shape)
    last = table.log_prices[0]
    for step, sources in enumerate(np.take_along_axis(earlier, nearest, axis=1)):
        last = found[..., step, :] = (last + returns[..., step, :])[..., sources]
    return found


def followed_by(table: CurveTable, dates: pd.DatetimeIndex) -> CurveTable:
    """The table with later dates, on which each market's nearest contracts stand at a price of one."""
    widths = widths_of(table)
    parts = [
        (market, curves.nearest_quotes(market, dates, widths[code], 1.0)) for code, market in table.by_code.items()
    ]
    later = _side_by_side(parts, dates, list(widths.values()))
    delivery = np.vstack([table.delivery, later.delivery])
    log_prices = np.vstack([table.log_prices, later.log_prices])
    return CurveTable(table.dates.append(later.dates), table.markets, delivery, log_prices)
