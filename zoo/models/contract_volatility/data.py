"""From quotes and inventories to absolute returns with their covariates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from jaxtyping import Bool, Float, Int

from inference.padding import padded
from zoo.data.futures import Futures
from zoo.data.series import Series, months_in_period
from zoo.data.unit_checks import require_series_in_one_unit
from zoo.errors import InputError, counted, some
from zoo.spec import curves
from zoo.spec.sample import Sample, Selection, days

EFFECTS = ("intercept", "inventory", "time_to_delivery")
_LEAST_RETURNS = 10
_LEAST_CONTRACTS = 3
_LONGEST_STEP = pd.Timedelta(days=7)


class Returns(NamedTuple):
    """The program's data. A date's slots hold consecutive contracts, so two slots' distance is their delivery gap."""

    sizes: Float[np.ndarray, "date slot"]
    """Absolute returns in percent; zero where there is none."""
    seen: Bool[np.ndarray, "date slot"]
    contract: Int[np.ndarray, "date slot"]
    covariates: Float[np.ndarray, "date slot 3"]
    """A constant, the inventory and the days to delivery; zero where there is no return."""
    patterns: Bool[np.ndarray, "pattern slot"]
    """The distinct rows of `seen`."""
    pattern: Int[np.ndarray, " date"]
    centres: Float[np.ndarray, " 3"]
    spreads: Float[np.ndarray, " 3"]
    """The covariates' means and sds, but 0 and 1 for the constant."""
    deliveries: Int[np.ndarray, " contract"]
    floor: Float[np.ndarray, ""]
    """What a skewed distribution takes a return of zero to be: half the smallest other."""
    place: Float[np.ndarray, " date"] | None = None
    """For a common level: where each date lies among the contracts' middle dates, counted from 0."""


def arrays(sample: Sample) -> Returns:
    """The program's data."""
    sizes = sample.observed.values
    constants = sample.constants
    seen = ~np.isnan(sizes)
    parts = np.broadcast_arrays(1.0, constants["inventory"].values[:, None], constants["days_to_delivery"].values)
    covariates = np.where(seen[..., None], np.stack(parts, axis=-1), 0.0)
    patterns, pattern = np.unique(seen, axis=0, return_inverse=True)
    return Returns(
        np.nan_to_num(sizes),
        seen,
        np.nan_to_num(constants["contract_index"].values).astype(int),
        covariates,
        patterns,
        pattern.ravel(),
        constants["centre"].values,
        constants["spread"].values,
        np.arange(constants.sizes["contract"]),
        constants["floor"].values,
    )


def places(sample: Sample) -> np.ndarray:
    """`Returns.place`. A contract's middle date precedes its delivery month by the sample's mean time to delivery."""
    mean_days_left = sample.constants["centre"].values[2] * 7 / 5
    middles = _days(pd.DatetimeIndex(sample.constants["contract"].values)) - mean_days_left
    return np.interp(_days(sample.dates), middles, np.arange(len(middles)))


def with_padding(found: Returns) -> Returns:
    """With further dates on which no contract has a return."""
    blank = len(found.patterns)
    by_date = {name: padded(getattr(found, name), 0) for name in ("sizes", "seen", "contract", "covariates")}
    patterns = np.pad(found.patterns, ((0, 16 - blank % 16), (0, 0)))
    place = None if found.place is None else padded(found.place)
    return found._replace(**by_date, patterns=patterns, pattern=padded(found.pattern, blank), place=place)


def assemble(rows: pd.DataFrame, inventory: np.ndarray, market: str, source: str, notes: list[str]) -> Sample:
    """`rows` has the columns date, delivery, size and days_to_delivery."""
    row, dates = pd.factorize(rows["date"], sort=True)
    contract, deliveries = pd.factorize(rows["delivery"], sort=True)
    slot = contract - pd.Series(contract).groupby(row).transform("min").to_numpy()
    labels = {"date": dates.as_unit("ns"), "slot": np.arange(slot.max() + 1)}

    def by_slot(values: np.ndarray | pd.Series) -> xr.DataArray:
        table = np.full((len(dates), slot.max() + 1), np.nan)
        table[row, slot] = values
        return xr.DataArray(table, labels)

    covariates = np.column_stack([inventory[row], rows["days_to_delivery"]])
    variables: dict[str, Any] = {
        "contract_index": by_slot(contract),
        "days_to_delivery": by_slot(rows["days_to_delivery"]),
        "centre": ("effect", np.r_[0, covariates.mean(axis=0)]),
        "spread": ("effect", np.r_[1, covariates.std(axis=0)]),
        "floor": rows["size"][rows["size"] > 0].min() / 2,
        "inventory": ("date", inventory),
    }
    constants = xr.Dataset(variables, {"contract": deliveries.astype(str).tolist()}, {"market": market})
    return Sample(by_slot(rows["size"]).rename("absolute_return"), constants, source, tuple(notes))


