"""An index with its components and their weights."""

import re
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from zoo.data.series import Series, listed, match_name
from zoo.data.unit_checks import require_series_in_one_unit
from zoo.errors import InputError, counted, some
from zoo.models.index_forecast import components
from zoo.spec.sample import Sample, Selection, days

LEAST_SCORED = 12
_MISMATCH = 0.05


def history(sample: Sample) -> pd.DataFrame:
    """All log prices, with those that the likelihood only conditions on. The index is the first column."""
    return pd.concat([sample.constants["head"].to_pandas(), sample.observed.to_pandas()])


def assemble(log_prices: pd.DataFrame, head: int, coefficients: np.ndarray, source: str, notes: list[str]) -> Sample:
    """`coefficients` multiply the components' prices into the index. NaN means that they are to be recovered."""
    dates = pd.DatetimeIndex(log_prices.index).as_unit("ns").rename(None)
    names = list(log_prices)
    values = log_prices.to_numpy()
    observed = xr.DataArray(values[head:], {"date": dates[head:], "series": names}, name="log_price")
    first = xr.DataArray(values[:head], {"head_date": dates[:head], "series": names})
    constants = xr.Dataset({"head": first, "coefficient": ("series", np.r_[0.0, coefficients])})
    return Sample(observed, constants, source, tuple(notes))


def coefficients(given: np.ndarray, log_prices: np.ndarray) -> np.ndarray:
    """The given ones, or else those, none negative, that best rebuild the index on these dates alone."""
    if not np.isnan(given).any():
        return given
    over_index = log_prices[:, 1:] - log_prices[:, :1]
    relative = np.exp(over_index)
    sizes = relative.mean(axis=0)
    return scipy.optimize.nnls(relative / sizes, np.ones(len(relative)), maxiter=100 * len(sizes))[0] / sizes


def _given_weights(weights: Any, series: Series, index: str) -> pd.Series:
    """(3.1)'s w for the file's own prices."""
    try:
        table = weights if isinstance(weights, pd.DataFrame) else pd.Series(weights).to_frame("weight")
        shares = table["weight"].astype(float)
    except (KeyError, TypeError, ValueError):
        raise InputError("weights must come from zoo.read_weights, or map the names of series to numbers.") from None
    if not (shares >= 0).all():
        raise InputError(f"The weights of {some(shares.index[~(shares >= 0)])} are negative or missing.")
    if abs(shares.sum() - 1) > 0.005:
        raise InputError(f"The weights sum to {shares.sum():g}, not to 1.")
    known = {name.lower() for name in series.names}
    if strangers := [name for name in shares.index if str(name).strip().lower() not in known]:
        raise InputError(
            f"The weights name {some(strangers)}, which {series.source} lacks. Its columns are {some(series.names)}."
        )
    names = [match_name(str(name), series.names, series.source) for name in shares.index]
    if index in names:
        raise InputError(f"{index} is the index, and also has a weight. Name the index with column= (--column).")
    base = table.get("base_price", 100 + 0 * shares).fillna(100)
    return (100 * shares / base).set_axis(names)


def _right_twins(given: pd.Series, opening: pd.DataFrame, index: str, notes: list[str]) -> pd.Series:
    """The reader numbers a name that stands twice. The weight goes to the column that rebuilds the index better."""
    for name in given.index:
        twins = [
            other for other in opening if re.fullmatch(rf"{re.escape(name)} \(\d+\)", other) and other not in given
        ]
        choices = [given.rename({name: twin}) for twin in (name, *twins)]
        misses = [(opening[choice.index] @ choice - opening[index]).abs().mean() for choice in choices]
        if best := int(np.nan_to_num(misses, nan=np.inf).argmin()):
            notes.append(f"{name} stands more than once. Its weight goes to {twins[best - 1]}, which fits the index.")
        given = choices[best]
    return given


def _require_complete(index: pd.Series, source: str) -> None:
    if fault := components.fault(index):
        blanks = " If zeros stand for blanks, read with missing='0' (--missing 0)." if (index == 0).any() else ""
        raise InputError(f"{source}: {index.name} {fault}.{blanks} Change the window, or the index with column=.")
    steps = np.diff(index.index.values) / np.timedelta64(1, "D")
    if len(steps) and (holes := steps > max(1.5 * np.median(steps), 7)).any():
        raise InputError(f"{source}: the dates have a gap after {days(index.index[:-1][holes])}.")


def index_sample(series: object, selection: Selection, indirect: bool, head: int) -> Sample:
    """Log prices of an index and of those components that can be modelled, with their weights.

    Args:
        series: from `zoo.read_series`.
        selection: the window, and the inputs `column` and `weights`.
        indirect: False leaves the components out.
        head: the number of first dates on which the likelihood only conditions.

    Returns:
        A sample with the index as its first series.
    """
    if not isinstance(series, Series):
        raise InputError(f"This model takes series from zoo.read_series, not {type(series).__name__}.")
    source = series.source
    weights = selection.inputs.get("weights")
    notes = list(series.notes)
    columns = listed(selection.inputs.get("column") or series.names)
    index, *parts = [match_name(name, series.names, source) for name in columns]
    if "column" not in selection.inputs and parts:
        notes.append(f"The first column, {index}, is taken as the index.")
    candidates = parts or [name for name in series.names if name != index]
    given = pd.Series(np.nan, candidates if indirect else [])
    if weights is not None and indirect:
        given = _given_weights(weights, series, index)
        if parts and "column" in selection.inputs and (odd := set(parts) ^ set(given.index)):
            raise InputError(f"The weights do not match the columns: {some(sorted(odd))} are in only one of them.")
        notes += getattr(weights, "attrs", {}).get("notes", [])
    table = series._within(selection.window).to_pandas().reindex(columns=list(series.names))
    if table[index].isna().all():
        raise InputError(f"{source}: {index} has no value in the window.")
    if weights is not None:
        given = _right_twins(given, table[table[index].notna()].head(head), index, notes)
    table = table[[index, *given.index]].dropna(how="all")
    span = table.loc[table[index].first_valid_index() : table[index].last_valid_index()]
    if outside := len(table) - len(span):
        notes.append(f"Left out {counted(outside, 'date')} before {index} starts or after it ends.")
    _require_complete(span[index], source)
    if len(span) < head + LEAST_SCORED:
        raise InputError(
            f"{source}: the sample is too short. It has {counted(len(span), 'date')}, and the model needs "
            f"{head + LEAST_SCORED}."
        )
    given, set_aside = components.usable(span, given)
    notes += set_aside
    span = span[[index, *given.index]]
    require_series_in_one_unit(span, source)
    if given.isna().any():
        recovered = coefficients(given.to_numpy(float), np.log(span.to_numpy()))
        misses = (span[given.index] @ recovered / span[index] - 1).abs()
        notes.append(
            f"The weights of {counted(len(given), 'component')} are recovered from the index, and rebuild it to within "
            f"{misses.max():.2%}."
        )
    elif len(given):
        misses = (span[given.index] @ given / span[index] - 1).abs()
        # Only the first dates decide, so that later data cannot change whether a forecast is made.
        if (typical := misses.iloc[:head].median()) > _MISMATCH:
            raise InputError(
                f"{source}: the weighted components miss {index} by {typical:.0%}. Unless they are indices on its own "
                "base, the weights need a column base_price, with the price at which each stands at 100."
            )
        notes.append(f"The weighted components rebuild {index} to within {misses.max():.2%}.")
    return assemble(np.log(span), head, given.to_numpy(float), source, notes)
