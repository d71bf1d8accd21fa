"""What later prices say about each date's state, so that a particle filter can steer towards it.

A filter that sees only the past must stumble on the paths that rise before a storm. Its estimate then has a heavy
tail, and PMMH sticks for hundreds of steps at each lucky one. Any such twist leaves the estimate unbiased (Guarniero,
Johansen and Lee, 2017), but its terms by date are no longer predictive densities.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import euler_moments, for_contract, has_variance_process
from zoo.models.spot_volatility.pseudo_observations import PseudoObservations
from zoo.models.spot_volatility.quasi_filter import Belief, Nudges, quasi_filter
from zoo.spec.tracing import Values

_CAUTION = 0.5
"""The share of a return's Fisher information to count on: its likelihood falls slower than a parabola as V rises."""
_TEMPER = 0.65
"""The power of V's twist. In full it overshoots where V moves by much of its level in a day, and triples the noise."""


class TwistingFunction(NamedTuple):
    """By date, the log density of the later prices as a parabola in one part of the state. It is flat at the end."""

    centre: Float[jax.Array, " date"]
    slope: Float[jax.Array, " date"]
    precision: Float[jax.Array, " date"]

    def log_density(self, date: jax.Array | int, state: jax.Array) -> jax.Array:
        gap = state - self.centre[date]
        return (self.slope[date] - self.precision[date] * gap / 2) * gap

    def gradient(self, date: jax.Array | int, state: jax.Array) -> jax.Array:
        return self.slope[date] - self.precision[date] * (state - self.centre[date])

    def tilted(self, date: jax.Array | int, mean: jax.Array, variance: jax.Array) -> tuple[jax.Array, ...]:
        """A normal density times this function: the product's mean and variance, and the log of its integral."""
        shrinkage = 1 / (1 + self.precision[date] * variance)
        gradient = self.gradient(date, mean)
        shift = shrinkage * variance * gradient
        log_integral = self.log_density(date, mean) + (shift * gradient + jnp.log(shrinkage)) / 2
        return mean + shift, shrinkage * variance, log_integral


class Twist(NamedTuple):
    volatility: TwistingFunction | None
    """In √V, if the model has that process."""
    net_yield: TwistingFunction


def twist_of(values: Values, seen: PseudoObservations, panel: SpotPanel) -> Twist:
    """The derivative of a filter's likelihood in its state is a smoother's slope, so no smoother need be written."""
    zeros = jnp.zeros_like(seen.returns)
    nudges = Nudges(zeros if has_variance_process(values) else None, zeros)
    slopes, beliefs = jax.grad(lambda nudges: quasi_filter(values, seen, panel, nudges), has_aux=True)(nudges)
    live = jnp.broadcast_to(panel.live, seen.reading.shape)[1:]
    in_yield = _in_yield(values, seen, panel, live, slopes.net_yield, beliefs)
    if not has_variance_process(values):
        return Twist(None, in_yield)
    return Twist(_in_volatility(values, seen, panel, live, slopes.volatility, beliefs), in_yield)


def _in_yield(
    values: Values, seen: PseudoObservations, panel: SpotPanel, live: jax.Array, slope: jax.Array, beliefs: Belief
) -> TwistingFunction:
    """The ψ-auxiliary filter of Vihola, Helske and Franks (2020): exact, were the yield's volatility constant."""
    centre = beliefs.net_yield + beliefs.yield_variance * slope
    moments = euler_moments(values, beliefs.variance, centre, panel.step)
    if seen.slopes is not None:
        moments = for_contract(moments, centre, seen.slopes)
    # The day's return reveals a part of the yield's shock.
    rest = moments.spot_on_variance**2 + moments.spot_rest
    noise = moments.yield_sd**2 * rest / (rest + moments.spot_on_yield**2)

    def back(later: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        information, noise = inputs
        precision = (information + later) / (1 + noise * (information + later))
        return precision, precision

    precision = jax.lax.scan(back, jnp.zeros(()), (live / seen.noise[1:], noise), reverse=True)[1]
    return _unless_undefined(jnp.pad(jnp.stack([centre, slope, precision]), ((0, 0), (0, 1))))


def _in_volatility(
    values: Values, seen: PseudoObservations, panel: SpotPanel, live: jax.Array, slope: jax.Array, beliefs: Belief
) -> TwistingFunction:
    """It is flat on the first date too, whose variance the filter draws from the prior."""
    filtered = jnp.sqrt(beliefs.variance) * jnp.exp(-beliefs.variance_of_log / 8)
    centre = filtered * jnp.exp(jnp.clip(filtered * beliefs.variance_of_log / 4 * slope, -1.0, 1.0))
    moments = euler_moments(values, centre**2, seen.reading[:-1], panel.step)
    share = centre**2 * panel.step / (moments.spot_on_variance**2 + moments.spot_rest)
    information = _CAUTION * 2 * (share / centre) ** 2 * live
    noise = values["xi"] ** 2 * (1 - values["rho"] ** 2 * share) * panel.step / 4
    memory = jnp.exp(-2 * values["variance_speed"] * panel.step)

    def back(later: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        information, noise, memory = inputs
        precision = information + memory * later / (1 + noise * later)
        return precision, precision

    precision = jax.lax.scan(back, jnp.zeros(()), (information, noise, memory), reverse=True)[1]
    parts = jnp.stack([centre, _TEMPER * slope, _TEMPER * precision])[:, 1:]
    return _unless_undefined(jnp.pad(parts, ((0, 0), (1, 1))))


def _unless_undefined(parts: Float[jax.Array, "3 date"]) -> TwistingFunction:
    return TwistingFunction(*jnp.where(jnp.isfinite(parts).all(), parts, 0.0))
