"""Covariates: series that a program reads and does not model. Each date gets what had been published by then."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from inference.arrays import Array, PyTree
from zoo.data.reading.series import read_series
from zoo.data.series import Series, match_name, months_in_period
from zoo.errors import InputError, some
from zoo.spec.sample import Sample, days

NAME = "covariates"
_SHORTEST_GAP = pd.Timedelta(days=14)
_GAP_IN_STEPS = 3.5


class WithCovariates(NamedTuple):
    """The data of a program that takes covariates."""

    data: PyTree
    covariates: Float[Array, "date series"]


def _published(covariates: object) -> dict[str, pd.Series]:
    """Each series by name, on the dates of its publication."""
    if isinstance(covariates, list | tuple):
        found = [item for part in covariates for item in _published(part).items()]
        if len(dict(found)) < len(found):
            raise InputError(f"Two covariates have one name, among {some(name for name, _ in found)}.")
        return dict(found)
    series = read_series(covariates) if isinstance(covariates, pd.DataFrame | pd.Series) else covariates
    if not isinstance(series, Series):
        raise InputError(f"covariates must be series by date, as from zoo.read_series, not {type(series).__name__}.")
    columns = {str(name): column.dropna() for name, column in series.to_pandas().items()}
    for name, column in columns.items():
        if months_in_period(column.index) and not series.is_published:
            raise InputError(
                f"{series.source}: the covariate {name!r} is dated by the first day of its period, too early to know. "
                "Give the days from the period's end to its publication, as in series.published(15) (--lag 15)."
            )
    return columns


def _require_cover(name: str, column: pd.Series, dates: pd.DatetimeIndex) -> None:
    released = column.index[column.index <= dates[-1]]
    if column.index[0] > dates[0]:
        raise InputError(
            f"The covariate {name!r} starts late: it was first published on {column.index[0]:%Y-%m-%d}, and the sample "
            f"begins on {dates[0]:%Y-%m-%d}. Give earlier values, or a later start=."
        )
    if column.asof(dates).nunique() == 1:
        raise InputError(f"The covariate {name!r} is constant in the window, so it can explain nothing.")
    edges = released[released >= released.asof(dates[0])].append(dates[-1:])
    longest = max(_GAP_IN_STEPS * edges[:-1].diff().median(), _SHORTEST_GAP)
    for row in np.flatnonzero(edges[1:] - edges[:-1] > longest):
        raise InputError(
            f"The covariate {name!r} has a gap: nothing was published after {edges[row]:%Y-%m-%d} until "
            f"{edges[row + 1]:%Y-%m-%d}. Give the missing values, or shorten the window."
        )


def with_covariates(sample: Sample, covariates: object) -> Sample:
    """Join one or more series, dated by publication, to a sample, as they were known on each of its dates."""
    columns = _published(covariates)
    for name, column in columns.items():
        _require_cover(name, column, sample.dates)
    table = pd.DataFrame({name: column.asof(sample.dates) for name, column in columns.items()})
    note = f"Each date sees the last value of {some(table)} that is dated on or before it."
    return replace(_holding(sample, table), notes=(*sample.notes, note))


def _holding(sample: Sample, table: pd.DataFrame) -> Sample:
    values = xr.DataArray(table.to_numpy(float), {"date": sample.dates, "covariate": list(table)})
    return replace(sample, constants=sample.constants.drop_dims("covariate", errors="ignore").assign({NAME: values}))


def moved_covariates(sample: Sample, dates: int, size: float) -> Sample:
    """With the covariates of so many last dates moved by `size` times their range, to see what a program reads."""
    table = sample.constants[NAME].to_pandas().copy()
    table.iloc[len(table) - dates :] += size * (table.max() - table.min())
    return _holding(sample, table)


def with_fitted_covariates(sample: Sample, earlier: Sample) -> Sample:
    """A longer sample with an earlier one's covariates, in their order. Its values stand on its own dates."""
    if NAME not in earlier.constants:
        return sample
    fitted, table = (one.constants[NAME].to_pandas() for one in (earlier, sample))
    if not set(fitted) <= set(table):
        raise InputError(f"The fit had the covariates {some(fitted)}, and these are {some(table)}.")
    for name in fitted:
        # A revision changes a few values. Other units, or another lag, change many.
        if np.mean(~np.isclose(table[name].reindex(fitted.index), fitted[name], rtol=1e-6)) > 0.1:
            raise InputError(
                f"The covariate {name!r} differs from the fitted one on the fit's dates. Has it the same units and lag?"
            )
    return _holding(sample, fitted.reindex(table.index).fillna(table[list(fitted)]))


def with_path(ahead: Sample, fitted: Sample, path: object) -> tuple[Sample, list[str]]:
    """Give the later dates of a sample their covariates.

    Args:
        ahead: the fitted sample with later dates.
        fitted: its last values hold wherever the path is silent.
        path: as `Fit.forecast` takes it, or None.

    Returns:
        That sample, and a note on any series that are held.
    """
    if NAME not in fitted.constants:
        if path is not None:
            raise InputError("This fit had no covariates, so its forecast takes no path for them.")
        return ahead, []
    table = fitted.constants[NAME].to_pandas().reindex(ahead.dates, method="ffill")
    dates = ahead.dates[len(fitted.dates) :]
    given = {} if path is None else _by_name(path, list(table))
    for name, values in given.items():
        table.loc[dates, name] = _on_dates(name, values, dates, table[name][fitted.dates[-1:]])
    held = [name for name in table if name not in given]
    return _holding(ahead, table), [f"{some(held)} stays at its last value."] if held else []


def _by_name(path: Any, names: list[str]) -> dict[str, Any]:
    """Each series' path: numbers, or a pandas Series by the date of publication."""
    if isinstance(path, pd.Series):
        path = {names[0] if path.name is None and len(names) == 1 else path.name: path}
    if isinstance(path, Mapping | pd.DataFrame):
        given = {name: _dated_or_not(str(name), values) for name, values in path.items()}
    elif isinstance(path, Series) or (isinstance(path, list | tuple) and any(map(_is_dated, path))):
        given = _published(path)
    else:
        columns = pd.DataFrame([path] if np.isscalar(path) else path).to_numpy().T
        if len(columns) != len(names):
            raise InputError(f"The covariates' path needs a column for each of {some(names)}, or their names as keys.")
        given = dict(zip(names, columns, strict=True))
    return {match_name(str(name), names, "The fit"): values for name, values in given.items()}


def _is_dated(values: object) -> bool:
    return isinstance(values, Series) or (isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex))


def _dated_or_not(name: str, values: Any) -> Any:
    values = pd.Series(values) if isinstance(values, Mapping) else values
    if not _is_dated(values):
        return values
    dated = _published(values if isinstance(values, Series) else values.rename(name))
    return dated[match_name(name, list(dated), "The path")]


def _on_dates(name: str, values: Any, dates: pd.DatetimeIndex, last: pd.Series) -> np.ndarray:
    if isinstance(values, pd.Series) and isinstance(values.index, pd.DatetimeIndex):
        later = values[(values.index > last.index[0]) & (values.index <= dates[-1])]
        if later.empty:
            raise InputError(f"The path of {name!r} has no date after {days(last.index)} and up to {days(dates[-1:])}.")
        values = pd.concat([last, later]).asof(dates)
    values = pd.Series(values).to_numpy()
    if values.dtype.kind not in "iufb" or len(values) not in (1, len(dates)) or not np.isfinite(values).all():
        raise InputError(f"The path of {name!r} must be one number, one for each of {len(dates)} steps, or dated.")
    return np.broadcast_to(values, dates.shape).astype(float)
