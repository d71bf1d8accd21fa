"""Forecasts of positions one step ahead, on real later dates."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference._small import apply
from inference.arrays import PyTree
from inference.keys import wrap_key
from inference.predictive import Predictive
from inference.process import Dates, Weights
from zoo.analysis.processes import Build, require_explained
from zoo.analysis.projection import Projection
from zoo.risk.holdings import Holdings
from zoo.risk.predictive import Pooled
from zoo.spec.by_draw import keys
from zoo.spec.covariates import WithCovariates
from zoo.spec.curve_table import NO_COLUMN, CurveTable


def _predicted(
    build: Build, data: PyTree, key: jax.Array, dates: Dates, weights: Weights
) -> tuple[Predictive, jax.Array, jax.Array]:
    """The forecast of the weighted observations, their values, and the filter's log densities."""
    filter_key, predict_key = jax.random.split(wrap_key(key))
    process, value = build(data)
    filtered = process.filter(filter_key, value, dates)

    def predicted(data: PyTree, states: PyTree, dates: Dates, weights: Weights) -> tuple[Predictive, jax.Array]:
        process, value = build(data)
        observed = jnp.nan_to_num(value[dates]).reshape(len(dates), -1)
        return process.predict(jax.random.fold_in(predict_key, dates[0]), states, dates, weights), apply(
            weights, observed
        )

    def at_the_previous_close(step: PyTree) -> PyTree:
        """A release on the day itself is not known yet."""
        rows = jnp.arange(len(data.covariates))
        known = data.covariates[jnp.minimum(rows, step[1] + len(rows) - len(value) - 1)]
        return predicted(data._replace(covariates=known), *jax.tree.map(lambda part: part[None], step))

    if isinstance(data, WithCovariates):
        one_by_one = jax.lax.map(at_the_previous_close, (filtered.states, dates, weights))
        # A forecast's single numbers, such as its degrees of freedom, are the same on all dates.
        return *jax.tree.map(lambda part: part[:, 0] if part.ndim > 1 else part[0], one_by_one), filtered.log_density
    return *predicted(data, filtered.states, dates, weights), filtered.log_density


def one_step_forecasts(
    projection: Projection, table: CurveTable, holdings: Holdings, seed: int
) -> tuple[Pooled, Pooled]:
    """Forecast the log returns of positions on each later date, given all earlier prices.

    Where the program observes log prices or their returns, a position is a weighted sum of its observations. Otherwise
    it is taken as linear in them, which at the real prices gives one contract its exact density and probability.

    Args:
        projection: onto real later prices.
        table: the contracts of those dates, and of the one before.
        holdings: on the steps between the table's dates.
        seed: of any particles.

    Returns:
        The forecast to score the outcomes with, and the one for means and quantiles. The second is linear at unchanged
        prices, so it knows nothing of the outcomes. A position that the program does not describe has a mean of NaN.
    """
    if projection.model._takes_covariates:
        projection.require_known_at_the_close()
    scale = projection.model._panel.scale
    actual = projection.longer.observed.values[-projection.steps :]
    key_data = keys(seed, next(iter(projection.values.values())).shape[:2])

    def linear_at(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights on the process's observations, and the outcome that the real ones then give."""
        weights, outcome = _exposure(holdings, np.nan_to_num(rows), scale)
        if projection.is_direct:
            return weights, outcome - apply(weights, np.nan_to_num(rows - actual))
        observed, slopes = projection.linearised(rows)
        on_site = weights @ np.linalg.pinv(slopes)
        is_described = np.abs(on_site @ slopes - weights).sum(-1) <= 1e-6 * np.abs(weights).sum(-1)
        gap = apply(on_site, observed - projection.linearised(actual)[0])
        return on_site, np.where(is_described, outcome - gap, np.nan)

    def forecast(weights: np.ndarray, outcome: np.ndarray) -> Pooled:
        by_draw, observed, log_densities = projection.map(_predicted, key_data, weights)
        if projection.site.paths:
            require_explained(log_densities, table.dates[1:], projection.longer.source)
        return Pooled(by_draw, outcome - observed)

    at_the_outcome = linear_at(actual)
    scored = forecast(*at_the_outcome)
    if projection.is_direct and scale != "price":
        return scored, scored
    earlier = table.earlier_columns()
    unchanged = np.where(earlier == NO_COLUMN, np.nan, np.take_along_axis(table.log_prices[:-1], earlier, axis=1))
    unchanged = np.exp(unchanged) if scale == "price" else unchanged
    at_no_change = linear_at(np.where(np.isnan(unchanged + actual), actual, unchanged))
    return scored, scored if np.allclose(at_no_change[0], at_the_outcome[0]) else forecast(*at_no_change)


def _exposure(holdings: Holdings, rows: Float[np.ndarray, "step column"], scale: str) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of the positions' log returns in a panel's observations, and those returns, at these observations."""
    if scale == "log return":
        return holdings.before, np.asarray(apply(holdings.before, rows))
    if scale == "price":
        prices = np.where(rows > 0, rows, 1.0)
        return holdings.after / prices[:, None], np.asarray(apply(holdings.after, np.log(prices))) - holdings.cost
    weights = np.pad(holdings.after, ((0, 0), (0, 0), (rows.shape[1] - holdings.after.shape[2], 0)))
    return weights, np.asarray(apply(weights, rows)) - holdings.cost
