"""The risk-neutral moments of a later futures price, from which options are priced.

The variance reverts at `variance_speed` + `eta_v`. A short rate stays at `last_rate`.
"""

import jax
import jax.numpy as jnp
import numpy as np

from zoo.models.spot_volatility.equations import (
    Array,
    covariance_with_yield,
    exposures,
    futures_loadings,
    has_gaussian_yield,
    has_jumps,
    has_variance_jumps,
    has_variance_process,
    positive,
    riccati,
)
from zoo.models.spot_volatility.short_rate import floored
from zoo.spec.tracing import Values

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def log_moment(
    values: Values, power: Array, variance: Array, net_yield: Array, expiry: Array, delivery: Array
) -> jax.Array:
    """log E^Q (F′/F)^power, for a futures price F now and F′ after `expiry` years; `delivery` is the contract's own."""
    constant = exposures(values)[2]
    if "rate_variance" in values:
        constant += (values["rate_exposure"] ** 2 + values["rate_variance"]) * floored(values["last_rate"])
    result = _convexity(power) * constant * expiry
    if has_gaussian_yield(values):
        result += _convexity(power) * _gaussian_variance(values, expiry, delivery)
    else:
        result += _from_square_root_yield(values, power, net_yield, expiry, delivery)
    if has_variance_process(values):
        slope, integral = _variance_loading(values, power, expiry)
        result += slope * variance + values["variance_speed"] * values["variance_mean"] * integral
    if has_jumps(values):
        result += _from_jumps(values, power, expiry)
    return result


def _convexity(power: Array) -> Array:
    return (power**2 - power) / 2


def _gaussian_variance(values: Values, expiry: Array, delivery: Array) -> Array:
    """Of the log futures price, from the yield and from the spot's shock of constant size."""
    shared, other, _ = exposures(values)
    kappa = values["kappa_q"]
    reach = values["yield_volatility"] / kappa

    def faded(speed: Array) -> Array:
        return -jnp.exp(-speed * (delivery - expiry)) * jnp.expm1(-speed * expiry) / speed

    lasting = shared - reach
    return (other + lasting**2) * expiry + 2 * lasting * reach * faded(kappa) + reach**2 * faded(2 * kappa)


def _from_square_root_yield(values: Values, power: Array, net_yield: Array, expiry: Array, delivery: Array) -> Array:
    theta = values["theta"]
    shared, other, _ = exposures(values)
    half_variance = values["yield_volatility"] ** 2 / (2 * theta)
    delta = positive(net_yield + theta - values["yield_q"])
    start = futures_loadings(values, 0.0, delivery - expiry)[1]

    def exponent(power: Array) -> Array:
        a0 = _convexity(power) * (shared**2 + other) / theta - power
        a1 = covariance_with_yield(values) * (power - 1) - values["kappa_q"]
        slope, integral = riccati(a0, a1, half_variance, power * start, expiry)
        return slope * delta + values["kappa_q"] * theta * integral

    return exponent(power) - power * exponent(1.0)


def _variance_loading(values: Values, power: Array, years: Array) -> tuple[Array, Array]:
    speed = values["variance_speed"] + values.get("eta_v", 0.0)
    pull = values["rho"] * values["xi"] * power - speed
    return riccati(_convexity(power), pull, values["xi"] ** 2 / 2, 0.0, years)


def _from_jumps(values: Values, power: Array, expiry: Array) -> Array:
    def gain(power: Array) -> Array:
        return jnp.expm1(power * values["jump_mean"] + (power * values["jump_sd"]) ** 2 / 2)

    expected = gain(power)
    if has_variance_jumps(values):
        slopes = _variance_loading(values, jnp.asarray(power)[..., None], expiry * (1 + _NODES) / 2)[0]
        expected = (1 + expected) * (_WEIGHTS / 2 / (1 - values["variance_jump"] * slopes)).sum(-1) - 1
    return values["jump_rate"] * expiry * (expected - power * gain(1.0))
