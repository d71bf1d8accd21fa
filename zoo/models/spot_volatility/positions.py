"""The forecast of positions one day ahead, from the particle filter's states."""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.arrays import Array, Scalar
from inference.predictive import Mixture
from inference.process import Weights
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import euler_moments, for_contract, has_jumps
from zoo.models.spot_volatility.pseudo_observations import log_futures, pseudo_observations
from zoo.models.spot_volatility.short_rate import carry_loadings, rate_shocks, spot_on_rate
from zoo.spec.tracing import Values


def one_day(values: Values, panel: SpotPanel, rate: Scalar, states: filters.State, weights: Weights) -> Mixture:
    """A normal for each particle, with and without a jump. The panel begins on the day before the first forecast."""
    seen = pseudo_observations(values, panel, rate)
    variance, net_yield = (part[:, None] for part in states)
    if seen.rate_variance is not None:
        variance += seen.rate_variance[:, None, None]
    moments = euler_moments(values, variance, net_yield, panel.step[:, None, None])  # (4.7)
    if seen.slopes is not None:
        moments = for_contract(moments, net_yield, seen.slopes[:, None, None])

    # The first column before its return, and the futures over it at a yield of zero: both known the day before.
    unmoved = panel.log_prices[:, 0] - jnp.append(0.0, seen.returns)
    futures, slopes = log_futures(values, panel, rate, unmoved, jnp.zeros_like(unmoved))
    level = (weights * jnp.column_stack([unmoved, futures])[1:, None]).sum(-1, keepdims=True)
    on_return = weights.sum(-1, keepdims=True)
    on_yield = (weights[..., 1:] * slopes[1:, None]).sum(-1, keepdims=True)
    mean = level + on_return * moments.spot_mean + on_yield * moments.yield_mean
    spread = (on_return * moments.spot_on_yield + on_yield * moments.yield_sd) ** 2
    spread += on_return**2 * (moments.spot_on_variance**2 + moments.spot_rest)
    spread += values["sigma_e"] ** 2 * (weights[..., 1:] ** 2).sum(-1, keepdims=True)
    if panel.yields is not None:
        # The level has seen the day's own move in the rate, which a forecast must not.
        surprise, sd = (part[:, None, None] for part in rate_shocks(values, panel.yields, panel.step))
        through_carry = (weights * _rate_slopes(values, panel)[1:, None]).sum(-1, keepdims=True)
        on_rate = on_return * spot_on_rate(values) + through_carry
        mean -= on_rate * surprise
        spread += (on_rate * sd) ** 2
    calm = Mixture(*jnp.broadcast_arrays(1 / mean.shape[-1], mean, spread))
    return _with_jumps(calm, values, on_return, moments.jump_chance)


def _rate_slopes(values: Values, panel: SpotPanel) -> Float[jax.Array, "date column"]:
    first = jnp.zeros(len(panel.maturity)) if panel.front is None else panel.front.maturity
    return carry_loadings(values, jnp.column_stack([first, panel.maturity]))[1]


def _with_jumps(calm: Mixture, values: Values, exposure: Array, chance: Array) -> Mixture:
    if not has_jumps(values):
        return calm
    return Mixture(
        jnp.concatenate([calm.weight * (1 - chance), calm.weight * chance], axis=-1),
        jnp.concatenate([calm.mean, calm.mean + exposure * values["jump_mean"]], axis=-1),
        jnp.concatenate([calm.variance, calm.variance + (exposure * values["jump_sd"]) ** 2], axis=-1),
    )