def returns(futures: Futures, selection: Selection, length: int | None) -> tuple[pd.DataFrame, list[str]]:
    """(4): each contract's last `length` absolute log returns in percent, with the trading days to its expiry."""
    quotes, notes = curves.usable_quotes(futures, selection, None)
    quotes = quotes.assign(day=quotes["date"].rank(method="dense"), log_price=np.log(quotes["price"]))
    changes = quotes.groupby("delivery")[["date", "day", "log_price"]].diff()
    daily = (changes["day"] == 1) & (changes["date"] <= _LONGEST_STEP)
    calendar = futures._single_market("a model of returns").calendar.trading
    today, expiry = (quotes[name].to_numpy("datetime64[D]") for name in ("date", "expiry"))
    left = np.busday_count(today, expiry, busdaycal=calendar)
    rows = quotes.assign(size=100 * changes["log_price"].abs(), days_to_delivery=left)
    if (sizes := getattr(futures, "sizes", None)) is not None:
        rows["size"] = sizes.reindex(pd.MultiIndex.from_frame(rows[["date", "delivery"]])).to_numpy()
    # A contract that still trades at the window's end is trimmed by its days to delivery, like the others.
    remaining = rows.groupby("delivery")["days_to_delivery"].transform("min")
    from_the_end = rows.groupby("delivery").cumcount(ascending=False) + remaining
    is_return = changes["day"].notna()
    near = (from_the_end < (length or np.inf)) & is_return
    if early := int((~near & is_return).sum()):
        notes.append(f"Left out {counted(early, 'return')} before their contract's last {length} trading days.")
    if len(gaps := rows["date"][near & ~daily]):
        notes.append(f"Left out {counted(len(gaps), 'return')} that span missing days, on {days(gaps.unique())}.")
    rows = rows[near & daily]
    counts = rows.groupby("delivery").size()
    if len(short := counts.index[counts < _LEAST_RETURNS]):
        notes.append(
            f"Left out {counted(len(short), 'contract')} with fewer than {_LEAST_RETURNS} returns: {some(short)}."
        )
    if len(counts) - len(short) < _LEAST_CONTRACTS:
        raise InputError(
            f"{futures.source}: the model needs {_LEAST_CONTRACTS} contracts with {_LEAST_RETURNS} daily returns each, "
            f"and there are {len(counts) - len(short)}."
        )
    return rows[~rows["delivery"].isin(short)], notes


def _one_series(series: object, name: str) -> pd.Series:
    """Monthly and quarterly figures, which the reader dates by the period's first day, move to its last."""
    if not isinstance(series, Series):
        raise InputError(f"{name} must come from zoo.read_series, not be {type(series).__name__}.")
    if len(series.names) > 1:
        raise InputError(
            f"{series.source} has the columns {some(series.names)}. Choose the {name} with FILE:COLUMN, or with "
            "read_series(path, column)."
        )
    values = series.to_pandas().iloc[:, 0]
    if months := months_in_period(values.index):
        values.index += pd.offsets.MonthEnd(months)
    return values


def _require_cover(values: pd.Series, dates: pd.DatetimeIndex, what: str, source: str) -> None:
    if values.index[0] > dates[0] or values.index[-1] < dates[-1]:
        raise InputError(
            f"{source}: the {what} run from {values.index[0]:%Y-%m-%d} to {values.index[-1]:%Y-%m-%d}, and do not "
            f"cover the returns, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Shorten the window with start= and "
            "end=."
        )
    covering = values.iloc[: values.index.searchsorted(dates[-1]) + 1]
    require_series_in_one_unit(covering.to_frame(), source, after=dates[0])
    before = values.index[:-1]
    after = values.index[1:]
    longest_step = max(3.5 * (after - before).median(), pd.Timedelta(days=14))
    holes = (after - before > longest_step) & (after > dates[0]) & (before < dates[-1])
    if holes.any():
        raise InputError(
            f"{source}: the {what} do not cover the window. There are none between {before[holes][0]:%Y-%m-%d} and "
            f"{after[holes][0]:%Y-%m-%d}."
        )


def daily_inventory(
    inputs: Mapping[str, Any], dates: pd.DatetimeIndex, unit: float | None
) -> tuple[np.ndarray, list[str]]:
    """Inventories at constant prices, with a cubic spline through their dates.

    Args:
        inputs: `inventory` and perhaps `deflator`, each one series.
        dates: of the returns.
        unit: divides the inventories; None chooses a power of 1,000.

    Returns:
        The inventory on each date, and a note on how it was made.
    """
    if inputs.get("inventory") is None:
        raise InputError("This model needs inventories. Give them with inventory= (--inventory FILE[:COLUMN]).")
    stocks = _one_series(inputs["inventory"], "inventory")
    source = inputs["inventory"].source
    _require_cover(stocks, dates, "inventories", source)
    if stocks.loc[stocks.index.asof(dates[0]) : dates[-1]].nunique() == 1:
        raise InputError(f"{source}: the inventories are constant in the window, so their effect cannot be estimated.")
    if "deflator" in inputs:
        prices = _one_series(inputs["deflator"], "deflator")
        if len(bad := prices.index[prices <= 0]):
            raise InputError(f"{inputs['deflator'].source}: the deflator is not positive on {days(bad)}.")
        _require_cover(prices, dates, "deflator's values", inputs["deflator"].source)
        stocks = stocks * 100 / np.interp(_days(stocks.index), _days(prices.index), prices)
    daily = scipy.interpolate.CubicSpline(_days(stocks.index), stocks)(_days(dates))
    unit = unit or 1000.0 ** np.floor(np.log10(np.abs(daily).mean()) / 3)
    deflated = "divided by the deflator over 100, " if "deflator" in inputs else ""
    return daily / unit, [f"Inventories from {source} are {deflated}splined to days and counted in units of {unit:,g}."]


def _days(dates: pd.DatetimeIndex) -> np.ndarray:
    return dates.to_numpy("datetime64[D]").astype(float)
