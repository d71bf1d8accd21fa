"""Choose the origins, get the forecasts and score them."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from zoo.analysis.forecasts import why_no_forecast
from zoo.backtesting import scores
from zoo.backtesting.refits import by_refitting
from zoo.backtesting.result import BENCHMARK, Backtest
from zoo.data.window import DateLike, period
from zoo.errors import InputError, counted, require_count
from zoo.files import PathLike
from zoo.fitting.budget import Budget
from zoo.jobs.jobs import Jobs
from zoo.results.origins import Forecasts, Plan
from zoo.spec.model import Model, checked_model
from zoo.spec.sample import days


def backtest(
    model: Model[Any],
    data: Any,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    horizon: int = 12,
    first_origin: DateLike | None = None,
    every: int | None = None,
    origins: Sequence[DateLike] | None = None,
    window: int | None = None,
    bayesian: bool | None = None,
    refit: int = 12,
    target: int | str | None = None,
    drop_nonpositive: bool = False,
    seed: int = 0,
    sampler: Literal["nuts", "mclmc", "smc"] | None = None,
    workers: int | str | None = 1,
    folder: PathLike | None = None,
    progress: bool | None = None,
    **inputs: Any,
) -> Backtest:
    """Forecast from past origins, each time with the data up to then, and score against no change.

    Args:
        model: any model that forecasts.
        data: prices from a reader or from `simulate`.
        start: the first year, month or day to use.
        end: the last one, inclusive. The last origin is `horizon` steps before it.
        horizon: how many of the model's own steps to forecast: days, weeks or months.
        first_origin: by default after 72 dates for an index, and otherwise halfway.
        every: steps between origins; by default 1.
        origins: dates, in place of `first_origin` and `every`, so that backtests of different models can be compared.
        window: use only the last so many dates at each origin; by default all since `start`.
        bayesian: score posterior forecasts. By default an index's point estimators are scored instead.
        refit: the posterior is sampled afresh at least every so many origins, and updated in between.
        target: a position on the futures curve, or the label of a series or maturity; by default the first.
        drop_nonpositive: treat prices without a logarithm as missing, instead of refusing them.
        seed: the same seed gives the same scores.
        sampler: one of BlackJAX's in place of the model's own, as in `zoo.fit`.
        workers: a number of local processes for the fits, or a Dask scheduler's address, as in `zoo.batch`.
        folder: keeps each fit's forecasts as it ends. A rerun skips those that it holds.
        progress: show a progress bar; by default only in terminals and notebooks.
        inputs: further data that the model takes, such as `weights=`.

    Returns:
        Each forecast's error, CRPS, log score and coverage by origin and horizon, beside those of no change.

    References:
        Gneiting and Raftery (2007), "Strictly proper scoring rules, prediction, and estimation".
    """
    model = checked_model(model)
    require_count("horizon", horizon, 1)
    if every is not None:
        require_count("every", every, 1)
    if window is not None:
        require_count("window", window, 20)
    require_count("refit", refit, 1)
    budget = Budget(seed, algorithm=sampler)
    options = {"start": start, "drop_nonpositive": drop_nonpositive, **inputs}
    sample = model.prepare(data, end=end, **options)
    if cause := why_no_forecast(model, sample):
        raise InputError(cause)
    own = model._backtester()
    dates = own.calendar(sample) if own else sample.dates
    usual_history = window or len(dates) // 2
    earliest = (max(window or 0, own.history) if own else usual_history) - 1
    if first_origin is not None:
        earliest = int(dates.searchsorted(period(first_origin, "first_origin").start_time))
    chosen = None
    if origins is not None:
        ends = [period(origin, "Each of origins").end_time.floor("s") for origin in origins]
        chosen = np.unique(dates.searchsorted(ends, "right") - 1)
        if not len(chosen) or chosen[0] < 1 or chosen[-1] + horizon >= len(dates):
            raise InputError(
                f"origins must lie within the data, {sample!r}, and {horizon} steps or more before their end."
            )
        earliest = chosen[0]
        every = int(np.diff(chosen, append=2 * len(dates)).min())
    count = len(dates) - horizon - earliest
    if count < 1 or earliest + 1 < (window or 0):
        raise InputError(
            f"{sample.source}: there is no room for a backtest. Of its {counted(len(dates), 'date')}, "
            f"{earliest + 1:,} run to the first origin, and the horizon takes {horizon}. Change first_origin, window "
            "or horizon."
        )
    every = every or 1
    last = np.arange(earliest, earliest + count, every) if chosen is None else chosen
    if bayesian is None:
        bayesian = not (own and own.has_points)
    first = last + 1 - window if window else np.zeros_like(last)
    plan = Plan(dates, first, last, horizon, bayesian, refit, budget, Jobs(workers, folder, progress))
    if own and target is not None:
        raise InputError("The target is the index. Choose it with column= (--column).")
    found = own.forecasts(sample, plan) if own else by_refitting(model, data, sample, plan, target, options)
    notes = list(sample.notes)
    if unconverged := found.unconverged:
        fits = counted(len(unconverged), "fit")
        notes.append(f"NOT CONVERGED: {fits}, up to {days(unconverged)}. They are scored too.")
    if missing := int(np.isnan(found.outcome + found.unchanged).sum()):
        notes.append(
            f"Left out {counted(missing, 'forecast')} for want of a price at the origin or on the date forecast."
        )
    kind = "posterior" if bayesian else "point"
    return Backtest(
        f"{model!r}, {kind} forecasts",
        found.target,
        scored(found, plan).assign_attrs(every=every),
        tuple(notes),
        converged=not unconverged,
        _in_logs=scored(logs, plan).assign_attrs(every=every) if (logs := _in_logs(found)) else None,
    )


def scored(found: Forecasts, plan: Plan) -> xr.Dataset:
    """What a `Backtest` holds as its `scores`."""
    outcome = found.outcome + 0 * found.unchanged  # NaN where the benchmark has no price, so all are scored alike.
    dims = ("origin", "horizon")
    layers = []
    predictions = found.predictions | {BENCHMARK: found.unchanged}
    for prediction in predictions.values():
        is_point = prediction.ndim == 2
        mean = prediction if is_point else prediction.mean(axis=-1)
        if is_point:
            unit = found.unchanged if found.proportional else 1.0
            sd = unit * scores.past_error_sd((outcome - mean) / unit, plan.last, found.walk_sd / unit)
            by_score = scores.of_points(outcome - mean, sd)
        else:
            by_score = scores.of_draws(prediction, outcome)
        by_score = {name: np.where(np.isnan(outcome), np.nan, value) for name, value in by_score.items()}
        variables = {"mean": mean, "error": outcome - mean} | by_score
        layers.append(xr.Dataset({name: (dims, value) for name, value in variables.items()}))
    labels = {
        "forecast": list(predictions),
        "origin": plan.dates.values[plan.last],
        "horizon": np.arange(1, plan.horizon + 1),
    }
    labels |= {"date": (dims, found.date), "label": (dims, found.label)}
    return xr.concat(layers, "forecast").assign(outcome=(dims, outcome)).assign_coords(labels)


def _in_logs(found: Forecasts) -> Forecasts | None:
    """Forecasts of a positive price, as forecasts of its log."""
    levels = (found.outcome, found.unchanged, *found.predictions.values())
    if not found.target.startswith("the price of") or any((part <= 0).any() for part in levels):
        return None
    return found._replace(
        outcome=np.log(found.outcome),
        unchanged=np.log(found.unchanged),
        walk_sd=found.walk_sd / found.unchanged,
        predictions={name: np.log(draws) for name, draws in found.predictions.items()},
        proportional=False,
    )
