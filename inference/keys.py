"""Random keys as plain arrays, which can be made on the host without compiling anything."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl

from inference.arrays import Array

_GOLDEN, _FIRST, _SECOND = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)
_FOR_SPLITS, _FOR_FOLDS = np.array([0xA0761D6478BD642F, 0xE7037ED1A0B428DB], np.uint64)
"""They take a key's offspring to other parts of the sequence than its own numbers."""


def key_data(*identity: int) -> np.ndarray:
    """Two 32-bit words for a key. `identity` is a seed, then any numbers that tell its streams apart."""
    return np.random.SeedSequence(identity[0], spawn_key=identity[1:]).generate_state(2)


def wrap_key(data: Array) -> jax.Array:
    """The JAX key that holds the words of `key_data`."""
    return jax.random.wrap_key_data(jnp.asarray(data), impl="threefry2x32")


def quick_key(data: Array) -> jax.Array:
    """As `wrap_key`, for SplitMix64 (Steele, Lea and Flood, 2014). `jax.random.poisson` does not take it.

    On a CPU, each use of JAX's own generator is a loop to compile, and together they take longer than a simulation.
    """
    return jax.random.wrap_key_data(jnp.asarray(data), impl=_SPLITMIX)


def splitmix_bits(words: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """64 random bits for each entry, from the two words of a key."""
    return _mixed(_joined(words) + _GOLDEN * _counters(shape))


def _mixed(bits: jax.Array) -> jax.Array:
    bits = (bits ^ (bits >> 30)) * _FIRST
    bits = (bits ^ (bits >> 27)) * _SECOND
    return bits ^ (bits >> 31)


def _counters(shape: tuple[int, ...]) -> jax.Array:
    return jnp.arange(1, math.prod(shape) + 1, dtype=jnp.uint64).reshape(shape)


def _joined(words: jax.Array) -> jax.Array:
    high, low = words.astype(jnp.uint64)
    return (high << 32) | low


@jax.jit
def _offspring(words: jax.Array, salt: Array, numbers: jax.Array) -> jax.Array:
    bits = _mixed(_mixed(_joined(words) ^ salt) + _GOLDEN * numbers.astype(jnp.uint64))
    # Without the barrier, XLA derives a key afresh for each number that it gives.
    return jax.lax.optimization_barrier(jnp.stack([bits >> 32, bits], axis=-1).astype(jnp.uint32))


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _offspring(jnp.zeros(2, jnp.uint32), _FOR_FOLDS, seed),
    split=lambda words, shape: _offspring(words, _FOR_SPLITS, _counters(shape)),
    fold_in=lambda words, number: _offspring(words, _FOR_FOLDS, number),
    random_bits=lambda words, width, shape: (splitmix_bits(words, shape) >> (64 - width)).astype(f"uint{width}"),
    name="splitmix64",
    tag="mix",
)
