"""The square-root short rate of (1.7) and (1.9). The shortest yield is exact, so it gives the rate's path.

All that the rate adds to prices and returns is therefore known at given parameters, and the filters need no state
for it.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Float

from inference.arrays import Array, Scalar
from zoo.spec.tracing import Values

_FLOOR = 0.0005
"""The rate's variance stays smoothly above zero, where the rate itself falls below about this."""
_TERMS = 9
_DOUBLINGS = 3


class Yields(NamedTuple):
    quotes: Float[Array, "date tenor"]
    """As fractions, the shortest first."""
    years: Float[Array, " tenor"]


def has_short_rate(values: Values) -> bool:
    return "rate_speed" in values


def floored(rate: Array) -> jax.Array:
    return (rate + jnp.sqrt(rate**2 + 4 * _FLOOR**2)) / 2


def _hyperbolic(square: Array) -> tuple[jax.Array, jax.Array]:
    """cosh(x) and sinh(x)/x from x², which may be negative: their series at a fraction of x, then doubled."""
    small = jnp.asarray(square) / 4**_DOUBLINGS
    cosh = jnp.zeros_like(small)
    ratio = jnp.zeros_like(small)
    for power in reversed(range(_TERMS)):
        cosh = cosh * small + 1 / math.factorial(2 * power)
        ratio = ratio * small + 1 / math.factorial(2 * power + 1)
    for _ in range(_DOUBLINGS):
        ratio = ratio * cosh
        cosh = 2 * cosh**2 - 1
    return cosh, ratio


def _log_expectation(values: Values, sign: int, speed: Scalar, years: Array) -> tuple[jax.Array, jax.Array]:
    """The intercept and the slope of log E exp(sign ∫r) in r. The slope solves b′ = sign − speed b + σ²b²/2."""
    variance = values["rate_volatility"] ** 2
    cosh, ratio = _hyperbolic((speed**2 - 2 * sign * variance) * years**2 / 4)
    denominator = cosh + speed * years * ratio / 2
    integral = (speed * years - 2 * jnp.log(denominator)) / variance
    return values["rate_speed"] * values["rate_mean"] * integral, sign * years * ratio / denominator


def carry_loadings(values: Values, years: Array) -> tuple[jax.Array, jax.Array]:
    """What interest adds to a log futures price, as an intercept and a slope in the short rate."""
    speed = values["rate_speed"] - values.get("rate_exposure", 0.0) * values["rate_volatility"]
    return _log_expectation(values, 1, speed, years)


def yield_loadings(values: Values, years: Array) -> tuple[jax.Array, jax.Array]:
    """Those of a zero-coupon yield (Cox, Ingersoll and Ross, 1985)."""
    intercept, slope = _log_expectation(values, -1, values["rate_speed"], years)
    return -intercept / years, -slope / years


def rate_path(values: Values, yields: Yields) -> Float[jax.Array, " date"]:
    intercept, slope = yield_loadings(values, yields.years[0])
    return (yields.quotes[:, 0] - intercept) / slope


def yield_errors(values: Values, yields: Yields) -> Float[jax.Array, "date tenor-1"]:
    intercept, slope = yield_loadings(values, yields.years[1:])
    return yields.quotes[:, 1:] - intercept - slope * rate_path(values, yields)[:, None]


def rate_step(values: Values, rate: Array, step: Array) -> tuple[jax.Array, jax.Array]:
    """The next rate's mean and sd: an Euler step of (1.8)."""
    drift = values["rate_speed"] * (values["rate_mean"] - rate) + values["eta_rate"] * rate
    return rate + drift * step, values["rate_volatility"] * jnp.sqrt(floored(rate) * step)


def rate_shocks(values: Values, yields: Yields, step: Array) -> tuple[jax.Array, jax.Array]:
    """Each step's surprise in the rate, and its sd."""
    path = rate_path(values, yields)
    mean, sd = rate_step(values, path[:-1], step)
    return path[1:] - mean, sd


def spot_on_rate(values: Values) -> Scalar:
    """The log spot's response to a surprise in the rate."""
    return values.get("rate_exposure", 0.0) / values["rate_volatility"]


def returns_from_rate(values: Values, yields: Yields, step: Array) -> Float[jax.Array, " date-1"]:
    """Interest, and the spot's share in the rate's shock, less that share's convexity."""
    surprise, sd = rate_shocks(values, yields, step)
    exposure = spot_on_rate(values)
    return rate_path(values, yields)[:-1] * step + exposure * surprise - (exposure * sd) ** 2 / 2


def variance_from_rate(values: Values, yields: Yields | None) -> Float[jax.Array, " date-1"] | None:
    """v_xr r of (1.7), at the start of each step, if the model has it."""
    if yields is None or "rate_variance" not in values:
        return None
    return values["rate_variance"] * floored(rate_path(values, yields)[:-1])


def yield_terms(values: Values, yields: Yields, step: Array) -> Float[jax.Array, " date"]:
    """Each date's log density of the yields. The first date's shortest one is given."""
    surprise, sd = rate_shocks(values, yields, step)
    moves = norm.logpdf(surprise, 0.0, sd) - jnp.log(yield_loadings(values, yields.years[0])[1])
    return jnp.append(0.0, moves) + norm.logpdf(yield_errors(values, yields), 0.0, values["sigma_y"]).sum(1)


def draw_yields(key: jax.Array, values: Values, yields: Yields, step: Array) -> Yields:
    """On the same dates, from the first one's shortest yield."""
    noise = jax.random.normal(key, yields.quotes.shape)

    def advance(rate: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        mean, sd = rate_step(values, rate, row[0])
        return mean + sd * row[1], rate

    last, earlier = jax.lax.scan(advance, rate_path(values, yields)[0], (jnp.asarray(step), noise[1:, 0]))
    intercept, slope = yield_loadings(values, yields.years)
    errors = values["sigma_y"] * noise * (np.arange(len(yields.years)) > 0)
    return yields._replace(quotes=intercept + slope * jnp.append(earlier, last)[:, None] + errors)
