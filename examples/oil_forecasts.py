"""Forecasts of WTI's monthly average price, from every month's end, beside the last day's price and the futures curve.

Each model is fitted once and then updated month by month. All scores are of the average's logarithm.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from benchmarks.harness import data_file
from zoo.backtesting.run import scored
from zoo.backtesting.scores import diebold_mariano
from zoo.fitting.budget import Budget
from zoo.jobs.jobs import Jobs
from zoo.results.origins import Forecasts, Plan

HORIZON = 12
FIRST_ORIGIN = "2011-12"
CURVE = "Futures curve"
MODELS: dict[str, zoo.Model[Any]] = {
    "Hamilton-Wu": zoo.AffineFutures(),
    "Schwartz-Smith": zoo.LatentCurve(contracts=12, weekly=True),
}
_WEEKS = 56
_DRAWS = 1000
_TARGET = "the log of the month's average spot price"


def by_curve(futures: zoo.Futures, origins: pd.PeriodIndex) -> np.ndarray:
    """By origin and horizon: the log mean price, on the origin's last day, of each later day's front contract."""
    quotes = futures.to_pandas()
    prices = quotes.pivot(index="date", columns="delivery", values="price")
    last_curves = prices[~prices.index.to_period("M").duplicated(keep="last")].to_period("M")
    front = quotes.groupby("date")["delivery"].min().to_period("M")
    means = [
        [last_curves.loc[origin, front[[origin + ahead]]].mean() for ahead in range(1, HORIZON + 1)]
        for origin in origins
    ]
    return np.log(means)


def monthly_means(forecast: xr.DataArray, origin: pd.Period) -> np.ndarray:
    """By horizon and draw: the log of the front contract's mean price on the forecast's dates in that month."""
    front = forecast.isel(nearby=0).values.reshape(-1, forecast.sizes["date"])
    front = front[np.linspace(0, len(front) - 1, _DRAWS).astype(int)]
    months = forecast.indexes["date"].to_period("M")
    return np.log([front[:, months == origin + ahead].mean(axis=1) for ahead in range(1, HORIZON + 1)])


def by_model(model: zoo.Model[Any], futures: zoo.Futures, origins: pd.PeriodIndex) -> tuple[np.ndarray, int]:
    """Draws by origin, horizon and draw, and the number of posteriors that had not converged."""
    fit = zoo.fit(model, futures, end=str(origins[0]), drop_nonpositive=True)
    draws = []
    unconverged = 0
    for origin in origins:
        if origin > origins[0]:
            fit = fit.update(futures, end=str(origin))
        draws.append(monthly_means(fit.forecast(_WEEKS), origin))
        unconverged += not fit.converged
    return np.array(draws), unconverged


def backtest_of(prediction: np.ndarray, spot: pd.Series, origins: pd.PeriodIndex, unconverged: int) -> zoo.Backtest:
    by_month = spot.groupby(spot.index.to_period("M"))
    averages = np.log(by_month.mean())
    months = averages.index
    last = months.get_indexer(origins)
    ahead = last[:, None] + np.arange(1, HORIZON + 1)
    last_price = np.log(by_month.last()).to_numpy()[last, None] + np.zeros(HORIZON)
    step_variance = (averages.diff() ** 2).expanding().mean().to_numpy()[last, None]
    walk_sd = np.sqrt(step_variance * np.arange(1, HORIZON + 1))
    ends = months.end_time.floor("D")
    labels = np.full(ahead.shape, "spot")
    outcome = averages.to_numpy()[ahead]
    found = Forecasts(_TARGET, outcome, ends.values[ahead], labels, last_price, walk_sd, {"model": prediction})
    plan = Plan(ends, np.zeros_like(last), last, HORIZON, True, 1, Budget(), Jobs(1, None, False))
    notes = (f"NOT CONVERGED: {unconverged} of the posteriors. They are scored too.",) if unconverged else ()
    return zoo.Backtest("", _TARGET, scored(found, plan).assign_attrs(every=1), notes, not unconverged)


def against_benchmarks(backtests: dict[str, zoo.Backtest]) -> list[str]:
    """Mean squared errors at 1, 6 and 12 months."""
    squares = {name: found.scores["error"].sel(forecast="model") ** 2 for name, found in backtests.items()}
    last_price = backtests[CURVE].scores["error"].sel(forecast="no_change") ** 2
    findings = []
    for name, square in squares.items():
        ratios = (square.mean("origin") / last_price.mean("origin")).sel(horizon=[1, 6, 12]).values
        finding = f"{name}: at 1, 6 and 12 months the mean squared error is {', '.join(map('{:.2f}'.format, ratios))}"
        finding += " times that of the last day's price, which the table calls no change."
        if name != CURVE:
            gaps = (square - squares[CURVE]).sel(horizon=HORIZON).values
            ratio = float(square[:, -1].mean() / squares[CURVE][:, -1].mean())
            finding += f" At 12 it is {ratio:.2f} times the curve's (p = {diebold_mariano(gaps, HORIZON)[1]:.2f})."
        findings.append(finding)
    return findings


def oil_forecasts() -> zoo.Comparison:
    futures = zoo.read_futures(data_file("energy/wti_nearby.csv"))
    spot = zoo.read_series(data_file("energy/wti_spot.csv")).to_pandas().iloc[:, 0]["2007":]
    last_whole_month = min(futures.to_pandas()["date"].max(), spot.index[-1]).to_period("M") - 1
    origins = pd.period_range(FIRST_ORIGIN, last_whole_month - HORIZON, freq="M")
    backtests = {CURVE: backtest_of(by_curve(futures, origins), spot, origins, 0)}
    for name, model in MODELS.items():
        draws, unconverged = by_model(model, futures, origins)
        backtests[name] = backtest_of(draws, spot, origins, unconverged)
    comparison = zoo.compare(backtests)
    return dataclasses.replace(comparison, findings=(*against_benchmarks(backtests), *comparison.findings))
