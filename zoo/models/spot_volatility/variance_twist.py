"""What later returns say about each date's variance, for the particle filter.

That function is skewed: it falls steeply as V goes to zero, and slowly as V grows. A parabola then steers too little
before a storm or too much after it, so this one is a quartic in a logarithm. That is of V plus about a day's shock:
where ξ is large the paths touch zero, and a function that ruled that out would give the estimate a heavy tail.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from zoo.models.spot_volatility.equations import (
    INITIAL_LOG_VARIANCE_SD,
    Array,
    has_variance_jumps,
    positive,
    variance_shock,
)
from zoo.models.spot_volatility.prediction import TwistingFunction, predicted
from zoo.models.spot_volatility.pseudo_observations import PseudoObservations, Step
from zoo.models.spot_volatility.quasi_filter import Belief
from zoo.spec.tracing import Values

_REACH = 3.0
"""In widths. Beyond it the function may fall in a straight line, but not rise: the recursion would feed on that."""
_OFFSET_YEARS = 0.002
_LOWEST = 0.1
"""The least variance at a node, as a share of the offset."""
_WIDTHS = (0.15, 0.6)
_NODES = np.linspace(-_REACH, _REACH, 7)
_WEIGHTS = np.exp(-(_NODES**2) / 8)
_LEAST_SQUARES = (np.linalg.pinv(_WEIGHTS[:, None] * np.vander(_NODES, 5, increasing=True)) * _WEIGHTS)[1:]
_RANGE = 16.0
"""Of the log density. Larger differences are damped, or a cliff at the lowest node would bend the whole fit."""
_SHOCKS, _MASSES = np.polynomial.hermite_e.hermegauss(4)
_MOST_PRECISION = 0.4
"""That steering adds to a standard shock's. From 1 on, the weights could have an infinite variance."""
_MOST_SHIFT = 3.0
_FIRST_SHOCKS = np.linspace(-6, 6, 49)
_FIRST_WIDENING = 1.2
_JUMPS, _JUMP_MASSES = np.polynomial.laguerre.laggauss(2)
_JUMP_GAINS = (-2.0, 4.0)
"""Bounds on the log of what a jump gains, which bound the weights."""


