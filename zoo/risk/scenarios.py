"""Forecasts given some of the later prices."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from zoo.data.window import period
from zoo.errors import InputError
from zoo.risk.book import contract_named, why_unquoted
from zoo.spec.curve_table import NO_COLUMN, CurveTable

Given: TypeAlias = Mapping[Any, Any] | pd.DataFrame
"""By contract, a price on the last date, or prices by date or step."""

_PLACE = "The scenario"
_FURTHEST = 100.0
"""In standard deviations of the forecast."""
_PATHS_FOR_EACH_PRICE = 10


class Scenario(NamedTuple):
    """The given prices, each with its place in the forecast."""

    step: Int[np.ndarray, " price"]
    """From 0, among the dates that are forecast."""
    column: Int[np.ndarray, " price"]
    price: Float[np.ndarray, " price"]


def scenario_of(given: Given, last: CurveTable, ahead: CurveTable) -> Scenario:
    """Check what the user gave.

    Args:
        given: as for `Fit.forecast`.
        last: the sample's last date.
        ahead: that date, then the dates and contracts of the forecast.
    """
    if isinstance(given, pd.DataFrame):
        given = {name: column.dropna() for name, column in given.items()}
    if not isinstance(given, Mapping):
        raise InputError(f"given must hold prices by contract, such as {{2: 55.0}}, not {type(given).__name__}.")
    found: dict[tuple[int, int], float] = {}
    for key, prices in given.items():
        contract = contract_named(key, last, _PLACE)
        deliveries = contract.deliveries(ahead, slice(None))
        columns = contract.columns(ahead, deliveries)
        dated = prices.items() if isinstance(prices, Mapping | pd.Series) else [(len(ahead.dates) - 1, prices)]
        for when, price in dated:
            row = _row(when, ahead.dates)
            what = f"{contract} on {ahead.dates[row]:%Y-%m-%d}"
            if isinstance(price, bool) or not isinstance(price, Real) or not 0 < float(price) < np.inf:
                raise InputError(f"{_PLACE} is impossible: the price of {what} must be positive, not {price!r}.")
            if columns[row] == NO_COLUMN:
                raise InputError(f"{_PLACE} is impossible: it prices {why_unquoted(contract, ahead, row)}.")
            if found.setdefault((row - 1, columns[row]), float(price)) != price:
                raise InputError(f"{_PLACE} is impossible: it gives two prices to {what}.")
    if not found:
        raise InputError(f"{_PLACE} gives no price.")
    step, column = np.array(list(found)).T
    return Scenario(step, column, np.array(list(found.values())))


def _row(when: Any, dates: pd.DatetimeIndex) -> int:
    span = f"{dates[1]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
    if isinstance(when, Integral):
        if not 0 < int(when) < len(dates):
            raise InputError(f"{_PLACE} names step {when}, but the forecast has steps 1 to {len(dates) - 1}, {span}.")
        return int(when)
    wanted = period(when, "a scenario's date")
    rows = np.flatnonzero((dates >= wanted.start_time.normalize()) & (dates <= wanted.end_time))
    if len(rows) != 1 or not rows[0]:
        raise InputError(f"{_PLACE} names {when}, which is not one of the model's dates from {span}.")
    return int(rows[0])


def _on_one_scale(prices: np.ndarray) -> tuple[Any, Any]:
    """Logs and their inverse, unless a model of price levels has drawn some that have none."""
    return (np.asarray, np.asarray) if (prices <= 0).any() else (np.log, np.exp)


def distance(scenario: Scenario, forecast: Float[np.ndarray, "... step column"]) -> float:
    """The most standard deviations that a given price lies from its forecast. An absurd one is refused."""
    drawn = forecast[..., scenario.step, scenario.column].reshape(-1, len(scenario.step))
    if np.isnan(drawn).all(axis=0).any():
        raise InputError(f"{_PLACE} gives a price that the program does not describe.")
    scaled, unscaled = _on_one_scale(drawn)
    centre = scaled(drawn).mean(axis=0)
    distances = np.abs(scaled(scenario.price) - centre) / scaled(drawn).std(axis=0)
    worst = distances.argmax()
    if not distances[worst] < _FURTHEST:
        raise InputError(
            f"{_PLACE} is impossible: the price {scenario.price[worst]:g} lies {distances[worst]:,.0f} standard "
            f"deviations from its forecast of {unscaled(centre)[worst]:.4g}. Is it in the file's units?"
        )
    return float(distances[worst])


def by_regression(
    scenario: Scenario, prices: Float[np.ndarray, "draw repeat step column"]
) -> Float[np.ndarray, "draw step column"]:
    """Each draw's path that comes nearest to the scenario, moved by a linear regression until it meets it.

    That is the conditional distribution if the log prices are jointly normal, and otherwise an approximation
    (Beaumont, Zhang and Balding, 2002).
    """
    count = len(prices)
    if len(scenario.step) * _PATHS_FOR_EACH_PRICE > count:
        raise InputError(
            f"{_PLACE} gives {len(scenario.step):,} prices, and {count:,} draws can carry "
            f"{count // _PATHS_FOR_EACH_PRICE:,}. Give fewer, or extend the fit."
        )
    scaled, unscaled = _on_one_scale(prices)
    gaps = scaled(prices[..., scenario.step, scenario.column]) - scaled(scenario.price)
    precision = np.linalg.pinv(np.atleast_2d(np.cov(gaps.reshape(-1, gaps.shape[-1]).T)), hermitian=True)
    nearest = np.arange(count), (gaps @ precision * gaps).sum(-1).argmin(axis=1)
    paths = scaled(prices[nearest]).reshape(count, -1)
    gaps = gaps[nearest]
    centred = gaps - gaps.mean(axis=0)
    slopes = np.linalg.pinv(centred) @ (paths - paths.mean(axis=0))
    return unscaled(paths - gaps @ slopes).reshape(count, *prices.shape[2:])
