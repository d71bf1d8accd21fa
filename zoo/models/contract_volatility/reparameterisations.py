"""Coordinates in which the effects are nearly independent of everything else, as if integrated out."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform
from scipy import linalg

from inference.arrays import Array
from priors import NeighbourSmoothing
from zoo.fitting.target import Inputs, Target
from zoo.spec.tracing import Values


class Basis(NamedTuple):
    """The effects' Gaussian posterior at one `smoothing`, and how it changes with each effect's prior precision."""

    smoothing: Float[Array, " 3"]
    mean: Float[Array, " entry"]
    directions: Float[Array, "entry direction"]
    """In which it is standard."""
    shares: Float[Array, "3 direction"]
    """Of each direction's precision, by the effect whose smoothing gives it."""
    pulls: Float[Array, "3 direction"]

    @classmethod
    def at(cls, prior: NeighbourSmoothing, information: np.ndarray, score: np.ndarray) -> "Basis":
        """`information` and `score` are those of `gaussian_likelihood`."""
        contracts = prior.event_shape[0]
        blocks = np.asarray(prior.precision_matrix)
        prior_precision = linalg.block_diag(*blocks)
        precision = prior_precision + information
        mean = np.linalg.solve(precision, prior_precision @ np.ravel(prior.mean) + score)
        smooth = blocks - blocks.mean(axis=(1, 2), keepdims=True)
        # No basis suits all three smoothings. Unequal weights keep apart the directions that each one rules.
        prior_share = np.linalg.solve(precision, prior_precision).reshape(3, contracts, 3, contracts)
        weights = 1 + np.diag(np.trace(prior_share, axis1=1, axis2=3)).argsort().argsort()
        directions = linalg.eigh(linalg.block_diag(*(weights[:, None, None] * smooth)), precision)[1]
        parts = directions.reshape(3, contracts, -1)
        pulls = (mean.reshape(3, 1, contracts) @ smooth @ parts)[:, 0]
        return cls(np.asarray(prior.scale), mean, directions, (parts * (smooth @ parts)).sum(axis=1), pulls)


class StandardisedEffects(Transform):
    """From standard normals to the effects' posterior given `smoothing`, to first order in its change."""

    domain = codomain = constraints.real_matrix

    def __init__(self, basis: Basis, smoothing: Array) -> None:
        change = ((basis.smoothing / smoothing) ** 2 - 1)[:, None]
        self.basis = basis
        self.precision = 1 + (change * basis.shares).sum(0)
        self.shift = (change * basis.pulls).sum(0) / self.precision

    def __call__(self, free: jax.Array) -> jax.Array:
        along = free.ravel() / jnp.sqrt(self.precision) - self.shift
        return ((along * self.basis.directions).sum(1) + self.basis.mean).reshape(free.shape)

    def log_abs_det_jacobian(self, free: jax.Array, effects: jax.Array, intermediates: None = None) -> jax.Array:
        """Up to a constant."""
        return -jnp.log(self.precision).sum() / 2


@partial(jax.jit, static_argnums=0)
def _derivatives(target: Target, values: Values, inputs: Inputs) -> tuple[jax.Array, jax.Array]:
    def log_likelihood(flat: jax.Array) -> jax.Array:
        trace = target.model._trace(values | {"effects": flat.reshape(3, -1)}, inputs.data)
        return target.log_likelihood(trace, inputs)

    gradient, hessian_times = jax.linearize(jax.grad(log_likelihood), values["effects"].ravel())
    return gradient, -jax.lax.map(hessian_times, jnp.eye(len(gradient)))


def gaussian_likelihood(target: Target, values: Values, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The information and score of the Gaussian in the effects that has the likelihood's derivatives at `values`."""
    gradient, curvature = jax.device_get(_derivatives(target, values, inputs))
    if not np.isfinite(curvature).all():
        raise ArithmeticError("The likelihood is not finite at the starting point.")
    sizes, directions = np.linalg.eigh(curvature)
    information = (directions * np.abs(sizes)) @ directions.T
    return information, information @ np.ravel(values["effects"]) + gradient
