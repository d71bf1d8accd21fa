"""From futures or series to a sample on common dates, and from a sample to regressors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from inference.arrays import Array
from zoo.data.futures import Futures
from zoo.data.series import Series
from zoo.data.unit_checks import require_contracts_in_one_unit, require_series_in_one_unit
from zoo.errors import InputError, counted, some
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.spec.sample import MONTHS, Sample, Selection, days

ROLLED = "Contracts roll by"
_SPARE_DATES = 10
_DAILY_SEASON = 0.2
"""What chance alone gives for the mean of a month of standard daily changes."""


class Design(NamedTuple):
    """The regression (6), with levels measured from the first observation."""

    changes: Float[Array, "date series"]
    levels: Float[Array, "date series"]
    deterministic: Float[Array, "date term"]
    lagged: Float[Array, "date lags*series"]
    """Earlier changes, the latest first."""


def design(prices: Array, initial: Array, deterministic: Array) -> Design:
    """`initial` holds the lags + 1 rows before `prices`. NumPy or JAX arrays."""
    xp = prices.__array_namespace__()
    lags = len(initial) - 1
    levels = xp.concat([initial, prices]) - initial[0]
    changes = levels[1:] - levels[:-1]
    lagged = xp.concat([changes[lags:, :0], *(changes[lags - lag : -lag] for lag in range(1, lags + 1))], axis=1)
    return Design(changes[lags:], levels[lags:-1], deterministic, lagged)


def design_of(sample: Sample) -> Design:
    return design(sample.observed.values, sample.constants["initial"].values, sample.constants["deterministic"].values)


def deterministic_terms(dates: pd.DatetimeIndex, terms: list[str]) -> np.ndarray:
    """(4), with centred dummies. A month that the sample lacks gets the average month."""
    dummies = np.array(MONTHS)[dates.month - 1, None] == np.array(terms[1:], str)
    return np.column_stack([np.ones(len(dates)), dummies - dummies.sum(axis=1, keepdims=True) / max(len(terms) - 1, 1)])


def common_sample(model: CointegrationSettings[Any], data: Futures | Series, selection: Selection) -> Sample:
    """The series, or each market's rolled futures, on the dates that all of them have."""
    if not isinstance(data, Futures | Series):
        raise InputError(
            f"Cointegration takes prices from zoo.read_futures or zoo.read_series, not {type(data).__name__}."
        )
    names = data.markets if isinstance(data, Futures) else data.names
    data = data._within(selection.window)
    if isinstance(data, Futures):
        require_contracts_in_one_unit(data._quotes, data.source)
        series = data.continuous(model.roll, model.adjust, days_before=model.days_before, months=model.months)
    else:
        require_series_in_one_unit(data.to_pandas(), data.source)
        series = data
    table = series.to_pandas().reindex(columns=list(names))
    source = data.source
    notes = list(series.notes)
    if len(names) < 2:
        raise InputError(f"{source} holds only {names[0]}, and cointegration needs two or more series.")
    if model.rank > len(names):
        raise InputError(
            f"rank={model.rank} is impossible for the {len(names)} series of {source}. It can be 0 to {len(names)}."
        )
    common = table.dropna()
    if common.empty:
        spans = (
            f"{name} {column.first_valid_index():%Y-%m-%d} to {column.last_valid_index():%Y-%m-%d}"
            if column.count()
            else f"{name} none"
            for name, column in table.items()
        )
        raise InputError(
            f"{source}: the series have no dates in common in the window {selection.window}: {some(spans)}."
        )
    for name, column in table.items():
        if len(lacking := table.index[column.isna()]):
            notes.append(f"Left out {counted(len(lacking), 'date')} that {name} lacks: {days(lacking)}.")
    if isinstance(data, Futures):
        notes.append(f"{ROLLED} {model.roll.replace('-', ' ')}, with adjust={model.adjust}.")
    terms = common.index.month.nunique() if model.seasonal else 1
    needed = len(names) * (model.lags + 2) + model.lags + terms + _SPARE_DATES
    if len(common) < needed:
        raise InputError(
            f"{source}: the sample is too short. It has {counted(len(common), 'common date')}, and this model "
            f"needs {needed}."
        )
    months = common.index.to_period("M").unique()
    if model.seasonal and model.month_effects == "free" and 1 < len(months) < 2 * months.month.nunique():
        notes.append(
            "Most months occur once, so their free effects absorb slow moves and spreads seem to revert faster than "
            "they do. month_effects=shrunk lessens that."
        )
    return _with_scales(assemble(model, common, source, notes))


def assemble(model: CointegrationSettings[Any], table: pd.DataFrame, source: str, notes: list[str]) -> Sample:
    """A sample with unit scales."""
    first = model.lags + 1
    names = np.array(table.columns, str)
    dates = pd.DatetimeIndex(table.index[first:]).as_unit("ns").rename("date")
    months = sorted(set(dates.month)) if model.seasonal else []
    terms = ["constant", *(MONTHS[month - 1] for month in months if len(months) > 1)]
    constants = xr.Dataset(
        {
            "initial": (("initial_date", "series"), table.to_numpy(float)[:first]),
            "deterministic": (("date", "term"), deterministic_terms(dates, terms)),
            "shock": (("series", "standard_shock"), np.eye(len(names))),
            "drift_scale": ("term", [1.0] + [_DAILY_SEASON] * (len(terms) - 1)),
        },
        {"date": dates, "series": names, "term": terms, "initial_date": table.index[:first].to_numpy("datetime64[ns]")},
    )
    observed = xr.DataArray(table.to_numpy(float)[first:], {"date": dates, "series": names}, name="price")
    return Sample(observed, constants, source, tuple(notes))


def _with_scales(sample: Sample) -> Sample:
    """Priors are stated in units of the shocks: the changes, less what seasons and lags explain."""
    regression = design_of(sample)
    names = sample.observed["series"].values.tolist()
    size = np.abs(sample.observed.values).max(axis=0)
    others = np.column_stack([regression.deterministic, regression.lagged])
    shocks = regression.changes - others @ np.linalg.lstsq(others, regression.changes)[0]
    for name, spread, level in zip(names, shocks.std(axis=0), size, strict=True):
        if spread <= 1e-11 * level:
            raise InputError(f"{sample.source}: {name} is constant, or changes by a fixed pattern.")
    values, vectors = np.linalg.eigh(np.corrcoef(shocks.T))
    if values[0] < 1e-10:
        involved = [name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 1e-4]
        raise InputError(
            f"{sample.source}: {some(involved)} are duplicates or exact combinations of each other. Leave one out."
        )
    shock = np.linalg.cholesky(np.cov(shocks.T))
    # The size of a typical change, and that by which the months' mean changes differ.
    standard = np.linalg.solve(shock, regression.changes.T).T
    seasons = regression.deterministic @ np.linalg.lstsq(regression.deterministic, standard - standard.mean(axis=0))[0]
    sizes = [np.linalg.norm(part, 2) / np.sqrt(len(part)) for part in (standard, seasons)]
    drift = np.r_[sizes[0], np.full(regression.deterministic.shape[1] - 1, max(sizes[1], 1e-3))]
    scales = {"shock": sample.constants["shock"].copy(data=shock), "drift_scale": ("term", drift)}
    return Sample(sample.observed, sample.constants.assign(scales), sample.source, sample.notes)
