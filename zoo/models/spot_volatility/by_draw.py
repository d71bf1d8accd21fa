"""Computations on one posterior draw, for `map_draws`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from inference.keys import wrap_key
from zoo.models.spot_volatility import filters, paths
from zoo.models.spot_volatility.data import Arrays
from zoo.models.spot_volatility.equations import with_jump
from zoo.models.spot_volatility.evidence import evidence, known_terms, log_futures
from zoo.models.spot_volatility.options import unit_calls
from zoo.spec.tracing import Values

if TYPE_CHECKING:
    from zoo.models.spot_volatility.base import SpotModel

Keyed = tuple[jax.Array, Values]


def last_state(values: Values) -> tuple[Any, Any]:
    return values["variance"][-1] if "variance" in values else jnp.zeros(()), values["convenience_yield"][-1]


def parameters(model: "SpotModel", key: jax.Array, arrays: Arrays) -> Values:
    """A draw of the parameters from the prior."""
    keys = iter(jax.random.split(wrap_key(key), len(model._quantities())))
    return model._prior(
        lambda name, default, chart=None: model._chosen(name, default).sample(next(keys)), arrays._replace(paths=None)
    )


def residuals(model: "SpotModel", draw: Keyed, arrays: Arrays) -> Values:
    """(3.18) and (4.16). Whether the day had a jump, and its size, are drawn given the paths."""
    values, (uniform_key, normal_key) = draw[1], jax.random.split(wrap_key(draw[0]))
    (now, mean), returns = (
        model._likelihood(values, arrays).expected_returns(),
        evidence(values, arrays, model.rate).spot_returns(values["convenience_yield"]),
    )
    chance = with_jump(values, returns - mean, now.spot_rest, now.jump_chance)[1]
    size, jump_mean = values.get("jump_sd", 0.0) ** 2, values.get("jump_mean", 0.0)
    gain = size / (size + now.spot_rest)
    jump = (
        jump_mean
        + gain * (returns - mean - jump_mean)
        + jnp.sqrt(gain * now.spot_rest) * jax.random.normal(normal_key, mean.shape)
    )
    diffusion = returns - now.spot_mean - jump * (jax.random.uniform(uniform_key, mean.shape) < chance)
    _, to_yield, to_variance = paths.shocks(values, arrays)
    found = {
        "spot": diffusion / jnp.sqrt(now.spot_on_yield**2 + now.spot_on_variance**2 + now.spot_rest),
        "yield": to_yield,
    }
    return found | ({"variance": to_variance} if "variance" in values else {}) | {"jump": chance}


def fitted_futures(model: "SpotModel", values: Values, arrays: Arrays) -> jax.Array:
    return jnp.exp(log_futures(values, arrays, model.rate, arrays.log_prices[:, 0], values["convenience_yield"])[0])


@dataclass(frozen=True)
class Filter:
    """The particle filter at one draw: over the whole sample, or onward from the draw's last state."""

    count: int
    onward: bool

    def __call__(self, model: "SpotModel", draw: Keyed, arrays: Arrays) -> Values:
        values, seen = draw[1], evidence(draw[1], arrays, model.rate)
        particles = filters.particle_model(values, seen, last_state(values) if self.onward else None)
        result = filters.run(wrap_key(draw[0]), particles, seen, arrays, self.count, "terms")
        terms = known_terms(seen).at[1:].add(result.terms)
        return {
            "terms": terms,
            "variance": result.means[0],
            "convenience_yield": result.means[1],
            "collapsed_at": result.collapsed_at,
        }


def future(model: "SpotModel", draw: Keyed, arrays: Arrays) -> jax.Array:
    """Prices on the dates of `arrays`, the first of which is the sample's last."""
    values, keys, shape = dict(draw[1]), jax.random.split(wrap_key(draw[0]), 3), arrays.log_prices.shape[:1]
    variance, net_yield = last_state(values)
    values["convenience_yield"] = paths.YieldPath(values, arrays, shape)._draw(keys[0], net_yield)
    if "variance" in values:
        values["variance"] = paths.VariancePath(values, arrays, shape)._draw(keys[1], variance)
    return jnp.exp(model._likelihood(values, arrays)._draw(keys[2], onward=True))


def calls(model: "SpotModel", values: Values, contract: tuple[Any, Any, Any]) -> Values:
    """`unit_calls` on the last date, with their derivatives in the volatility √V and in the passing of time."""
    (variance, net_yield), (log_strikes, expiry, delivery) = last_state(values), contract

    def price(volatility: jax.Array, passed: jax.Array) -> tuple[jax.Array, Any]:
        found = unit_calls(values, volatility**2, net_yield, log_strikes, expiry - passed, delivery - passed)
        return found[0], found

    (vega, theta), (call, first, second) = jax.jacfwd(price, (0, 1), has_aux=True)(jnp.sqrt(variance), 0.0)
    return {"call": call, "first": first, "second": second, "vega": vega, "theta": theta}


def calls_by_premium(model: "SpotModel", values: Values, inputs: tuple[Any, Any]) -> jax.Array:
    """`unit_calls` on the last date, for each η_V of a grid."""
    grid, contract = inputs
    return jax.vmap(lambda eta: unit_calls(values | {"eta_v": eta}, *last_state(values), *contract)[0])(grid)
