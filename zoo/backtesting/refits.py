"""Forecasts of any model, by fitting it at some origins and updating it to those between."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from zoo.backtesting.benchmark import contract_log_prices, contract_walk_sd, series_walk_sd
from zoo.data.futures import Futures
from zoo.errors import InputError, require_count, unknown
from zoo.fitting.budget import Budget
from zoo.results.origins import Forecasts, Plan
from zoo.spec.fingerprint import fingerprint, model_fingerprint
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.storage.packing import pack
from zoo.verbs import fit_sample

_DRAWS = 1000
_LEAST_RUNS = 12
"""So that a few origins still spread over workers."""
_SLACK = pd.Timedelta(3, "D")
"""A forecast for a day without prices is scored on the nearest earlier day, up to this far back."""


class _Stored(NamedTuple):
    """One origin's forecast, in the order in which a `folder` keeps it. Even single values are arrays."""

    draws: Float[np.ndarray, "draw horizon"]
    dates: np.ndarray
    labels: np.ndarray
    description: np.ndarray
    by_contract: np.ndarray
    converged: np.ndarray


def _history(data: Any, sample: Sample, by_contract: bool) -> pd.DataFrame:
    """What is forecast, by date and label: log prices by contract, or else the model's own series."""
    if by_contract and isinstance(data, Futures):
        return contract_log_prices(data, sample.dates[-1])
    return sample.observed.to_pandas().rename(columns=str)


def _targets(forecast: xr.DataArray, target: int | str | None) -> tuple[np.ndarray, np.ndarray, str]:
    """The draws by horizon, the label of each horizon's target, and a description."""
    dim = forecast.dims[-1]
    if "market" in forecast.coords:  # Of several curves, the first is scored.
        forecast = forecast[..., forecast["market"].values == forecast["market"].values[0]]
    names = [str(label) for label in forecast[dim].values]
    if "delivery" in forecast.coords:
        contracts = np.flatnonzero(forecast["delivery"].values[0] != "spot")
        is_label = dim == "series" and str(target) in names
        position: Any = names.index(str(target)) + 1 if is_label else 1 if target is None else target  # Checked next.
        require_count("target", position, 1, len(contracts))
        chosen = forecast[..., contracts[position - 1]]
        if (chosen <= 0).any():
            raise InputError("Contracts are scored in logs, and the model lets their prices fall to zero or below.")
        what = f"the log price of the contract that is number {position} of the model's curve on the date forecast"
        return np.log(chosen.values), chosen["delivery"].values, what
    name = names[0] if target is None else str(target)
    if name not in names:
        raise unknown("target", target, names)
    what = f"the {forecast.name} of {dim} {name}"
    return forecast.values[..., names.index(name)], np.full(forecast.sizes["date"], name), what


def _unchanged_and_outcome(
    history: pd.DataFrame, origin: pd.Timestamp, dates: np.ndarray, labels: np.ndarray
) -> Float[np.ndarray, "2 horizon"]:
    """Each label's value at the origin and on its forecast date, or NaN. No day serves two steps."""
    steps = pd.DatetimeIndex(dates).insert(0, origin).as_unit(history.index.unit)
    found = history.index.get_indexer(steps, "pad", tolerance=_SLACK)
    rows = np.stack([np.full(len(dates), found[0]), np.where(found[1:] > found[:-1], found[1:], -1)])
    columns = history.columns.get_indexer(labels)
    return np.where((rows < 0) | (columns < 0), np.nan, history.to_numpy()[rows, columns])


def _run(model: Model[Any], samples: list[Sample], horizon: int, target: int | str | None, budget: Budget) -> bytes:
    """Fit at the first origin, update to the others, and pack the fields of each one's `_Stored` forecast.

    The draws are in each window's own units.
    """
    arrays: list[Any] = []
    fit = fit_sample(model, samples[0], budget, {})
    for number, sample in enumerate(samples):
        if number:
            fit = fit._updated(sample, {})
        forecast = fit.forecast(horizon, seed=budget.seed)
        draws, labels, what = _targets(forecast, target)
        draws = draws.reshape(-1, horizon)
        draws = draws[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)]
        by_contract = "delivery" in forecast.coords
        arrays += [draws, forecast["date"].values, labels.astype(str), what, by_contract, fit.converged]
    return pack(arrays)


