"""Coordinates in which the effects are nearly independent of everything else, as if integrated out."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.linalg import block_diag, solve_triangular

from inference.mode import find_mode
from inference.nuts import compiled_density
from priors import NeighbourSmoothing
from zoo.core.model import Values
from zoo.core.target import Posterior, ProgramNuts, constrain, flat_starts
from zoo.models.contract_volatility.data import Returns

if TYPE_CHECKING:
    from zoo.models.contract_volatility.model import ContractVolatility

_ROUNDS = 4


@dataclass(frozen=True)
class EffectsChart:
    """From standard normals to the effects' posterior given the smoothing, were their likelihood the `guide`."""

    prior: NeighbourSmoothing
    guide: tuple[Any, Any]
    """A precision matrix, and its product with the mean."""

    @cached_property
    def factor(self) -> tuple[jax.Array, jax.Array]:
        """The Cholesky factor L of the precision, and Lᵀ times the mean."""
        precision = block_diag(*self.prior.precision_matrix)
        chol = jnp.linalg.cholesky(precision + self.guide[0], symmetrize_input=False)
        return chol, solve_triangular(chol, precision @ self.prior.mean.ravel() + self.guide[1], lower=True)

    def __call__(self, free: jax.Array) -> jax.Array:
        chol, centre = self.factor
        return solve_triangular(chol, centre + free.ravel(), lower=True, trans=1).reshape(free.shape)

    def inv(self, effects: jax.Array) -> jax.Array:
        chol, centre = self.factor
        return (effects.ravel() @ chol - centre).reshape(effects.shape)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def log_abs_det_jacobian(self, free: jax.Array, effects: jax.Array) -> jax.Array:
        return -jnp.log(jnp.diag(self.factor[0])).sum()


@partial(jax.jit, static_argnums=0)
def _curvature(model: "ContractVolatility", values: Values, returns: Returns) -> tuple[jax.Array, jax.Array]:
    def log_likelihood(flat: jax.Array) -> jax.Array:
        with numpyro.validation_enabled(False):
            return model._log_likelihood(values | {"effects": flat.reshape(3, -1)}, returns)

    slope, bend = jax.linearize(jax.grad(log_likelihood), values["effects"].ravel())
    return slope, -jax.lax.map(bend, jnp.eye(len(slope)))


def guide(model: "ContractVolatility", values: Values, returns: Returns) -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian with the likelihood's slope and curvature in the effects, at `values`."""
    slope, curvature = jax.device_get(_curvature(model, values, returns._replace(guide=None)))
    if not np.isfinite(curvature).all():
        raise ArithmeticError("The likelihood is not finite at the starting point.")
    sizes, directions = np.linalg.eigh(curvature)
    precision = (directions * np.abs(sizes)) @ directions.T
    return precision, precision @ np.ravel(values["effects"]) + slope


def nuts(model: "ContractVolatility", returns: Returns, values: Values, chains: int, seed: int) -> ProgramNuts:
    """Alternate between the guide and the mode of the other parameters, then start the chains there."""
    latent, position = values["effects"].size, None
    named = jax.jit(lambda position, returns: constrain(model, position, returns)[0])
    for _ in range(_ROUNDS):
        returns = returns._replace(guide=guide(model, values, returns))
        density = compiled_density(Posterior(model), returns)

        def marginal(head: np.ndarray, density: Any = density) -> tuple[float, np.ndarray]:
            value, gradient = density(np.pad(head, (0, latent)))
            return value, gradient[:-latent]

        mode = find_mode(marginal, flat_starts(model, returns, [values])[0][:-latent] if position is None else position)
        position, values = mode.position, jax.device_get(named(np.pad(mode.position, (0, latent)), returns))
    return ProgramNuts(model, returns, mode, chains, seed, latent=latent)
