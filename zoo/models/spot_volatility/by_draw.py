"""Computations on one posterior draw, for `map_draws`."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from inference.arrays import PyTree
from inference.keys import wrap_key
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.data import PATHS, SpotPanel
from zoo.models.spot_volatility.distribution import Prices, VariancePath, YieldPath
from zoo.models.spot_volatility.options import unit_calls
from zoo.models.spot_volatility.pseudo_observations import known_terms, log_futures, pseudo_observations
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


def residuals(model: SpotSettings[Any], draw: Keyed, panel: SpotPanel) -> Values:
    """(3.18) and (4.16). Whether the day had a jump, and its size, are drawn given the paths."""
    key, drawn = draw
    prices = model._distribution("log_price", Prices, drawn, panel)
    values = prices.values
    uniform_key, normal_key = jax.random.split(wrap_key(key))
    moments, mean = prices.expected_returns()
    returns = pseudo_observations(values, panel, prices.rate).spot_returns(values["convenience_yield"])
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


def fitted_futures(model: SpotSettings[Any], values: Values, panel: SpotPanel) -> jax.Array:
    return jnp.exp(log_futures(values, panel, model.rate, panel.log_prices[:, 0], values["convenience_yield"])[0])


@dataclass(frozen=True)
class Filter:
    """The particle filter at one draw: over the whole sample, or onward from the draw's last state."""

    count: int
    onward: bool

    def __call__(self, model: SpotSettings[Any], draw: Keyed, panel: SpotPanel) -> Values:
        key, values = draw
        seen = pseudo_observations(values, panel, model.rate)
        particles = filters.particle_model(values, seen, last_state(values) if self.onward else None)
        result = filters.run(wrap_key(key), particles, seen, panel, self.count, "terms")
        return {
            "terms": known_terms(seen).at[1:].add(result.terms),
            "variance": result.means.variance,
            "convenience_yield": result.means.net_yield,
            "collapsed_at": result.collapsed_at,
        }


def future(model: SpotSettings[Any], draw: Keyed, panel: SpotPanel) -> jax.Array:
    """Prices on the panel's dates, the first of which is the sample's last. The program gives the distributions."""
    key, drawn = draw
    yield_key, variance_key, price_key = jax.random.split(wrap_key(key), 3)
    variance, net_yield = last_state(drawn)
    values = {name: value for name, value in drawn.items() if name not in PATHS}
    yield_path = model._distribution("convenience_yield", YieldPath, values, panel)
    values["convenience_yield"] = yield_path.draw_from(yield_key, net_yield)
    if "variance" in drawn:
        variance_path = model._distribution("variance", VariancePath, values, panel)
        values["variance"] = variance_path.draw_from(variance_key, variance)
    return jnp.exp(model._distribution("log_price", Prices, values, panel).draw_onward(price_key))


def calls(model: SpotSettings[Any], values: Values, contract: Contract) -> Values:
    """`unit_calls` on the last date, with their derivatives in the volatility √V and in the passing of time."""
    variance, net_yield = last_state(values)
    log_strikes, expiry, delivery = contract

    def price(volatility: jax.Array, passed: jax.Array) -> tuple[jax.Array, PyTree]:
        found = unit_calls(values, volatility**2, net_yield, log_strikes, expiry - passed, delivery - passed)
        return found[0], found

    (vega, theta), (call, first, second) = jax.jacfwd(price, (0, 1), has_aux=True)(jnp.sqrt(variance), 0.0)
    return {"call": call, "first": first, "second": second, "vega": vega, "theta": theta}
