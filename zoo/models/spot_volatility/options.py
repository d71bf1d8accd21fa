"""European options on futures, by Lewis's integral of the characteristic function around a Black price."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from zoo.derivatives.black import black_call
from zoo.models.spot_volatility.transform import log_moment
from zoo.spec.tracing import Values

_NODES = 2048
_LIMITS = 2.0 ** np.arange(2, 15, 0.5)
_NEGLIGIBLE = -30.0


class Quadrature(NamedTuple):
    """Less a Black price of the same width, the integrand has no pole, so the midpoint rule converges exponentially."""

    nodes: jax.Array
    black_variance: jax.Array

    @classmethod
    def suited_to(cls, moment: Callable[[Any], jax.Array], count: int) -> "Quadrature":
        """`moment` gives the log of a moment of the price, from its power."""
        total = jax.lax.stop_gradient(-8 * moment(0.5 + 0j).real)
        heights = jnp.maximum(moment(0.5 + 1j * _LIMITS).real, -total * _LIMITS**2 / 2) - np.log(_LIMITS)
        width = jnp.where(heights > _NEGLIGIBLE, np.sqrt(2) * _LIMITS, _LIMITS[0]).max() / count
        return cls(width * (np.arange(count) + 0.5), total)

    def gaps(self, moment: Callable[[Any], jax.Array]) -> jax.Array:
        squares = self.nodes**2 + 0.25
        gap = jnp.exp(moment(0.5 + 1j * self.nodes)) - jnp.exp(-self.black_variance * squares / 2)
        return gap / squares * 2 * self.nodes[0] / jnp.pi

    def weights(self, log_strikes: Any) -> jax.Array:
        """Calls are Black's, less the real part of these times the `gaps`."""
        return jnp.exp((0.5 - 1j * self.nodes) * log_strikes[:, None])


def unit_calls(
    values: Values, variance: Any, net_yield: Any, log_strikes: Any, expiry: Any, delivery: Any
) -> tuple[Any, Any, Any]:
    """Undiscounted calls on a futures price of 1, and their first two derivatives in the log strike."""

    def moment(power: Any) -> jax.Array:
        return log_moment(values, power, variance, net_yield, expiry, delivery)

    rule = Quadrature.suited_to(moment, _NODES)
    gaps = rule.gaps(moment)
    weights = rule.weights(log_strikes)
    parts = [(weights @ (gaps * (0.5 - 1j * rule.nodes) ** order)).real for order in range(3)]
    sd = jnp.sqrt(rule.black_variance)
    lower = -log_strikes / sd - sd / 2
    first = -jnp.exp(log_strikes) * ndtr(lower)
    second = first + jnp.exp(log_strikes) * jax.scipy.stats.norm.pdf(lower) / sd
    return black_call(log_strikes, sd) - parts[0], first - parts[1], second - parts[2]
