"""What later prices say about each date's state, so that a particle filter can steer towards it.

A filter that sees only the past must stumble on the paths that rise before a storm. Its estimate then has a heavy
tail, and PMMH sticks for hundreds of steps at each lucky one. Any such twist leaves the estimate unbiased (Guarniero,
Johansen and Lee, 2017), but its terms by date are no longer predictive densities.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import euler_moments, has_gaussian_yield, has_variance_process
from zoo.models.spot_volatility.prediction import TwistingFunction, predicted
from zoo.models.spot_volatility.pseudo_observations import PseudoObservations, Step, steps
from zoo.models.spot_volatility.quasi_filter import Belief, quasi_filter
from zoo.models.spot_volatility.variance_twist import VarianceTwist, variance_twist
from zoo.spec.tracing import Values

_CAUTION = 0.5
"""The share of a return's Fisher information to count on: its likelihood falls slower than a parabola as V rises."""
_TEMPER = 0.65
"""The power of NUTS's guide. In full it overshoots where V moves by much of its level in a day."""
_ROUNDS = 3
"""Of fitting the yield's parabola. On a day far in the tail, the first is fitted where no particle should be."""
_NODES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
"""Gauss and Hermite's, at which a parabola's fit is that of least squares under a normal density."""


class Twist(NamedTuple):
    """By date. Both are flat on the last."""

    variance: VarianceTwist | None
    """If the model has that process."""
    net_yield: TwistingFunction


def twist_of(values: Values, seen: PseudoObservations, panel: SpotPanel) -> Twist:
    beliefs = quasi_filter(values, seen, panel)[1]
    in_yield = _in_yield(values, seen, panel, beliefs)
    if not has_variance_process(values):
        return Twist(None, in_yield)
    return Twist(variance_twist(values, seen, steps(seen, panel), beliefs, in_yield), in_yield)


def _in_yield(values: Values, seen: PseudoObservations, panel: SpotPanel, beliefs: Belief) -> TwistingFunction:
    """Back from the last date, fit a parabola to the next step's weight where the smoothed yield lies.

    This is efficient importance sampling (Richard and Zhang, 2007). Were the yield Gaussian, it would be exact.
    """

    def back(later: TwistingFunction, inputs: tuple[jax.Array, Belief]) -> tuple[TwistingFunction, TwistingFunction]:
        row, belief = inputs

        def refitted(index: int, twist: TwistingFunction) -> TwistingFunction:
            centre, variance, _ = twist.tilted(belief.net_yield, belief.yield_variance)
            if not has_gaussian_yield(values):
                # A normal belief spills over the yield's floor, where few paths go and the weight is far steeper.
                centre = jnp.maximum(centre, values["yield_q"] - values["theta"])
            offsets = jnp.sqrt(variance) * _NODES
            weights = predicted(values, seen, belief.variance, centre + offsets, Step.of(row), later).log_density
            slope = (weights[2] - weights[0]) / (2 * offsets[2])
            precision = (2 * weights[1] - weights[0] - weights[2]) / offsets[2] ** 2
            return TwistingFunction(centre, slope, jnp.maximum(precision, 0.0))

        twist = jax.lax.fori_loop(0, _ROUNDS, refitted, flat)
        return twist, twist

    flat = TwistingFunction(*jnp.zeros(3))
    parts = jax.lax.scan(back, flat, (steps(seen, panel), beliefs), reverse=True)[1]
    return _unless_undefined(jnp.pad(jnp.stack(parts), ((0, 0), (0, 1))))


def volatility_guide(values: Values, seen: PseudoObservations, panel: SpotPanel) -> TwistingFunction:
    """A parabola in √V, for NUTS, whose coordinates must be smooth. It is flat on the first date too."""
    # The derivative of a filter's likelihood in its state is a smoother's slope, so no smoother need be written.
    gradient = jax.grad(lambda nudges: quasi_filter(values, seen, panel, nudges), has_aux=True)
    slope, beliefs = gradient(jnp.zeros_like(seen.returns))
    filtered = jnp.sqrt(beliefs.variance) * jnp.exp(-beliefs.variance_of_log / 8)
    centre = filtered * jnp.exp(jnp.clip(filtered * beliefs.variance_of_log / 4 * slope, -1.0, 1.0))
    moments = euler_moments(values, centre**2, seen.implied_yield[:-1], panel.step)
    share = centre**2 * panel.step / (moments.spot_on_variance**2 + moments.spot_rest)
    information = _CAUTION * 2 * (share / centre) ** 2 * jnp.broadcast_to(panel.live, seen.implied_yield.shape)[1:]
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
