"""Figures of any curve model's forecast."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zoo.plotting import BLUE, GREY, VERMILION, Chart, panels
from zoo.spec.curve_table import NO_COLUMN, CurveTable, contract_code, forecast_months

_BANDS = (0.98, 0.8, 0.5)
_DRAWS = 500
_HISTORY = 4
"""In lengths of the forecast."""
_FEWEST_RETURNS = 10
"""For a realised volatility. A contract that has just joined the curve has fewer."""
_YEAR = pd.Timedelta(days=365.25)


def captions(fit: Any) -> dict[str, str]:
    return {
        "fan": "The forecast of the nearest lasting contract and of the whole curve, with central intervals.",
        "contract_volatility": "Each contract's forecast volatility, beside what it has lately been.",
    }


def _month_ahead(fit: Any) -> tuple[CurveTable, xr.DataArray]:
    dates = fit.sample.dates
    steps = max(1, int((dates > dates[-1] - pd.Timedelta(days=27)).sum()))
    return fit._table, fit._fewer_draws(_DRAWS)._forecaster(steps).prices(seed=0, repeats=4)


def _fan(panel: Axes, x: np.ndarray | pd.Index, draws: np.ndarray) -> None:
    for darkness, share in enumerate(_BANDS, 1):
        low, high = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2], axis=0)
        panel.fill_between(x, low, high, color=BLUE, alpha=0.06 + 0.09 * darkness, linewidth=0, label=f"{share:.0%}")
    panel.plot(x, np.median(draws, axis=0), color=BLUE, label="Median")


def _lasting(table: CurveTable, forecast: xr.DataArray, code: str) -> dict[np.datetime64, np.ndarray]:
    """Prices by (path, step) of each contract that is quoted on the last date and through the whole forecast."""
    months = forecast_months(forecast["delivery"].values)
    ahead = CurveTable(forecast.indexes["date"], table.markets, months, np.zeros(months.shape))
    paths = forecast.values.reshape(-1, *months.shape)
    found = {}
    for market, delivery in zip(table.markets, table.delivery[-1], strict=True):
        columns = ahead.columns(code, delivery)
        prices = paths[:, np.arange(len(months)), columns]
        if market.code == code and (columns != NO_COLUMN).all() and not np.isnan(prices).any():
            found[delivery] = prices
    return found


def _log_prices(table: CurveTable, code: str, delivery: np.datetime64) -> np.ndarray:
    columns = table.columns(code, delivery)
    return np.where(columns == NO_COLUMN, np.nan, table.log_prices[np.arange(len(columns)), columns])


def fan(fit: Any) -> Chart:
    table, forecast = _month_ahead(fit)
    dates = table.dates[-1:].append(forecast.indexes["date"])
    recent = table.last(_HISTORY * len(dates))
    with panels(len(table.by_code), 2, height=2.9) as (figure, axes):
        for code, (through_time, across) in zip(table.by_code, axes.reshape(-1, 2), strict=True):
            paths = _lasting(table, forecast, code)
            if not paths:
                continue
            deliveries = np.array(list(paths))
            history = np.exp([_log_prices(recent, code, delivery) for delivery in deliveries])
            nearest = paths[deliveries[0]]
            through_time.plot(recent.dates, history[0], color=GREY, label="Observed")
            _fan(through_time, dates, np.insert(nearest, 0, history[0, -1], axis=1))
            through_time.set(title=contract_code(code, deliveries[0]), ylabel="Price")
            labels = np.array([contract_code(code, delivery) for delivery in deliveries])
            _fan(across, labels, np.column_stack([path[:, -1] for path in paths.values()]))
            across.plot(labels, history[:, -1], ".-", color=GREY)
            across.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            across.set(title=f"The curve on {dates[-1]:%Y-%m-%d}", xlabel="Contract")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def contract_volatility(fit: Any) -> Chart:
    table, forecast = _month_ahead(fit)
    dates = table.dates[-1:].append(forecast.indexes["date"])
    recent = table.last(max(13, 3 * len(dates)))
    per_year = (len(recent.dates) - 1) * _YEAR / (recent.dates[-1] - recent.dates[0])
    with panels(len(table.by_code), height=2.7) as (figure, axes):
        for code, panel in zip(table.by_code, axes, strict=True):
            rows = {}
            for delivery, paths in _lasting(table, forecast, code).items():
                squares = pd.Series(_log_prices(recent, code, delivery)).diff() ** 2
                lately = squares.mean() if squares.count() >= _FEWEST_RETURNS else np.nan
                variance = np.var(np.log(paths[:, -1])) / paths.shape[1]
                rows[contract_code(code, delivery)] = [variance, lately]
            expected, realised = 100 * np.sqrt(per_year * np.reshape(list(rows.values()), (-1, 2)).T)
            panel.plot(list(rows), expected, "o-", color=BLUE, label=f"Forecast to {dates[-1]:%Y-%m-%d}")
            if np.isfinite(realised).any():
                since = f"Realised since {recent.dates[0]:%Y-%m-%d}"
                panel.plot(list(rows), realised, "s", color=VERMILION, label=since)
            panel.xaxis.set_major_locator(MaxNLocator(9, integer=True))
            panel.set(title=f"Volatility of each {code} contract", ylabel="% a year", ylim=(0, None))
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
