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
    """Each effect's Gaussian posterior given the later ones, with the earlier ones integrated out at one `smoothing`.

    It is exact in the effect's own smoothing, so no funnel opens as that goes to zero.
    """

    smoothing: Float[Array, " 3"]
    directions: Float[Array, "3 contract direction"]
    """In which it is standard."""
    shares: Float[Array, "3 direction"]
    """Of each direction's precision, that the effect's smoothing gives."""
    scores: Float[Array, "3 direction"]
    couplings: Float[Array, "3 direction 3 contract"]
    """What the later effects take from the scores."""

    @classmethod
    def at(cls, prior: NeighbourSmoothing, information: np.ndarray, score: np.ndarray) -> "Basis":
        """`information` and `score` are those of `gaussian_likelihood`."""
        contracts = prior.event_shape[0]
        blocks = np.asarray(prior.precision_matrix)
        prior_precision = linalg.block_diag(*blocks)
        precision = prior_precision + information
        score = score + prior_precision @ np.ravel(prior.mean)
        by_effect = []
        for effect, block in enumerate(blocks):
            own = slice(effect * contracts, (effect + 1) * contracts)
            shares, directions = linalg.eigh(block - block.mean(), precision[own, own])
            rows = directions.T @ precision[own]
            scores = directions.T @ score[own]
            by_effect.append((directions, shares.clip(0, 1), scores, rows.reshape(contracts, 3, contracts)))
            precision = precision - rows.T @ rows
            score = score - rows.T @ scores
        return cls(np.asarray(prior.scale), *(np.stack(parts) for parts in zip(*by_effect, strict=True)))


class StandardisedEffects(Transform):
    """From standard normals to nearly the effects' posterior given `smoothing`."""

    domain = codomain = constraints.real_matrix

    def __init__(self, basis: Basis, smoothing: Array) -> None:
        self.basis = basis
        self.precision = 1 + ((basis.smoothing / smoothing) ** 2 - 1)[:, None] * basis.shares

    def __call__(self, free: jax.Array) -> jax.Array:
        later: dict[int, jax.Array] = {}
        for effect in reversed(range(len(free))):
            score = self.basis.scores[effect]
            for other, values in later.items():
                score = score - (self.basis.couplings[effect, :, other] * values).sum(1)
            along = score / self.precision[effect] + free[effect] / jnp.sqrt(self.precision[effect])
            later[effect] = (self.basis.directions[effect] * along).sum(1)
        return jnp.stack(list(later.values())[::-1])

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