def _stored_forecasts(model: Model[Any], samples: list[Sample], plan: Plan, target: int | str | None) -> list[_Stored]:
    """Each origin's forecast. The origins are split into runs, and each run is one job."""
    request = (plan.horizon, target, plan.budget)
    origins = plan.dates[plan.last]

    def file_name(run: np.ndarray) -> str:
        known = [samples[index] for index in run]
        program = model_fingerprint(model, known, drawn_ahead=plan.horizon)
        return f"forecast_{origins[run[0]]:%Y%m%d}_{fingerprint(program, *known, request)}.npz"

    count = min(len(samples), max(_LEAST_RUNS, math.ceil(len(samples) / plan.refit)))
    runs = np.array_split(np.arange(len(samples)), count)
    tasks = {file_name(run): partial(_run, model, [samples[index] for index in run], *request) for run in runs}
    arrays = [array for result in plan.jobs.arrays(tasks) for array in result]
    size = len(_Stored._fields)
    return [_Stored(*arrays[first : first + size]) for first in range(0, len(arrays), size)]


def by_refitting(
    model: Model[Any], data: Any, sample: Sample, plan: Plan, target: int | str | None, options: dict[str, Any]
) -> Forecasts:
    """Forecast from the posterior at each origin, and line the forecasts up with what happened.

    Args:
        model: any model that forecasts.
        data: the prices, from which each origin's sample is prepared.
        sample: the whole window's sample, which holds the outcomes.
        plan: the origins, the horizon, and where the fits run.
        target: as in `zoo.backtest`.
        options: the other arguments of `model.prepare`.

    Returns:
        Draws, outcomes and the benchmark's values, by origin and horizon.
    """
    if not plan.bayesian:
        raise InputError(f"{type(model).__name__} forecasts from its posterior only, so leave bayesian unset.")
    origins = plan.dates[plan.last]
    samples = []
    for first, origin in zip(plan.dates[plan.first], origins, strict=True):
        window = {"end": origin}
        if first > plan.dates[0]:
            window["start"] = first
        samples.append(model.prepare(data, **options | window))
    found = _stored_forecasts(model, samples, plan, target)
    what = found[0].description.item()
    by_contract = found[0].by_contract.item()
    history = _history(data, sample, by_contract)
    by_ratio = model._panel.adjustment(sample) == "ratio"
    rows = []
    for origin, known, (draws, dates, labels, *_) in zip(origins, samples, found, strict=True):
        unchanged, outcome = _unchanged_and_outcome(history, origin, dates, labels)
        past = history.reindex(known.dates)
        if by_contract:
            walk_sd = contract_walk_sd(past, dates, labels)
        else:
            # A rolled series is adjusted from its first date, so a rolling window's is off by a factor or a constant.
            level = _history(data, known, by_contract)[labels[0]].iloc[-1]
            series = past[labels[0]].to_numpy()
            if by_ratio:
                draws = draws * unchanged / level
                walk_sd = unchanged * series_walk_sd(np.log(series), plan.horizon)
            else:
                draws = draws + unchanged - level
                walk_sd = series_walk_sd(series, plan.horizon)
        rows.append((outcome, dates, labels, unchanged, walk_sd, draws.T))
    outcome, dates, labels, unchanged, walk_sd, draws = map(np.array, zip(*rows, strict=True))
    unconverged = tuple(origin for origin, result in zip(origins, found, strict=True) if not result.converged)
    return Forecasts(what, outcome, dates, labels, unchanged, walk_sd, {"model": draws}, unconverged, by_ratio)
