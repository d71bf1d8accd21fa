"""The forecast of positions one day ahead, from the particle filter's states."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.arrays import Array
from inference.keys import wrap_key
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.by_draw import Keyed, last_state
from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import euler_moments, for_contract, has_jumps
from zoo.models.spot_volatility.pseudo_observations import log_futures, pseudo_observations
from zoo.models.spot_volatility.settings import SpotSettings
from zoo.models.spot_volatility.short_rate import carry_loadings, rate_shocks, spot_on_rate
from zoo.risk.predictive import Components
from zoo.spec.tracing import Values

_KEPT = 8
"""Particles of each draw that stand for a date's state."""


@dataclass(frozen=True)
class OneDay:
    """For a panel whose first date is the sample's last. It also gives the date of any collapse of the filter."""

    particles: int

    def __call__(
        self, model: SpotSettings[Any], draw: Keyed, inputs: tuple[SpotPanel, Float[Array, "step position column"]]
    ) -> tuple[Components, jax.Array]:
        key, values = draw
        panel, weights = inputs
        seen = pseudo_observations(values, panel, model.rate)
        start = last_state(values)
        filter_key, choice_key = jax.random.split(wrap_key(key))
        result = filters.run(
            filter_key, filters.particle_model(values, seen, start), seen, panel, self.particles, "history"
        )
        assert result.history is not None
        places = (jax.random.uniform(choice_key) + np.arange(_KEPT)) / _KEPT
        totals = jnp.cumsum(jnp.exp(result.history.log_weights[:-1]), axis=1)
        chosen = jnp.minimum((totals[:, None] < places[:, None]).sum(-1), self.particles - 1)
        variance, net_yield = (
            jnp.vstack([jnp.full(_KEPT, first), jnp.take_along_axis(later[:-1], chosen, axis=1)])[:, None]
            for first, later in zip(start, result.history.states, strict=True)
        )
        if seen.rate_variance is not None:
            variance += seen.rate_variance[:, None, None]
        moments = euler_moments(values, variance, net_yield, panel.step[:, None, None])  # (4.7)
        if seen.slopes is not None:
            moments = for_contract(moments, net_yield, seen.slopes[:, None, None])

        # The first column before its return, and the futures over it at a yield of zero: both known the day before.
        unmoved = panel.log_prices[:, 0] - jnp.append(0.0, seen.returns)
        futures, slopes = log_futures(values, panel, model.rate, unmoved, jnp.zeros_like(unmoved))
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
        calm = Components(jnp.ones((len(weights), _KEPT)), mean, spread)
        return _with_jumps(calm, values, on_return, moments.jump_chance), result.collapsed_at


def _rate_slopes(values: Values, panel: SpotPanel) -> Float[jax.Array, "date column"]:
    first = jnp.zeros(len(panel.maturity)) if panel.front is None else panel.front.maturity
    return carry_loadings(values, jnp.column_stack([first, panel.maturity]))[1]


def _with_jumps(calm: Components, values: Values, exposure: Array, chance: Array) -> Components:
    if not has_jumps(values):
        return calm
    chance = chance[:, 0]
    return Components(
        jnp.concatenate([calm.weight * (1 - chance), calm.weight * chance], axis=-1),
        jnp.concatenate([calm.mean, calm.mean + exposure * values["jump_mean"]], axis=-1),
        jnp.concatenate([calm.variance, calm.variance + (exposure * values["jump_sd"]) ** 2], axis=-1),
    )
