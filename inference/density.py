"""Log densities whose data are an argument, so that other data of the same shape compile nothing."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from inference.mode import ValueAndGradient

LogDensity = Callable[[jax.Array, Any], jax.Array]
"""A hashable function of a flat position and the data."""


@partial(jax.jit, static_argnums=0)
def value_and_gradient(density: LogDensity, position: jax.Array, data: Any) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(density)(position, data)


def compiled_density(density: LogDensity, data: Any) -> ValueAndGradient:
    """The value and gradient of `density` as a function on NumPy arrays."""
    data = jax.device_put(jax.tree.map(np.asarray, data))

    def evaluate(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = value_and_gradient(density, position, data)
        return float(value), np.asarray(gradient)

    return evaluate
