"""Coordinates in which the effects are nearly independent of everything else, as if integrated out."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from scipy import linalg

from inference.density import compiled_density
from inference.mcmc.chains import Run
from inference.mode import find_mode
from priors import NeighbourSmoothing
from zoo.fitting.target import Posterior, ProgramChains, constrain, flat_starts
from zoo.models.contract_volatility.data import Arrays
from zoo.spec.tracing import Values

if TYPE_CHECKING:
    from zoo.models.contract_volatility.model import ContractVolatility

_ROUNDS = 5
_constrain = jax.jit(constrain, static_argnums=0)


class Basis(NamedTuple):
    """The effects' Gaussian posterior at one `smoothing`, and how it changes with each effect's prior precision."""

    smoothing: Any
    mean: Any
    directions: Any
    """In which it is standard."""
    shares: Any
    """Of each direction's precision, by the effect whose smoothing gives it."""
    pulls: Any

    @classmethod
    def at(cls, prior: NeighbourSmoothing, information: np.ndarray, pull: np.ndarray) -> "Basis":
        blocks, count = np.asarray(prior.precision_matrix), prior.event_shape[0]
        whole = linalg.block_diag(*blocks)
        mean = np.linalg.solve(whole + information, whole @ np.ravel(prior.mean) + pull)
        smooth = blocks - blocks.mean(axis=(1, 2), keepdims=True)
        # No basis suits all three smoothings. Unequal weights keep apart the directions that each one rules.
        rule = np.trace(np.linalg.solve(whole + information, whole).reshape(3, count, 3, count), axis1=1, axis2=3)
        weights = 1 + np.diag(rule).argsort().argsort()
        directions = linalg.eigh(linalg.block_diag(*(weights[:, None, None] * smooth)), whole + information)[1]
        parts = directions.reshape(3, count, -1)
        pulls = (mean.reshape(3, 1, count) @ smooth @ parts)[:, 0]
        return cls(np.asarray(prior.scale), mean, directions, (parts * (smooth @ parts)).sum(axis=1), pulls)


@dataclass(frozen=True)
class EffectsChart:
    """From standard normals to the effects' posterior given `smoothing`, to first order in its change."""

    basis: Basis
    smoothing: jax.Array

    @property
    def _change(self) -> jax.Array:
        return (self.basis.smoothing / self.smoothing) ** 2 - 1

    @property
    def _precision(self) -> jax.Array:
        return 1 + (self._change[:, None] * self.basis.shares).sum(0)

    def __call__(self, free: jax.Array) -> jax.Array:
        shift = (self._change[:, None] * self.basis.pulls).sum(0) / self._precision
        moves = (self.basis.directions * (free.ravel() / jnp.sqrt(self._precision) - shift)).sum(1)
        return (self.basis.mean + moves).reshape(free.shape)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def log_abs_det_jacobian(self, free: jax.Array, effects: jax.Array) -> jax.Array:
        """Up to a constant."""
        return -jnp.log(self._precision).sum() / 2


@partial(jax.jit, static_argnums=0)
def _curvature(model: "ContractVolatility", values: Values, returns: Arrays) -> tuple[jax.Array, jax.Array]:
    def log_likelihood(flat: jax.Array) -> jax.Array:
        with numpyro.validation_enabled(False):
            return model._log_likelihood(values | {"effects": flat.reshape(3, -1)}, returns)

    slope, bend = jax.linearize(jax.grad(log_likelihood), values["effects"].ravel())
    return slope, -jax.lax.map(bend, jnp.eye(len(slope)))


def guide(model: "ContractVolatility", values: Values, returns: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian with the likelihood's slope and curvature in the effects, at `values`."""
    slope, curvature = jax.device_get(_curvature(model, values, returns._replace(basis=None)))
    if not np.isfinite(curvature).all():
        raise ArithmeticError("The likelihood is not finite at the starting point.")
    sizes, directions = np.linalg.eigh(curvature)
    precision = (directions * np.abs(sizes)) @ directions.T
    return precision, precision @ np.ravel(values["effects"]) + slope


def nuts(model: "ContractVolatility", returns: Arrays, values: Values, run: Run) -> ProgramChains:
    """Alternate between the effects' basis and the mode of the other parameters, then start the chains there."""
    latent = values["effects"].size
    position = flat_starts(model, returns, [values])[0][:-latent]
    for _ in range(_ROUNDS):
        prior = model._effects_prior(values["smoothing"], len(returns.deliveries))
        returns = returns._replace(basis=Basis.at(prior, *guide(model, values, returns)))
        density = compiled_density(Posterior(model), returns)

        def marginal(head: np.ndarray, density: Any = density) -> tuple[float, np.ndarray]:
            value, gradient = density(np.pad(head, (0, latent)))
            return value, gradient[:-latent]

        mode = find_mode(marginal, position)
        position, values = (
            mode.position,
            jax.device_get(_constrain(model, np.pad(mode.position, (0, latent)), returns)[0]),
        )
    return ProgramChains(model, returns, mode, run, latent=latent, target=0.95)
