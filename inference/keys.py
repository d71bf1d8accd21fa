"""Random keys as plain arrays, which can be made on the host without compiling anything."""

import jax
import jax.numpy as jnp
import numpy as np

from inference.arrays import Array


def key_data(*identity: int) -> np.ndarray:
    """Two 32-bit words for a key. `identity` is a seed, then any numbers that tell its streams apart."""
    return np.random.SeedSequence(identity[0], spawn_key=identity[1:]).generate_state(2)


def wrap_key(data: Array) -> jax.Array:
    """The JAX key that holds the words of `key_data`."""
    return jax.random.wrap_key_data(jnp.asarray(data), impl="threefry2x32")
