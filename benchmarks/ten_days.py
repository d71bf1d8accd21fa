"""Simulated returns over successive periods of ten days, each from the state at its start."""

from typing import Any

import jax
import numpy as np

import zoo
from inference.keys import wrap_key
from zoo.models.curve_risk.distribution import CurveReturns
from zoo.risk.book import positions_of
from zoo.risk.holdings import holdings_of
from zoo.risk.later import later_quotes
from zoo.spec.by_draw import keys, map_draws

DAYS = 10
DRAWS = 48
PATHS = 2000


def periods(daily: Any) -> Any:
    count = len(daily) // DAYS
    return daily[: count * DAYS].reshape(count, DAYS, *daily.shape[1:])


def sums(daily: np.ndarray) -> np.ndarray:
    return np.nansum(periods(daily), axis=1)


def _paths(model: Any, draw: tuple[jax.Array, dict], inputs: tuple[Any, jax.Array]) -> jax.Array:
    key, values = draw
    data, weights = inputs
    whole = model._distribution("log_return", CurveReturns, values, data)
    known = len(data.log_returns) - len(weights)
    by_date = whole.log_scale, whole.schedule, data.log_returns

    def part(log_scale: jax.Array, schedule: Any) -> CurveReturns:
        return CurveReturns(whole.parameters, log_scale, schedule, whole.layout)

    def period(state: Any, inputs: tuple) -> tuple[Any, jax.Array]:
        (*days, returns), weights, key = inputs
        drawn = jax.vmap(part(*days).draw_from, (0, None))(jax.random.split(key, PATHS // DRAWS), state)
        return part(*days).filtered(returns, state).last, (drawn[:, :, None] * weights).sum((1, 3))

    *days, returns = jax.tree.map(lambda array: array[:known], by_date)
    later = jax.tree.map(lambda array: periods(array[known:]), by_date)
    inputs = later, periods(weights), jax.random.split(wrap_key(key), len(weights) // DAYS)
    return jax.lax.scan(period, part(*days).filtered(returns).last, inputs)[1]


def of_curve_risk(fit: Any, prices: zoo.Futures, book: dict) -> tuple[np.ndarray, np.ndarray]:
    """The outcomes by (period, position), and their draws along a further axis."""
    sample = fit._continued(later_quotes(prices, fit._table, None), {})
    table = fit._table_of(sample).last(len(sample.dates) - len(fit.sample.dates) + 1)
    holdings = holdings_of(positions_of(book, table), table)
    values = fit._fewer_draws(DRAWS)._values()
    draws = keys(0, values["skew"].shape), values
    paths = map_draws(_paths, fit.model, draws, (fit.model.arrays(sample), holdings.before), chunk=12)
    by_period = np.moveaxis(paths, (2, 4), (0, 1))
    return sums(holdings.outcome), by_period.reshape(*by_period.shape[:2], -1)


def of_garch(found: Any, known: int) -> np.ndarray:
    """Draws by (period, path) from arch's GARCH-t, after the first `known` dates."""
    mean, level, reaction, memory, df = found.params
    variance = periods(found.conditional_volatility[known:])[:, :1] ** 2
    shocks = np.random.default_rng(0).standard_t(df, (DAYS, len(variance), PATHS)) * np.sqrt(1 - 2 / df)
    total = DAYS * mean
    for shock in shocks:
        total = total + np.sqrt(variance) * shock
        variance = level + variance * (reaction * shock**2 + memory)
    return total


def crps(outcomes: np.ndarray, draws: np.ndarray) -> float:
    ranks = (np.arange(draws.shape[-1]) + 0.5) / draws.shape[-1]
    half_spread = (np.sort(draws) * (2 * ranks - 1)).mean(axis=-1)
    return float(np.mean(np.abs(draws - outcomes[:, None]).mean(axis=-1) - half_spread))
