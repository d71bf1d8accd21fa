"""What later returns say about each date's variance, so that a particle filter can steer towards it.

A filter that sees only the past must stumble on the paths that rise before a storm. Its estimate then has a heavy
tail, and PMMH sticks for hundreds of steps at each lucky one. Any such twist leaves the estimate unbiased (Guarniero,
Johansen and Lee, 2017), but its terms by date are no longer predictive densities.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import euler_moments
from zoo.models.spot_volatility.pseudo_observations import PseudoObservations
from zoo.models.spot_volatility.quasi_filter import quasi_filter
from zoo.spec.tracing import Values

_CAUTION = 0.5
"""The share of a return's Fisher information to count on: its likelihood falls slower than a parabola as V rises."""
_TEMPER = 0.65
"""The power of the twist. In full it overshoots where V moves by much of its level in a day, and triples the noise."""


class TwistingFunction(NamedTuple):
    """By date, the log density of the later prices as a parabola in the volatility √V. It is flat at both ends."""

    centre: Float[jax.Array, " date"]
    slope: Float[jax.Array, " date"]
    precision: Float[jax.Array, " date"]

    def log_density(self, date: jax.Array, volatility: jax.Array) -> jax.Array:
        gap = volatility - self.centre[date]
        return (self.slope[date] - self.precision[date] * gap / 2) * gap

    def gradient(self, date: jax.Array, volatility: jax.Array) -> jax.Array:
        return self.slope[date] - self.precision[date] * (volatility - self.centre[date])


def twisting_function(values: Values, seen: PseudoObservations, panel: SpotPanel) -> TwistingFunction:
    """The derivative of a filter's likelihood in its state is a smoother's slope, so no smoother need be written."""
    gradient = jax.grad(lambda nudges: quasi_filter(values, seen, panel, nudges), has_aux=True)
    slope, (variance, variance_of_log) = gradient(jnp.zeros_like(seen.returns))
    filtered = jnp.sqrt(variance) * jnp.exp(-variance_of_log / 8)
    centre = filtered * jnp.exp(jnp.clip(filtered * variance_of_log / 4 * slope, -1.0, 1.0))
    moments = euler_moments(values, centre**2, seen.reading[:-1], panel.step)
    share = centre**2 * panel.step / (moments.spot_on_variance**2 + moments.spot_rest)
    information = _CAUTION * 2 * (share / centre) ** 2 * jnp.broadcast_to(panel.live, seen.reading.shape)[1:]
    noise = values["xi"] ** 2 * (1 - values["rho"] ** 2 * share) * panel.step / 4
    memory = jnp.exp(-2 * values["variance_speed"] * panel.step)

    def back(later: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        information, noise, memory = inputs
        precision = information + memory * later / (1 + noise * later)
        return precision, precision

    precision = jax.lax.scan(back, jnp.zeros(()), (information, noise, memory), reverse=True)[1]
    parts = jnp.stack([centre, _TEMPER * slope, _TEMPER * precision])[:, 1:]
    return TwistingFunction(*jnp.pad(jnp.where(jnp.isfinite(parts).all(), parts, 0.0), ((0, 0), (1, 1))))
