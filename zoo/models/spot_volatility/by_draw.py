"""Computations on one posterior draw, for `map_draws`."""

from typing import Any

import jax
import jax.numpy as jnp

from inference.arrays import PyTree
from inference.keys import wrap_key
from inference.process import Dates
from zoo.analysis.processes import Build
from zoo.models.spot_volatility.data import PATHS, SpotPanel
from zoo.models.spot_volatility.distribution import Prices
from zoo.models.spot_volatility.options import unit_calls
from zoo.models.spot_volatility.pseudo_observations import log_futures, pseudo_observations
from zoo.models.spot_volatility.settings import SpotSettings
from zoo.models.spot_volatility.short_rate import Yields, rate_path
from zoo.spec.simulation import sampled_trace
from zoo.spec.tracing import Values

Keyed = tuple[jax.Array, Values]
Contract = tuple[jax.Array, jax.Array, jax.Array]
"""The log strikes over the futures price, and the years to the option's and to the contract's expiry."""


def last_state(values: Values) -> tuple[jax.Array, jax.Array]:
    """The variance, which is zero in a model without that process, and the net yield."""
    variance = values["variance"][-1] if "variance" in values else jnp.zeros(())
    return variance, values["convenience_yield"][-1]


def parameters(model: SpotSettings[Any], key: jax.Array, panel: SpotPanel) -> Values:
    """A draw of the parameters from the prior."""
    trace = sampled_trace(model, wrap_key(key), {}, panel)
    return {name: trace.values[name] for name in trace.latent if name not in PATHS}


def _prices(build: Build, data: PyTree) -> Prices:
    if not isinstance(process := build(data)[0], Prices):
        raise NotImplementedError(f"That needs a process of the kind Prices, not {type(process).__name__}.")
    return process


def residuals(build: Build, data: PyTree, key: jax.Array) -> Values:
    """(3.18) and (4.16). Whether the day had a jump, and its size, are drawn given the paths."""
    prices = _prices(build, data)
    values = prices.values
    uniform_key, normal_key = jax.random.split(wrap_key(key))
    moments, mean = prices.expected_returns()
    returns = pseudo_observations(values, prices.panel, prices.rate).spot_returns(values["convenience_yield"])
    chance, in_variance = prices.jumps(jax.random.fold_in(normal_key, 1), returns)
    jumped = jax.random.uniform(uniform_key, mean.shape) < chance
    mean -= moments.spot_on_variance * in_variance
    jump_variance = values.get("jump_sd", 0.0) ** 2
    jump_mean = values.get("jump_mean", 0.0)
    gain = jump_variance / (jump_variance + moments.spot_rest)
    jump = jump_mean + gain * (returns - mean - jump_mean)
    jump += jnp.sqrt(gain * moments.spot_rest) * jax.random.normal(normal_key, mean.shape)
    diffusion = returns - moments.spot_mean - jump * jumped
    spot_sd = jnp.sqrt(moments.spot_on_yield**2 + moments.spot_on_variance**2 + moments.spot_rest)
    _, to_yield, to_variance = prices.shocks()
    found = {"spot": diffusion / spot_sd, "yield": to_yield, "jump": chance}
    return found | ({"variance": to_variance - jumped * in_variance} if "variance" in values else {})


def short_rate(model: SpotSettings[Any], values: Values, yields: Yields) -> jax.Array:
    return rate_path(values, yields)


def fitted_futures(build: Build, data: PyTree, key: jax.Array, dates: Dates | None = None) -> jax.Array:
    """The model's futures prices: along the draw's own path, or on some later dates at the filter's mean yield."""
    prices = _prices(build, data)
    panel = prices.panel
    path = prices.values["convenience_yield"]
    if dates is None:
        return jnp.exp(log_futures(prices.values, panel, prices.rate, panel.log_prices[:, 0], path)[0])
    particles = prices.particles_on(wrap_key(key), panel.quotes, dates, "terms")[1]
    panel = panel.leading_to(dates)
    path = jnp.append(0.0, particles.means.net_yield)
    return jnp.exp(log_futures(prices.values, panel, prices.rate, panel.log_prices[:, 0], path)[0][1:])


def calls(model: SpotSettings[Any], values: Values, contract: Contract) -> Values:
    """`unit_calls` on the last date, with their derivatives in the volatility √V and in the passing of time."""
    variance, net_yield = last_state(values)
    log_strikes, expiry, delivery = contract

    def price(volatility: jax.Array, passed: jax.Array) -> tuple[jax.Array, PyTree]:
        found = unit_calls(values, volatility**2, net_yield, log_strikes, expiry - passed, delivery - passed)
        return found[0], found

    (vega, theta), (call, first, second) = jax.jacfwd(price, (0, 1), has_aux=True)(jnp.sqrt(variance), 0.0)
    return {"call": call, "first": first, "second": second, "vega": vega, "theta": theta}
