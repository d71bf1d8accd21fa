"""The particle filter of the spot models."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference import ParticleModel, Particles, particle_filter
from inference.arrays import Scalar
from inference.particles.uniforms import on_circle, quick_uniforms
from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import (
    INITIAL_LOG_VARIANCE_SD,
    after_return,
    has_variance_jumps,
    has_variance_process,
    positive,
    variance_shock,
)
from zoo.models.spot_volatility.paths import first_variance
from zoo.models.spot_volatility.prediction import predicted
from zoo.models.spot_volatility.pseudo_observations import PseudoObservations, Step, shares_shock, steps
from zoo.models.spot_volatility.twisting import Twist
from zoo.spec.tracing import Values


class State(NamedTuple):
    variance: Float[jax.Array, " particle"]
    net_yield: Float[jax.Array, " particle"]


def _shocks(key: jax.Array, count: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Two standard normals and a uniform for each particle, in opposite pairs, by Box-Muller."""
    # Without the barriers, XLA computes the numbers afresh in each expression that uses them.
    for_radius, turn, uniform = jax.lax.optimization_barrier(quick_uniforms(key, (3, (count + 1) // 2)))
    radius = jnp.sqrt(-2 * jnp.log(for_radius))
    cosine, sine = on_circle(turn)
    first, second = jax.lax.optimization_barrier((radius * cosine, radius * sine))
    return (
        jnp.append(first, -first)[:count],
        jnp.append(second, -second)[:count],
        jnp.append(uniform, 1 - uniform)[:count],
    )


def particle_model(
    values: Values,
    seen: PseudoObservations,
    start: tuple[Scalar, Scalar] | None = None,
    twist: Twist | None = None,
) -> ParticleModel:
    """A guided filter for the dates after the first, from any known `start`. It replaces section 3.6's.

    The futures pin the yield so tightly that it must be drawn given them, and given the return where the two share a
    shock. Jumps are summed out of the weights.
    """

    in_variance, in_yield = twist or (None, None)
    first_mean, first_spread, _ = seen.first_yield()
    if in_yield is not None:
        first_mean, first_spread, first_log_integral = in_yield.at(0).tilted(first_mean, first_spread)
    first_shift, first_scale = (0.0, 1.0) if in_variance is None else in_variance.at(0).first_shock(values)

    def first_log_ratio(variance: jax.Array) -> jax.Array:
        """Of the first variance's prior to its proposal."""
        shock = (jnp.log(variance) - jnp.log(values["variance_mean"])) / INITIAL_LOG_VARIANCE_SD
        return (((shock - first_shift) / first_scale) ** 2 - shock**2) / 2 + jnp.log(first_scale)

    def initial(key: jax.Array, count: int) -> State:
        if start is not None:
            return State(jnp.full(count, start[0]), jnp.full(count, start[1]))
        to_variance, to_yield, _ = _shocks(key, count)
        shock = first_shift + first_scale * to_variance
        variance = first_variance(values, shock) if has_variance_process(values) else jnp.zeros(count)
        return State(variance, first_mean + jnp.sqrt(first_spread) * to_yield)

    def propose(key: jax.Array, previous: State, row: jax.Array, t: jax.Array) -> tuple[State, jax.Array]:
        step = Step.of(row)
        ahead = None if in_yield is None else in_yield.at(t + 1)
        day = predicted(values, seen, previous.variance, previous.net_yield, step, ahead)
        log_weight = day.log_density
        if in_yield is not None:
            log_weight += (t == 0) * first_log_integral - in_yield.at(t).log_density(previous.net_yield)

        to_variance, to_yield, uniform = _shocks(key, len(previous.variance))
        chance = day.jump_chance
        if has_variance_jumps(values) and in_variance is not None:
            gain = in_variance.at(t + 1).jump_gain(values, previous.variance)
            total = 1 + chance * (gain - 1)
            chance = chance * gain / total
            log_weight += jnp.log(total / jnp.where(uniform < chance, gain, 1.0))
        jumped = (uniform < chance).astype(float)
        mean = day.yield_mean
        spread = day.yield_variance
        if shares_shock(values, seen):
            diffusion = day.return_error - jumped * values.get("jump_mean", 0.0)
            rest = day.return_variance + jumped * values.get("jump_sd", 0.0) ** 2
            mean, spread = after_return(mean, spread, day.return_slope, diffusion, rest)
        net_yield = mean + jnp.sqrt(spread) * to_yield
        if not has_variance_process(values):
            return State(previous.variance, net_yield), log_weight

        error = day.return_error - day.return_slope * (net_yield - day.yield_mean)
        shock_mean, shock_variance = variance_shock(values, day.moments, error, jumped)
        mean = day.moments.variance_mean + day.moments.variance_sd * shock_mean
        sd = day.moments.variance_sd * jnp.sqrt(shock_variance)
        level = previous.variance
        if has_variance_jumps(values):
            # Below the chance the uniform number is uniform again, and gives the exponential size.
            size = -values["variance_jump"] * jnp.log(jnp.where(uniform < chance, uniform / chance, 1.0))
            level += size
            mean += size
        if in_variance is None:
            return State(positive(mean + sd * to_variance), net_yield), log_weight

        later = in_variance.at(t + 1)
        shift, scale = later.steering(level, mean, sd)
        shock = shift + scale * to_variance
        variance = positive(mean + sd * shock)
        log_weight += later.log_density(variance) + (to_variance**2 - shock**2) / 2 + jnp.log(scale)
        earlier = in_variance.at(t).log_density(previous.variance)
        return State(variance, net_yield), log_weight + jnp.where(t == 0, first_log_ratio(previous.variance), -earlier)

    return ParticleModel(initial, propose=propose)


def run(
    key: jax.Array, model: ParticleModel, seen: PseudoObservations, panel: SpotPanel, count: int, keep: str
) -> Particles:
    return particle_filter(key, model, steps(seen, panel), count, keep=keep)
