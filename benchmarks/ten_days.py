"""Simulated returns over successive periods of ten days, each from the state at its start."""

from typing import Any

import jax
import numpy as np

import zoo
from inference.keys import wrap_key
from zoo.analysis.processes import Build
from zoo.analysis.projection import Projection
from zoo.risk.book import positions_of
from zoo.risk.holdings import holdings_of
from zoo.updating.later_sample import scored_sample

DAYS = 10
DRAWS = 48
PATHS = 2000


def periods(daily: Any) -> Any:
    count = len(daily) // DAYS
    return daily[: count * DAYS].reshape(count, DAYS, *daily.shape[1:])


def sums(daily: np.ndarray) -> np.ndarray:
    return np.nansum(periods(daily), axis=1)


def _paths(build: Build, data: Any, key: jax.Array, dates: jax.Array, weights: jax.Array) -> jax.Array:
    process, value = build(data)
    states = process.filter(wrap_key(key), value, periods(dates)[:, 0]).states

    def period(inputs: tuple) -> jax.Array:
        state, days, weights, key = inputs
        drawn = jax.vmap(process.simulate, (0, None, None))(jax.random.split(key, PATHS // DRAWS), state, days)
        return (drawn[:, :, None] * weights).sum((1, 3))

    return jax.lax.map(
        period, (states, periods(dates), periods(weights), jax.random.split(wrap_key(key), len(dates) // DAYS))
    )


def of_curve_risk(fit: Any, prices: zoo.Futures, book: dict) -> tuple[np.ndarray, np.ndarray]:
    """The outcomes by (period, position), and their draws along a further axis."""
    sample, _ = scored_sample(fit.model, fit.sample, fit.run, prices, {"end": None, "drop_nonpositive": True}, {})
    table = fit.model._panel.table(sample).last(len(sample.dates) - len(fit.sample.dates) + 1)
    holdings = holdings_of(positions_of(book, table), table)
    fewer = fit._fewer_draws(DRAWS)
    paths = Projection(fit.model, fit.sample, sample, fewer._values()).map(_paths, fewer._keys(0), holdings.before)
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
