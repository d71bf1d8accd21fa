"""Random keys as plain arrays, which can be made on the host without compiling anything."""

from typing import Any

import jax
import numpy as np


def key_data(*identity: int) -> np.ndarray:
    return np.random.SeedSequence(identity[0], spawn_key=identity[1:]).generate_state(2)


def wrap_key(data: Any) -> jax.Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")
