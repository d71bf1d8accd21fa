"""What the prices say on each date, at given parameters: a return, and one noisy reading of the yield."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from zoo.core.model import Values
from zoo.models.spot_volatility.data import Arrays
from zoo.models.spot_volatility.equations import INITIAL_YIELD_SD, after_reading, futures_loadings, season

_LEAST_INFORMATION = 1e-12


class Evidence(NamedTuple):
    returns: Any
    """Of the log spot less its season, from each date to the next."""
    reading: Any
    """The yield that best fits the day's futures."""
    noise: Any
    """The variance of that reading."""
    misfit: Any
    """The futures' log density, less that of the reading around the true yield."""


def log_futures(values: Values, arrays: Arrays, rate: float, log_spot: Any, net_yield: Any) -> tuple[Any, Any]:
    """(3.7), and its slope in the yield."""
    intercept, slope = futures_loadings(values, rate, arrays.maturity)
    seasons = season(values, arrays.time_of_year[:, 1:]) - season(values, arrays.time_of_year[:, :1])
    return log_spot[:, None] + seasons + intercept + slope * net_yield[:, None], slope


def _errors(values: Values, arrays: Arrays, rate: float) -> tuple[Any, Any, Any]:
    """Which futures have a price, their errors at a yield of zero, and their slopes in the yield."""
    log_spot, seen = arrays.log_prices[:, 0], ~jnp.isnan(arrays.log_prices[:, 1:])
    at_zero, slope = log_futures(values, arrays, rate, log_spot, jnp.zeros_like(log_spot))
    return seen, seen * (jnp.nan_to_num(arrays.log_prices[:, 1:]) - at_zero), seen * slope


def long_run_yield(values: Values, arrays: Arrays, rate: float, prior_sd: float) -> tuple[Any, Any]:
    """The mean and sd of `yield_q` given the other parameters, from the curves' shapes. Log prices are linear in it."""
    seen, errors, slope = _errors(values | {"yield_q": 0.0}, arrays, rate)
    effect = seen * arrays.maturity + slope
    # What each day's own yield cannot stand in for.
    effect -= slope * ((slope * effect).sum(1) / ((slope**2).sum(1) + _LEAST_INFORMATION))[:, None]
    weight = arrays.live / values["sigma_e"] ** 2
    precision = (weight * (effect**2).sum(1)).sum() + prior_sd**-2
    return -(weight * (effect * errors).sum(1)).sum() / precision, precision**-0.5


def evidence(values: Values, arrays: Arrays, rate: float) -> Evidence:
    log_spot, (seen, errors, slope) = arrays.log_prices[:, 0], _errors(values, arrays, rate)
    information, explained, variance = (
        (slope**2).sum(1) + _LEAST_INFORMATION,
        (slope * errors).sum(1),
        values["sigma_e"] ** 2,
    )
    reading = explained / information
    squares = (errors**2).sum(1) - explained * reading
    misfit = -0.5 * (squares / variance + (seen.sum(1) - 1) * jnp.log(2 * jnp.pi * variance) + jnp.log(information))
    return Evidence(
        jnp.diff(log_spot - season(values, arrays.time_of_year[:, 0])),
        reading,
        variance / information,
        arrays.live * misfit,
    )


def rows(seen: Evidence, arrays: Arrays) -> jax.Array:
    live = jnp.broadcast_to(arrays.live, seen.reading.shape)
    return jnp.column_stack([seen.returns, seen.reading[1:], seen.noise[1:], arrays.step, live[1:]])


def known_terms(seen: Evidence) -> jax.Array:
    """The part of each date's log likelihood that needs no particles."""
    return seen.misfit.at[0].add(after_reading(0.0, INITIAL_YIELD_SD**2, seen.reading[0], seen.noise[0])[2])
