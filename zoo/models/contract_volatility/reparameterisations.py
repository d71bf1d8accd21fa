"""Coordinates in which the effects are nearly independent of everything else, as if integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform
from scipy import linalg

from inference.arrays import Array
from inference.compiled import compiled
from zoo.fitting.target import Inputs, Target
from zoo.models.contract_volatility.program import level_prior, smoothing_prior
from zoo.spec.tracing import Values

LINEAR = ("effects", "level")


class LinearPrior(NamedTuple):
    """Of the effects and any common level, in which the returns' mean is linear."""

    scale: Float[np.ndarray, " effect"]
    mean: Float[np.ndarray, "effect contract"]
    precision: Float[np.ndarray, "effect contract contract"]

    @classmethod
    def at(cls, values: Values, weights: str, multiple: float = 1.0) -> "LinearPrior":
        """With the contracts' `smoothing` at a multiple of its value."""
        contracts = values["effects"].shape[1]
        priors = [smoothing_prior(multiple * values["smoothing"], weights, contracts)]
        if "level" in values:
            priors.append(level_prior(np.reshape(values["level_smoothing"], 1), contracts))
        parts = zip(*((prior.scale, prior.mean, prior.precision_matrix) for prior in priors), strict=True)
        return cls(*map(np.concatenate, parts))


def linear_terms(values: Values) -> Float[jax.Array, "effect contract"]:
    return jnp.vstack([values[name] for name in LINEAR if name in values])


class Basis(NamedTuple):
    """Each effect's Gaussian posterior given the later ones, with the earlier ones integrated out at one `smoothing`.

    It is exact in the effect's own smoothing, so no funnel opens as that goes to zero. Any common level counts as
    a last effect.
    """

    smoothing: Float[Array, " effect"]
    directions: Float[Array, "effect contract direction"]
    """In which it is standard."""
    shares: Float[Array, "effect direction"]
    """Of each direction's precision, that the effect's smoothing gives."""
    scores: Float[Array, "effect direction"]
    couplings: Float[Array, "effect direction effect contract"]
    """What the later effects take from the scores."""

    @classmethod
    def at(cls, prior: LinearPrior, information: np.ndarray, score: np.ndarray) -> "Basis":
        """`information` and `score` are those of `gaussian_likelihood`."""
        contracts = prior.mean.shape[1]
        blocks = prior.precision
        prior_precision = linalg.block_diag(*blocks)
        precision = prior_precision + information
        score = score + prior_precision @ np.ravel(prior.mean)
        by_effect = []
        for effect, block in enumerate(blocks):
            own = slice(effect * contracts, (effect + 1) * contracts)
            shares, directions = linalg.eigh(block - block.mean(), precision[own, own])
            rows = directions.T @ precision[own]
            scores = directions.T @ score[own]
            by_effect.append((directions, shares.clip(0, 1), scores, rows.reshape(contracts, -1, contracts)))
            precision = precision - rows.T @ rows
            score = score - rows.T @ scores
        return cls(np.asarray(prior.scale), *(np.stack(parts) for parts in zip(*by_effect, strict=True)))


class Standardised(Transform):
    """From standard normals to nearly the posterior of the effects, or of the common level.

    Args:
        basis: of the effects, and then of any level.
        rows: those of the basis that the site holds. Any before them are integrated out.
        smoothing: of those rows.
        level: for the effects, any common level, which is then given.
    """

    domain = codomain = constraints.real

    def __init__(self, basis: Basis, rows: range, smoothing: Array, level: Array | None = None) -> None:
        own = slice(rows.start, rows.stop)
        self.basis = basis
        self.rows = rows
        self.precision = 1 + ((basis.smoothing[own] / smoothing) ** 2 - 1)[:, None] * basis.shares[own]
        self.level = level

    def __call__(self, free: jax.Array) -> jax.Array:
        later: dict[int, Array] = {} if self.level is None else {3: self.level}
        for index, row in reversed(list(enumerate(self.rows))):
            score = self.basis.scores[row]
            for other, values in later.items():
                score = score - (self.basis.couplings[row, :, other] * values).sum(1)
            along = score / self.precision[index] + jnp.atleast_2d(free)[index] / jnp.sqrt(self.precision[index])
            later[row] = jnp.sum(self.basis.directions[row] * along, axis=1)
        return jnp.stack([later[row] for row in self.rows]).reshape(free.shape)

    def log_abs_det_jacobian(self, free: jax.Array, value: jax.Array, intermediates: None = None) -> jax.Array:
        """Up to a constant."""
        return -jnp.log(self.precision).sum() / 2


@compiled(static=1)
def _derivatives(target: Target, values: Values, inputs: Inputs) -> tuple[jax.Array, jax.Array]:
    def log_likelihood(flat: jax.Array) -> jax.Array:
        rows = flat.reshape(-1, values["effects"].shape[1])
        level = {"level": rows[3]} if "level" in values else {}
        trace = target.model._trace(values | {"effects": rows[:3]} | level, inputs.data)
        return target.log_likelihood(trace, inputs)

    gradient, hessian_times = jax.linearize(jax.grad(log_likelihood), linear_terms(values).ravel())
    return gradient, -jax.lax.map(hessian_times, jnp.eye(len(gradient)))


def gaussian_likelihood(target: Target, values: Values, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The information and score of the Gaussian in the `linear_terms` with the likelihood's derivatives there."""
    gradient, curvature = jax.device_get(_derivatives(target, values, inputs))
    if not np.isfinite(curvature).all():
        raise ArithmeticError("The likelihood is not finite at the starting point.")
    sizes, directions = np.linalg.eigh(curvature)
    information = (directions * np.abs(sizes)) @ directions.T
    return information, information @ np.ravel(linear_terms(values)) + gradient
