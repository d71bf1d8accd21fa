"""Forecasts of any model, by fitting it afresh at each origin."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.core.model import Model
from zoo.core.origins import Forecasts, Plan, unsettled_note
from zoo.core.sample import Sample
from zoo.core.verbs import fit
from zoo.data.futures import Futures
from zoo.errors import ConvergenceWarning, InputError, require_count, unknown
from zoo.progress import progress_bar

_DRAWS = 1000
_SLACK = pd.Timedelta(3, "D")
"""A forecast for a day without prices is scored on the nearest earlier day, up to this far back."""


def _history(data: Any, sample: Sample, forecast: xr.DataArray) -> pd.DataFrame:
    """What is forecast, by date and label: log prices by contract, or else the model's own series."""
    if "delivery" in forecast.coords and isinstance(data, Futures):
        quotes = data._quotes[(data._quotes["price"] > 0) & (data._quotes["date"] <= sample.dates[-1])]
        return np.log(quotes.pivot(index="date", columns="delivery", values="price")).rename(columns=str)
    return sample.observed.to_pandas().rename(columns=str)


def _targets(forecast: xr.DataArray, target: Any) -> tuple[np.ndarray, np.ndarray, str]:
    """The draws by horizon, the label of each horizon's target, and a description."""
    dim = forecast.dims[-1]
    if "delivery" in forecast.coords:
        contracts = np.flatnonzero(forecast["delivery"].values[0] != "spot")
        require_count("target", position := 1 if target is None else target, 1, len(contracts))
        chosen = forecast[..., contracts[position - 1]]
        what = f"the log price of the contract that is number {position} of the model's curve on the date forecast"
        return np.log(chosen.values), chosen["delivery"].values, what
    names = [str(label) for label in forecast[dim].values]
    if (name := names[0] if target is None else str(target)) not in names:
        raise unknown("target", target, names)
    return (
        forecast.values[..., names.index(name)],
        np.full(forecast.sizes["date"], name),
        f"the {forecast.name} of {dim} {name}",
    )


def _on(history: pd.DataFrame, dates: Any, labels: np.ndarray) -> np.ndarray:
    rows = history.index.get_indexer(pd.DatetimeIndex(dates).as_unit(history.index.unit), "pad", tolerance=_SLACK)
    columns = history.columns.get_indexer(labels)
    return np.where((rows < 0) | (columns < 0), np.nan, history.to_numpy()[rows, columns])


def by_refitting(
    model: Model[Any], data: Any, sample: Sample, plan: Plan, target: Any, options: dict[str, Any]
) -> Forecasts:
    if not plan.bayesian:
        raise InputError(f"{type(model).__name__} forecasts from its posterior only, so leave bayesian unset.")
    rows, unsettled, history = [], [], None
    with progress_bar(plan.progress, total=len(plan.last), unit="origin") as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for first, origin in zip(plan.dates[plan.first], plan.dates[plan.last], strict=True):
            window = {"end": origin} | ({"start": first} if first > plan.dates[0] else {})
            found = fit(model, data, **options | window, seed=plan.seed, progress=False)
            unsettled += [origin] * (not found.converged)
            forecast = found.forecast(plan.horizon, seed=plan.seed)
            history = _history(data, sample, forecast) if history is None else history
            draws, labels, what = _targets(forecast, target)
            draws, unchanged = draws.reshape(-1, plan.horizon), _on(history, [origin] * plan.horizon, labels)
            if "delivery" not in forecast.coords:
                # A rolled series is adjusted from its first date, so a rolling window's is off by a constant.
                draws = draws + unchanged - found.sample.observed.to_pandas().rename(columns=str)[labels[0]].iloc[-1]
            changes = history.reindex(found.sample.dates, columns=labels[-1:]).diff()
            if changes.count().sum() < 10:
                changes = history.reindex(found.sample.dates).diff()
            rows.append(
                (
                    _on(history, forecast["date"], labels),
                    forecast["date"].values,
                    labels,
                    unchanged,
                    np.sqrt(np.nanmean(changes**2)),
                    draws[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)].T,
                )
            )
            bar.update()
    outcome, dates, labels, unchanged, step_sd, draws = map(np.array, zip(*rows, strict=True))
    return Forecasts(what, outcome, dates, labels, unchanged, step_sd, {"model": draws}, unsettled_note(unsettled))
