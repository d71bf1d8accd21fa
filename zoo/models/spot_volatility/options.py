"""European options on futures, by Lewis's integral of the characteristic function around a Black price."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from scipy import special

from zoo.models.spot_volatility.equations import log_moment
from zoo.spec.tracing import Values

_NODES = 2048
_LIMITS = 2.0 ** np.arange(2, 15, 0.5)
_NEGLIGIBLE = -30.0


def black_call(log_strike: Any, sd: Any, normal: Any = ndtr, xp: Any = jnp) -> Any:
    """An undiscounted call on a futures price of 1."""
    upper = -log_strike / sd + sd / 2
    return normal(upper) - xp.exp(log_strike) * normal(upper - sd)


def unit_calls(
    values: Values, variance: Any, net_yield: Any, log_strikes: Any, expiry: Any, delivery: Any
) -> tuple[Any, Any, Any]:
    """Undiscounted calls on a futures price of 1, and their first two derivatives in the log strike.

    Less a Black price of the same width, the integrand has no pole, so the midpoint rule converges exponentially.
    """

    def moment(u: Any) -> jax.Array:
        return log_moment(values, 0.5 + 1j * u, variance, net_yield, expiry, delivery)

    total = jax.lax.stop_gradient(-8 * moment(0.0).real)
    matters = jnp.maximum(moment(_LIMITS).real, -total * _LIMITS**2 / 2) - np.log(_LIMITS) > _NEGLIGIBLE
    width = jnp.where(matters, np.sqrt(2) * _LIMITS, _LIMITS[0]).max() / _NODES
    u = width * (np.arange(_NODES) + 0.5)
    gap = (jnp.exp(moment(u)) - jnp.exp(-total * (u**2 + 0.25) / 2)) / (u**2 + 0.25) * width / jnp.pi
    weights = jnp.exp((0.5 - 1j * u) * log_strikes[:, None])
    parts = [(weights @ (gap * (0.5 - 1j * u) ** order)).real for order in range(3)]
    sd = jnp.sqrt(total)
    lower = -log_strikes / sd - sd / 2
    first = -jnp.exp(log_strikes) * ndtr(lower)
    second = first + jnp.exp(log_strikes) * jax.scipy.stats.norm.pdf(lower) / sd
    return black_call(log_strikes, sd) - parts[0], first - parts[1], second - parts[2]


def implied_volatility(calls: np.ndarray, log_strikes: np.ndarray, expiry: float) -> np.ndarray:
    """Black's volatility of `unit_calls`, by bisection; NaN where the time value is too small to tell."""
    low, high = np.zeros(calls.shape), np.full(calls.shape, 10.0 * np.sqrt(expiry))
    for _ in range(45):
        middle = (low + high) / 2
        above = black_call(log_strikes, middle, special.ndtr, np) > calls
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(calls - np.maximum(1 - np.exp(log_strikes), 0) > 1e-10, middle / np.sqrt(expiry), np.nan)
