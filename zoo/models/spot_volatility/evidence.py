"""What the prices say on each date, at given parameters: a return, and one noisy reading of the yield."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from zoo.models.spot_volatility.data import Arrays
from zoo.models.spot_volatility.equations import INITIAL_YIELD_SD, after_reading, futures_loadings, season
from zoo.spec.tracing import Values

_LEAST_INFORMATION = 1e-12


class Evidence(NamedTuple):
    returns: Any
    """From each date to the next: of the log spot, or of one log futures price less its A₀; both less their season."""
    reading: Any
    """The yield that best fits the day's futures."""
    noise: Any
    """The variance of that reading."""
    misfit: Any
    """The futures' log density, less that of the reading around the true yield."""
    slopes: Any = None
    """(T − 1, 2) where the returns are a contract's: its slope in the yield before and after each step."""

    def spot_returns(self, net_yield: Any) -> Any:
        """Of the log spot less its season, given the yield's path."""
        if self.slopes is None:
            return self.returns
        return self.returns - self.slopes[:, 1] * net_yield[1:] + self.slopes[:, 0] * net_yield[:-1]


def log_futures(values: Values, arrays: Arrays, rate: float, first: Any, net_yield: Any) -> tuple[Any, Any]:
    """(3.7) given the `first` column's log prices, and its slope in the yield."""
    intercept, slope = futures_loadings(values, rate, arrays.maturity)
    if arrays.front is not None:
        front_intercept, front_slope = futures_loadings(values, rate, arrays.front.maturity[:, None])
        intercept -= front_intercept
        slope -= front_slope
    seasons = season(values, arrays.time_of_year[:, 1:]) - season(values, arrays.time_of_year[:, :1])
    return first[:, None] + seasons + intercept + slope * net_yield[:, None], slope


def _errors(values: Values, arrays: Arrays, rate: float) -> tuple[Any, Any, Any]:
    """Which futures have a price, their errors at a yield of zero, and their slopes in the yield."""
    log_spot, seen = arrays.log_prices[:, 0], ~jnp.isnan(arrays.log_prices[:, 1:])
    at_zero, slope = log_futures(values, arrays, rate, log_spot, jnp.zeros_like(log_spot))
    return seen, seen * (jnp.nan_to_num(arrays.log_prices[:, 1:]) - at_zero), seen * slope


def long_run_yield(values: Values, arrays: Arrays, rate: float, prior_sd: float) -> tuple[Any, Any]:
    """The mean and sd of `yield_q` given the other parameters, from the curves' shapes. Log prices are linear in it."""
    seen, errors, slope = _errors(values | {"yield_q": 0.0}, arrays, rate)
    years = arrays.maturity if arrays.front is None else arrays.maturity - arrays.front.maturity[:, None]
    effect = seen * years + slope
    # What each day's own yield cannot stand in for.
    effect -= slope * ((slope * effect).sum(1) / ((slope**2).sum(1) + _LEAST_INFORMATION))[:, None]
    weight = arrays.live / values["sigma_e"] ** 2
    precision = (weight * (effect**2).sum(1)).sum() + prior_sd**-2
    return -(weight * (effect * errors).sum(1)).sum() / precision, precision**-0.5


def _returns(values: Values, arrays: Arrays, rate: float) -> tuple[Any, Any]:
    """`Evidence.returns` and `Evidence.slopes`.

    Across a roll the return is the new front's own. Where that had no quote the day before, (3.7) bridges the two.
    """
    if arrays.front is None:
        return jnp.diff(arrays.log_prices[:, 0] - season(values, arrays.time_of_year[:, 0])), None
    maturity = jnp.column_stack([arrays.front.maturity, arrays.maturity])
    held = arrays.front.held[:, None]

    def ends(table: Any) -> jax.Array:
        before = jnp.take_along_axis(table[:-1], held, axis=1)
        return jnp.column_stack([before, table[1:, 0]])

    intercepts, slopes = futures_loadings(values, rate, ends(maturity))
    levels = ends(arrays.log_prices) - season(values, ends(arrays.time_of_year)) - intercepts
    return levels[:, 1] - levels[:, 0], slopes


def evidence(values: Values, arrays: Arrays, rate: float) -> Evidence:
    seen, errors, slope = _errors(values, arrays, rate)
    information, explained, variance = (
        (slope**2).sum(1) + _LEAST_INFORMATION,
        (slope * errors).sum(1),
        values["sigma_e"] ** 2,
    )
    reading = explained / information
    squares = (errors**2).sum(1) - explained * reading
    misfit = -0.5 * (squares / variance + (seen.sum(1) - 1) * jnp.log(2 * jnp.pi * variance) + jnp.log(information))
    returns, slopes = _returns(values, arrays, rate)
    return Evidence(returns, reading, variance / information, arrays.live * misfit, slopes)


def rows(seen: Evidence, arrays: Arrays) -> jax.Array:
    """For each step: the return, the reading, its noise, the step, whether it is live, and any slopes."""
    live = jnp.broadcast_to(arrays.live, seen.reading.shape)
    columns = [seen.returns, seen.reading[1:], seen.noise[1:], arrays.step, live[1:]]
    return jnp.column_stack(columns if seen.slopes is None else [*columns, seen.slopes])


def shares_shock(values: Values, seen: Evidence) -> bool:
    """Whether the return moves with the yield's shock, as a futures price's always does."""
    return "yield_exposure" in values or seen.slopes is not None


def known_terms(seen: Evidence) -> jax.Array:
    """The part of each date's log likelihood that needs no particles."""
    return seen.misfit.at[0].add(after_reading(0.0, INITIAL_YIELD_SD**2, seen.reading[0], seen.noise[0])[2])
