"""Yan's (1.9) exponential jump in the variance, on the days when the price jumps.

`move` is the variance's step over its Euler mean, in the sds of its normal shock. `error` is the return less its mean
given the yield's shock.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr

from zoo.models.spot_volatility.equations import Array, EulerMoments, log_normal, variance_shock
from zoo.spec.tracing import Values

_FURTHEST = 7.0
"""In sds. A jump that far in the normal's tail all but never happened."""


def _branch(values: Values, moments: EulerMoments, jumped: float, error: Array | None) -> tuple[Array, Array, Array]:
    """With or without a jump: its log probability with any `error`, and then the normal shock's mean and variance."""
    log_chance = jnp.log(moments.jump_chance) if jumped else jnp.log1p(-moments.jump_chance)
    if error is None:
        return log_chance, 0.0, 1.0
    variance = moments.spot_on_variance**2 + moments.spot_rest + jumped * values["jump_sd"] ** 2
    log_density = log_chance + log_normal(error - jumped * values["jump_mean"], variance)
    return log_density, *variance_shock(values, moments, error, jumped)


def log_density(values: Values, moments: EulerMoments, move: Array, error: Array | None = None) -> tuple[Array, Array]:
    """Of the move, together with any `error`, and the chance of a jump given both."""
    calm, mean, variance = _branch(values, moments, 0.0, error)
    calm += log_normal(move - mean, variance)
    jump, mean, variance = _branch(values, moments, 1.0, error)
    decay = moments.variance_sd / values["variance_jump"]
    # The density of a normal plus an exponential variable.
    jump += jnp.log(decay) + decay * (decay * variance / 2 - move + mean)
    jump += log_ndtr((move - mean - decay * variance) / jnp.sqrt(variance))
    total = jnp.logaddexp(calm, jump)
    return total, jnp.exp(jump - total)


def draw_size(key: jax.Array, values: Values, moments: EulerMoments, move: Array, error: Array | None = None) -> Array:
    """The jump's part of the move, if there was a jump."""
    _, mean, variance = _branch(values, moments, 1.0, error)
    centre = move - mean - variance * moments.variance_sd / values["variance_jump"]
    sd = jnp.sqrt(variance)
    lowest = jnp.minimum(-centre / sd, _FURTHEST)
    return sd * (jax.random.truncated_normal(key, lowest, jnp.inf, jnp.shape(move)) - lowest)
