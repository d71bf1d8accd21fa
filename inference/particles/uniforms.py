"""Uniform random numbers for the inner loop of a filter, where JAX's own would take a third of the time."""

import math

import jax
import jax.numpy as jnp

from inference.keys import splitmix_bits


def quick_uniforms(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Numbers strictly between 0 and 1 from SplitMix64, whatever generator the key is for."""
    return ((splitmix_bits(jax.random.key_data(key)[-2:], shape) >> 12).astype(jnp.int64) + 0.5) / 2.0**52


def on_circle(turn: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cosine and sine of 2π (turn − ½), for turns from 0 to 1, within 1e-13.

    XLA's own call a scalar library on a CPU. These come from Taylor's series at half the angle, which it vectorises.
    """
    half = jnp.pi * (turn - 0.5)
    sine = jnp.zeros(())  # Over `half`.
    cosine = jnp.zeros(())
    for power in range(18, -1, -2):
        sine = 1 / math.factorial(power + 1) - half**2 * sine
        cosine = 1 / math.factorial(power) - half**2 * cosine
    return cosine**2 - (half * sine) ** 2, 2 * half * sine * cosine
