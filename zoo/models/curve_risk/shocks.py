"""Student's t and Hansen's (1994) skewed t, both with mean zero and variance one."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from inference.arrays import Array, Scalar


def log_student(squares: Array, df: Scalar, dimension: Array | int = 1) -> jax.Array:
    """The log density at a squared distance from zero, where the covariance is the identity."""
    constant = gammaln((df + dimension) / 2) - gammaln(df / 2) - dimension / 2 * jnp.log(np.pi * (df - 2))
    return constant - (df + dimension) / 2 * jnp.log1p(squares / (df - 2))


def _moments(df: Scalar, skew: Scalar) -> tuple[jax.Array, jax.Array]:
    """The mean and sd of a t whose upper half is stretched by 1 + skew, and whose lower half by 1 − skew."""
    mean = 4 * skew * jnp.exp(log_student(np.zeros(()), df)) * (df - 2) / (df - 1)
    return mean, jnp.sqrt(1 + 3 * skew**2 - mean**2)


def log_skewed(shock: Array, df: Scalar, skew: Scalar) -> jax.Array:
    mean, sd = _moments(df, skew)
    stretched = sd * shock + mean
    return jnp.log(sd) + log_student((stretched / (1 + skew * jnp.sign(stretched))) ** 2, df)


def student_scales(key: jax.Array, df: Scalar, count: int) -> jax.Array:
    """Draws of what multiplies normal shocks to make them t."""
    return jnp.sqrt((df - 2) / jax.random.chisquare(key, df, (count,)))


def skewed_draws(key: jax.Array, df: Scalar, skew: Scalar, count: int) -> jax.Array:
    scale_key, normal_key, side_key = jax.random.split(key, 3)
    size = student_scales(scale_key, df, count) * jnp.abs(jax.random.normal(normal_key, (count,)))
    side = jnp.where(jax.random.uniform(side_key, (count,)) < (1 + skew) / 2, 1.0, -1.0)
    mean, sd = _moments(df, skew)
    return (side * (1 + side * skew) * size - mean) / sd
