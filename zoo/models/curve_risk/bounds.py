"""What keeps prices within reach: a ceiling on volatility, and a compression of the largest returns.

Neither changes an ordinary day. Without them a price is the exponential of Student's t, which has no mean.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.arrays import Array
from zoo.models.curve_risk.schedule import Layout

_CEILING = 0.08
"""Of a daily sd. It is about the most that any energy contract kept up for a month from 2007 to 2019."""
_CURVE_CEILING = 0.12
"""Of the sum of the sds of a market's spreads, from the same months. With the first, it bounds every contract's."""
_ORDINARY = 0.3
"""The largest log return that is left as it is. The largest of those years was 0.22."""
_TAIL = 0.1
"""Beyond that, a t with ν degrees of freedom gets an exponential tail of this scale over ν.

So a price has every moment below the order 20, and any return has a density.
"""


def compressed(moves: Array) -> jax.Array:
    """The log returns that unbounded moves give."""
    excess = jnp.maximum(jnp.abs(moves) - _ORDINARY, 0.0)
    return jnp.clip(moves, -_ORDINARY, _ORDINARY) + jnp.sign(moves) * _TAIL * jnp.log1p(excess / _TAIL)


def expanded(returns: Array) -> jax.Array:
    """The inverse of `compressed`."""
    return jnp.clip(returns, -_ORDINARY, _ORDINARY) + jnp.sign(returns) * _TAIL * (jnp.exp(log_slope(returns)) - 1)


def log_slope(returns: Array) -> jax.Array:
    """The log of the derivative of `expanded`."""
    return jnp.maximum(jnp.abs(returns) - _ORDINARY, 0.0) / _TAIL


def share_below_ceiling(sd: Float[Array, "*date coordinate"], layout: Layout) -> Float[jax.Array, "*date coordinate"]:
    """The share of its volatility that each coordinate keeps.

    The ceiling holds for each coordinate, and a second one for the sum over each market's spreads.

    Args:
        sd: of each coordinate's move, or zero where it is unseen.
        layout: the markets behind the coordinates.
    """
    own = _CEILING / jnp.maximum(sd, _CEILING)
    of_curve = (own * sd) @ jnp.asarray(layout.same_curve, float)
    return own * _CURVE_CEILING / jnp.maximum(of_curve, _CURVE_CEILING)
