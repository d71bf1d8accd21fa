"""The particle filter of the spot models."""

from typing import Any

import jax
import jax.numpy as jnp

from inference import ParticleModel, Particles, particle_filter
from inference.particles.uniforms import on_circle, quick_uniforms
from zoo.models.spot_volatility.data import Arrays
from zoo.models.spot_volatility.equations import (
    INITIAL_YIELD_SD,
    after_reading,
    after_return,
    day,
    for_contract,
    positive,
    variance_shock,
    with_jump,
)
from zoo.models.spot_volatility.evidence import Evidence, rows, shares_shock
from zoo.models.spot_volatility.foresight import Foresight
from zoo.models.spot_volatility.paths import first_variance
from zoo.spec.tracing import Values


def _shocks(key: jax.Array, count: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Two standard normals and a uniform for each particle, in opposite pairs, by Box-Muller."""
    # Without the barriers, XLA computes the numbers afresh in each expression that uses them.
    radius, turn, uniform = jax.lax.optimization_barrier(quick_uniforms(key, (3, (count + 1) // 2)))
    radius, (cosine, sine) = jnp.sqrt(-2 * jnp.log(radius)), on_circle(turn)
    first, second = jax.lax.optimization_barrier((radius * cosine, radius * sine))
    return (
        jnp.append(first, -first)[:count],
        jnp.append(second, -second)[:count],
        jnp.append(uniform, 1 - uniform)[:count],
    )


def particle_model(
    values: Values, seen: Evidence, start: tuple[Any, Any] | None = None, ahead: Foresight | None = None
) -> ParticleModel:
    """A guided filter on (variance, yield), for the dates after the first. It replaces section 3.6's.

    The futures pin the yield so tightly that it must be drawn given them, and given the return where the two share a
    shock. Jumps are summed out of the weights.
    """

    def initial(key: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
        if start is not None:
            return jnp.full(count, start[0]), jnp.full(count, start[1])
        to_variance, to_yield, _ = _shocks(key, count)
        mean, variance, _ = after_reading(0.0, INITIAL_YIELD_SD**2, seen.reading[0], seen.noise[0])
        net_yield = mean + jnp.sqrt(variance) * to_yield
        return first_variance(values, to_variance) if "xi" in values else jnp.zeros(count), net_yield

    def propose(key: jax.Array, previous: Any, row: jax.Array, t: jax.Array) -> tuple[Any, jax.Array]:
        now = day(values, previous[0], previous[1], row[3])
        if seen.slopes is not None:
            now = for_contract(now, previous[1], row[5:])
        to_variance, to_yield, uniform = _shocks(key, len(previous[0]))
        mean, variance, weight = after_reading(now.yield_mean, now.yield_sd**2, row[1], row[2])
        error, rest, slope = row[0] - now.spot_mean, now.spot_on_variance**2 + now.spot_rest, 0.0
        if shares_shock(values, seen):
            slope = now.spot_on_yield / now.yield_sd
            error -= slope * (mean - now.yield_mean)
        density, chance = with_jump(values, error, rest + slope**2 * variance, now.jump_chance)
        jumped, net_yield = (uniform < chance).astype(float), mean + jnp.sqrt(variance) * to_yield
        if shares_shock(values, seen):
            jump = jumped * values.get("jump_mean", 0.0), jumped * values.get("jump_sd", 0.0) ** 2
            centre, variance = after_return(mean, variance, slope, error - jump[0], rest + jump[1])
            net_yield = centre + jnp.sqrt(variance) * to_yield
            error -= slope * (net_yield - mean)
        if "xi" not in values:
            return (previous[0], net_yield), row[4] * (weight + density)
        mean, variance = variance_shock(values, now, error, jumped)
        sd, weight, volatility, shift = jnp.sqrt(variance), row[4] * (weight + density), jnp.sqrt(previous[0]), 0.0
        if ahead is not None:
            reach = values["xi"] * jnp.sqrt(row[3]) / 2 * sd
            shift = reach * ahead.gradient(t + 1, volatility) / (1 + ahead.precision[t + 1] * reach**2)
        variance = positive(now.variance_mean + now.variance_sd * (mean + sd * (to_variance + shift)))
        if ahead is not None:
            weight += ahead.log_density(t + 1, jnp.sqrt(variance)) - ahead.log_density(t, volatility)
            weight -= shift * (to_variance + shift / 2)
        return (variance, net_yield), weight

    return ParticleModel(initial, propose=propose)


def run(key: jax.Array, model: ParticleModel, seen: Evidence, arrays: Arrays, count: int, keep: str) -> Particles:
    return particle_filter(key, model, rows(seen, arrays), count, keep=keep)
