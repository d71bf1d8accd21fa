"""A day's prices given the previous state, with the next yield and any jump integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from zoo.models.spot_volatility.equations import Array, EulerMoments, after_implied_yield, with_jump
from zoo.models.spot_volatility.pseudo_observations import PseudoObservations, Step, shares_shock, step_moments
from zoo.spec.tracing import Values


class TwistingFunction(NamedTuple):
    """The log density of the later prices, as a parabola in one part of the state: by date, or on one date."""

    centre: jax.Array
    slope: jax.Array
    precision: jax.Array

    def at(self, date: jax.Array | int) -> "TwistingFunction":
        return TwistingFunction(self.centre[date], self.slope[date], self.precision[date])

    def log_density(self, state: Array) -> jax.Array:
        gap = state - self.centre
        return (self.slope - self.precision * gap / 2) * gap

    def gradient(self, state: Array) -> jax.Array:
        return self.slope - self.precision * (state - self.centre)

    def tilted(self, mean: Array, variance: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """A normal density times this function: the product's mean and variance, and the log of its integral."""
        shrinkage = 1 / (1 + self.precision * variance)
        gradient = self.gradient(mean)
        shift = shrinkage * variance * gradient
        log_integral = self.log_density(mean) + (shift * gradient + jnp.log(shrinkage)) / 2
        return mean + shift, shrinkage * variance, log_integral


class Prediction(NamedTuple):
    log_density: jax.Array
    """Of the implied yield and the return, times the twist's expected value."""
    moments: EulerMoments
    yield_mean: jax.Array
    """Given the implied yield and the twist, but not yet the return."""
    yield_variance: jax.Array
    return_error: jax.Array
    """At that mean."""
    return_slope: Array
    """In the next yield."""
    return_variance: jax.Array
    """Given the next yield, without a jump."""
    jump_chance: jax.Array
    """Given the return."""


def predicted(
    values: Values,
    seen: PseudoObservations,
    variance: Array,
    net_yield: Array,
    step: Step,
    twist: TwistingFunction | None,
) -> Prediction:
    """From the state `variance` and `net_yield`. `twist` is the next date's, in the yield."""
    moments = step_moments(values, seen, variance, net_yield, step)
    # The implied yield times the twist is one sharper observation, which all particles share.
    untwisted = step.implied_yield, step.noise
    implied_yield, noise, log_integral = (*untwisted, 0.0) if twist is None else twist.tilted(*untwisted)
    mean, spread, yield_density = after_implied_yield(moments.yield_mean, moments.yield_sd**2, implied_yield, noise)
    error = step.log_return - moments.spot_mean
    rest = moments.spot_on_variance**2 + moments.spot_rest
    slope = 0.0
    if shares_shock(values, seen):
        slope = moments.spot_on_yield / moments.yield_sd
        error -= slope * (mean - moments.yield_mean)
    return_density, chance = with_jump(values, error, rest + slope**2 * spread, moments.jump_chance)
    log_density = step.live * (yield_density + return_density) + log_integral
    return Prediction(log_density, moments, mean, spread, error, slope, rest, chance)
