"""Single steps of the square-root filter. A covariance is carried as `root` rootᵀ, so it cannot lose its sign.

Means have one column for the observations and one for each regressor, which all share the gains.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference._small import apply, cholesky, product, square


class Belief(NamedTuple):
    mean: jax.Array
    root: jax.Array


class Innovation(NamedTuple):
    error: jax.Array
    variance: jax.Array
    gain: jax.Array


def first_column(vector: jax.Array, columns: int) -> jax.Array:
    return vector[..., None] * (np.arange(columns) == 0)


def predict(belief: Belief, transition: jax.Array, covariance: jax.Array, drift: jax.Array) -> Belief:
    mean = product(transition, belief.mean) + first_column(drift, belief.mean.shape[-1])
    return Belief(mean, cholesky(square(product(transition, belief.root)) + covariance))


def update(belief: Belief, row: tuple[jax.Array, jax.Array]) -> tuple[Belief, Innovation]:
    """Potter's update for one observation with unit error variance."""
    loading, value = row
    exposure = apply(belief.root.mT, loading)
    variance = 1 + (exposure**2).sum()
    covariance = apply(belief.root, exposure)
    gain = covariance / variance
    error = value - apply(belief.mean.mT, loading)
    root = belief.root - covariance[:, None] * exposure / (variance + jnp.sqrt(variance))
    return Belief(belief.mean + gain[:, None] * error, root), Innovation(error, variance, gain)


def update_all(belief: Belief, loadings: jax.Array, values: jax.Array) -> tuple[Belief, Innovation]:
    return unrolled(lambda belief, row: update(belief, (loadings[row], values[row])), belief, len(loadings))


def unrolled(step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, length: int) -> tuple[Any, Any]:
    """`lax.scan` over 0, ..., length − 1. A short loop is spelt out, with indices that the compiler knows."""
    if length > 4:
        return jax.lax.scan(step, carry, jnp.arange(length))
    outputs = []
    for index in range(length):
        carry, output = step(carry, index)
        outputs.append(output)
    return carry, jax.tree.map(lambda *parts: jnp.stack(parts), *outputs)
