"""The likelihood with the paths integrated out: exactly by particles, and approximately by a Kalman filter."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from inference import ParticleModel, Particles, particle_filter
from inference.particles.uniforms import on_circle, quick_uniforms
from zoo.core.model import Values
from zoo.models.spot_volatility.data import Market
from zoo.models.spot_volatility.equations import (
    FLOOR,
    INITIAL_LOG_VARIANCE_SD,
    INITIAL_YIELD_SD,
    after_reading,
    after_return,
    day,
    positive,
    variance_shock,
    with_jump,
)
from zoo.models.spot_volatility.evidence import Evidence
from zoo.models.spot_volatility.paths import first_variance

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(4)


def rows(seen: Evidence, market: Market) -> jax.Array:
    live = jnp.broadcast_to(market.live, seen.reading.shape)
    return jnp.column_stack([seen.returns, seen.reading[1:], seen.noise[1:], market.step, live[1:]])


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


def particle_model(values: Values, seen: Evidence, start: tuple[Any, Any] | None = None) -> ParticleModel:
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
        to_variance, to_yield, uniform = _shocks(key, len(previous[0]))
        mean, variance, weight = after_reading(now.yield_mean, now.yield_sd**2, row[1], row[2])
        error, rest, slope = row[0] - now.spot_mean, now.spot_on_variance**2 + now.spot_rest, 0.0
        if "yield_exposure" in values:
            slope = now.spot_on_yield / now.yield_sd
            error -= slope * (mean - now.yield_mean)
        density, chance = with_jump(values, error, rest + slope**2 * variance, now.jump_chance)
        jumped, net_yield = (uniform < chance).astype(float), mean + jnp.sqrt(variance) * to_yield
        if "yield_exposure" in values:
            jump = jumped * values.get("jump_mean", 0.0), jumped * values.get("jump_sd", 0.0) ** 2
            centre, variance = after_return(mean, variance, slope, error - jump[0], rest + jump[1])
            net_yield = centre + jnp.sqrt(variance) * to_yield
            error -= slope * (net_yield - mean)
        if "xi" not in values:
            return (previous[0], net_yield), row[4] * (weight + density)
        mean, variance = variance_shock(values, now, error, jumped)
        shock = mean + jnp.sqrt(variance) * to_variance
        return (positive(now.variance_mean + now.variance_sd * shock), net_yield), row[4] * (weight + density)

    return ParticleModel(initial, propose=propose)


def known_terms(seen: Evidence) -> jax.Array:
    """The part of each date's log likelihood that needs no particles."""
    return seen.misfit.at[0].add(after_reading(0.0, INITIAL_YIELD_SD**2, seen.reading[0], seen.noise[0])[2])


def run(key: jax.Array, model: ParticleModel, seen: Evidence, market: Market, count: int, keep: str) -> Particles:
    return particle_filter(key, model, rows(seen, market), count, keep=keep)


def quasi_log_likelihood(values: Values, seen: Evidence, market: Market) -> jax.Array:
    """A Kalman filter on the yield, beside a log-normal variance whose two moments are updated by quadrature.

    An extended Kalman filter would linearise in the variance, and so miss the fat tails that identify its volatility.
    """
    nodes, masses = (_NODES, _MASSES / _MASSES.sum()) if "xi" in values else (np.zeros(1), np.ones(1))

    def step(carry: tuple[Any, ...], row: jax.Array) -> tuple[tuple[Any, ...], None]:
        variance, doubt, net_yield, blur, total = carry
        now = day(values, variance * jnp.exp(jnp.sqrt(doubt) * nodes - doubt / 2), net_yield, row[3])
        spread = now.yield_sd**2 + blur
        next_yield, blur, weight = after_reading(now.yield_mean, spread, row[1], row[2])
        gain = now.yield_sd / (spread + row[2])
        error = row[0] - now.spot_mean - now.spot_on_yield * gain * (row[1] - now.yield_mean)
        now = now._replace(spot_rest=now.spot_rest + now.spot_on_yield**2 * (1 - gain * now.yield_sd))
        densities, jumped = with_jump(values, error, now.spot_on_variance**2 + now.spot_rest, now.jump_chance)
        largest = jax.lax.stop_gradient(densities.max())
        shares = masses * jnp.exp(densities - largest)
        total += row[4] * (weight + largest + jnp.log(shares.sum()))
        if "yield_exposure" in values:
            covariance = now.spot_on_yield * gain * row[2]
            pull = shares / shares.sum() * (1 - jumped) * covariance / (now.spot_on_variance**2 + now.spot_rest)
            next_yield, blur = next_yield + (pull * error).sum(), blur - (pull * covariance).sum()
        if "xi" in values:
            shock, left = variance_shock(values, now, error, jumped)
            spreads = now.variance_sd**2 * left
            means = _expected_positive(now.variance_mean + now.variance_sd * shock, spreads)
            variance = (shares * means).sum() / shares.sum()
            doubt = jnp.log((shares * (means**2 + spreads)).sum() / shares.sum() / variance**2)
        return (variance, doubt, next_yield, blur, total), None

    first = (
        values.get("variance_mean", 0.0) * jnp.exp(INITIAL_LOG_VARIANCE_SD**2 / 2),
        jnp.asarray(INITIAL_LOG_VARIANCE_SD**2),
        *after_reading(0.0, INITIAL_YIELD_SD**2, seen.reading[0], seen.noise[0])[:2],
    )
    return jax.lax.scan(jax.checkpoint(step), (*first, known_terms(seen).sum()), rows(seen, market))[0][-1]


def _expected_positive(mean: jax.Array, variance: jax.Array) -> jax.Array:
    """Close to the mean of `positive` of a normal variable."""
    folded = 2 / np.pi * variance / (1 + mean**2 / (4.5 * variance)) ** 3
    return (mean + jnp.sqrt(mean**2 + folded + 4 * FLOOR**2)) / 2