class VarianceTwist(NamedTuple):
    """By date, or on one date. The quartic is in (log(V + offset) − centre) / width."""

    offset: jax.Array
    centre: jax.Array
    per_width: jax.Array
    coefficients: Float[jax.Array, "... 4"]

    def at(self, date: jax.Array | int) -> "VarianceTwist":
        return VarianceTwist(*(part[date] for part in self))

    def log_density(self, variance: Array) -> jax.Array:
        return self._derivatives(variance)[0]

    def steering(self, variance: Array, mean: Array, sd: Array) -> tuple[jax.Array, jax.Array]:
        """The shift and the scale of the standard shock that takes `variance` to a normal with `mean` and `sd`."""
        _, slope, bend = self._derivatives(variance)
        per_variance = 1 / (variance + self.offset)
        reach = sd * per_variance
        curvature = jnp.maximum(slope - bend, 0.0)
        precision = 1 + jnp.minimum(curvature * reach**2, _MOST_PRECISION)
        shift = reach * (slope - curvature * (mean - variance) * per_variance) / (1 + curvature * reach**2)
        return jnp.clip(shift, -_MOST_SHIFT, _MOST_SHIFT), jnp.sqrt(1 / precision)

    def jump_gain(self, values: Values, variance: Array) -> jax.Array:
        """Roughly, the factor by which a jump from this variance makes the later returns likelier."""
        before = self.log_density(variance)
        total = jnp.zeros(())
        for size, mass in zip(_JUMPS, _JUMP_MASSES, strict=True):
            gain = self.log_density(variance + values["variance_jump"] * size) - before
            total += mass * jnp.exp(jnp.clip(gain, *_JUMP_GAINS))
        return total

    def first_shock(self, values: Values) -> tuple[jax.Array, jax.Array]:
        """The mean and sd from which to draw the first date's standard shock. `self` is that date's."""
        variance = values["variance_mean"] * jnp.exp(INITIAL_LOG_VARIANCE_SD * _FIRST_SHOCKS)
        shares = jax.nn.softmax(self.log_density(variance) - _FIRST_SHOCKS**2 / 2)
        mean = shares @ _FIRST_SHOCKS
        return mean, _FIRST_WIDENING * jnp.sqrt(shares @ (_FIRST_SHOCKS - mean) ** 2 + 0.01)

    def _derivatives(self, variance: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The function, and its first two derivatives in the logarithm."""
        first, second, third, fourth = self.coefficients
        place = (jnp.log(variance + self.offset) - self.centre) * self.per_width
        x = jnp.clip(place, -_REACH, _REACH)
        slope = first + x * (2 * second + x * (3 * third + x * 4 * fourth))
        bend = 2 * second + x * (6 * third + x * 12 * fourth)
        value = x * (first + x * (second + x * (third + x * fourth)))
        beyond = slope * (place - x)
        slope = jnp.where(beyond > 0, 0.0, slope)
        return value + jnp.minimum(beyond, 0.0), slope * self.per_width, bend * self.per_width**2


class _Later(NamedTuple):
    """The next date's."""

    twist: VarianceTwist
    log_variance: jax.Array
    is_known: jax.Array


def variance_twist(
    values: Values, seen: PseudoObservations, rows: jax.Array, beliefs: Belief, in_yield: TwistingFunction
) -> VarianceTwist:
    """Back from the last date, fit the quartic to the next step's expected weight, around the smoothed variance."""
    offset = jnp.square(values["xi"]) * _OFFSET_YEARS

    def back(later: _Later, inputs: tuple[jax.Array, Belief, jax.Array]) -> tuple[_Later, VarianceTwist]:
        row, belief, date = inputs
        step = Step.of(row)
        # Rauch, Tung and Striebel's step, for a random walk in log V.
        filtered = jnp.log(belief.variance) - belief.variance_of_log / 2
        gain = belief.variance_of_log / (belief.variance_of_log + values["xi"] ** 2 * step.years / belief.variance)
        smoothed = filtered + later.is_known * gain * (later.log_variance - filtered)
        level = jnp.exp(smoothed)
        width = jnp.clip(jnp.sqrt(belief.variance_of_log) * level / (level + offset), *_WIDTHS)
        centre = jnp.maximum(jnp.log(level + offset), jnp.log((1 + _LOWEST) * offset) + _REACH * width)
        variance = jnp.exp(centre + width * _NODES) - offset

        day = predicted(values, seen, variance, in_yield.centre[date], step, in_yield.at(date + 1))
        shock_mean, shock_variance = variance_shock(values, day.moments, day.return_error, day.jump_chance)
        mean = day.moments.variance_mean + day.moments.variance_sd * shock_mean
        sd = day.moments.variance_sd * jnp.sqrt(shock_variance)
        shift, scale = later.twist.steering(variance, mean, sd)
        shocks = shift + scale * _SHOCKS[:, None]
        terms = later.twist.log_density(positive(mean + sd * shocks)) + (_SHOCKS[:, None] ** 2 - shocks**2) / 2
        peak = terms.max(axis=0)
        expected = peak + jnp.log(scale * (_MASSES[:, None] * jnp.exp(terms - peak)).sum(axis=0))
        if has_variance_jumps(values):
            expected += jnp.log1p(day.jump_chance * (later.twist.jump_gain(values, variance) - 1))
        heights = day.log_density + expected
        heights = _RANGE * jnp.arcsinh((heights - heights[len(_NODES) // 2]) / _RANGE)
        twist = VarianceTwist(offset, centre, 1 / width, jnp.sum(heights * _LEAST_SQUARES, axis=1))
        return _Later(twist, smoothed, step.live), twist

    flat = VarianceTwist(offset, jnp.zeros(()), jnp.zeros(()), jnp.zeros(4))
    last = _Later(flat, jnp.zeros(()), jnp.zeros(()))
    parts = jax.lax.scan(back, last, (rows, beliefs, jnp.arange(len(rows))), reverse=True)[1]
    defined = jnp.isfinite(parts.coefficients).all()
    return jax.tree.map(lambda part, end: jnp.where(defined, jnp.concatenate([part, end[None]]), end), parts, flat)
