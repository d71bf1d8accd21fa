"""Single steps of the square-root filter. A covariance is carried as `root` rootᵀ, so it cannot lose its sign.

Means have one column for the observations and one for each regressor, which all share the gains.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference._small import apply, cholesky, product, square
from inference.arrays import Array, PyTree


class Belief(NamedTuple):
    """A normal distribution of the state, with covariance `root` rootᵀ."""

    mean: Float[jax.Array, "*date state column"]
    root: Float[jax.Array, "*date state state"]


class Innovation(NamedTuple):
    """One observation's forecast error, its variance, and the Kalman gain."""

    error: Float[jax.Array, "*series column"]
    variance: Float[jax.Array, "*series"]
    gain: Float[jax.Array, "*series state"]


def first_column(vector: Float[Array, "... state"], columns: int) -> Float[jax.Array, "... state column"]:
    """A matrix with the vector as its first column, and zeros in the others."""
    return jnp.multiply(vector[..., None], np.arange(columns) == 0)


def predict(
    belief: Belief,
    transition: Float[Array, "*date state state"],
    covariance: Float[Array, "*date state state"],
    drift: Float[Array, "*date state"],
) -> Belief:
    """The time update: mean A m + c and covariance A P Aᵀ + Q.

    Args:
        belief: the filtered state, with mean m and covariance P.
        transition: A.
        covariance: Q, of the state's shocks.
        drift: c.

    Returns:
        The next date's state, before its observations.
    """
    mean = product(transition, belief.mean) + first_column(drift, belief.mean.shape[-1])
    return Belief(mean, cholesky(square(product(transition, belief.root)) + covariance))


def update(
    belief: Belief, loading: Float[Array, " state"], value: Float[Array, " column"]
) -> tuple[Belief, Innovation]:
    """Potter's update for one observation with unit error variance.

    Args:
        belief: the state before the observation.
        loading: the observation's loading on the state.
        value: the observation, then its regressors.

    Returns:
        The state after it, and the innovation.
    """
    exposure = apply(belief.root.mT, loading)
    variance = 1 + (exposure**2).sum()
    covariance = apply(belief.root, exposure)
    gain = covariance / variance
    error = value - apply(belief.mean.mT, loading)
    root = belief.root - covariance[:, None] * exposure / (variance + jnp.sqrt(variance))
    return Belief(belief.mean + gain[:, None] * error, root), Innovation(jnp.asarray(error), variance, gain)


def unrolled(
    step: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]], carry: PyTree, length: int
) -> tuple[PyTree, PyTree]:
    """`lax.scan` over 0, ..., length − 1. A short loop is spelt out, with indices that the compiler knows."""
    if length > 4:
        return jax.lax.scan(step, carry, jnp.arange(length))
    outputs = []
    for index in range(length):
        carry, output = step(carry, index)
        outputs.append(output)
    return carry, jax.tree.map(lambda *parts: jnp.stack(parts), *outputs)
