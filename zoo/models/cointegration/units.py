"""Between the data's units, in which results are stated, and the standard units in which both samplers move."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import biject_to

from inference.padding import padded
from priors import MatrixAngularCentralGaussian, UniformStiefel
from priors.stiefel import orthonormalise
from zoo.models.cointegration.data import Design
from zoo.models.cointegration.gibbs import Data, GibbsState
from zoo.spec.tracing import Values


class Units(NamedTuple):
    shock: Any
    """The Cholesky factor of the changes' covariance. Dividing by it gives standard units."""
    drift: Any
    """The prior sd of each deterministic term, in standard units."""
    lag: Any
    """That of each entry of Γ."""
    space: Any
    """A square root of P/v in (8) and (9), for prices in the data's units."""


def space_root(shock: np.ndarray, centre: np.ndarray | None, dispersion: float) -> np.ndarray:
    """(8) is stated in standard units, where a vector b for the data's units is shockᵀ b."""
    standard = np.eye(len(shock))
    if centre is not None:
        inside = np.linalg.qr(shock.T @ centre)[0]
        standard = np.sqrt(dispersion) * standard + (1 - np.sqrt(dispersion)) * inside @ inside.T
    return np.linalg.solve(shock.T, standard)


def standard_data(regression: Design, units: Units) -> Data:
    """Regressors scaled so that every coefficient's prior is standard normal."""
    whiten = np.linalg.inv(units.shock).T
    lagged = regression.lagged @ np.kron(np.eye(regression.lagged.shape[1] // len(whiten)), units.lag * whiten)
    regressors = np.hstack([regression.levels @ units.space, regression.deterministic * units.drift, lagged])
    return Data(padded(regression.changes @ whiten, np.nan), padded(regressors, 0.0))


def from_standard(state: GibbsState, units: Units, rank: int, lags: int) -> Values:
    size, shock = len(units.shock), units.shock
    pi, drift, gamma = jnp.split(shock @ state.coefficients, [size, state.coefficients.shape[1] - lags * size], axis=1)
    noise = shock @ state.noise @ shock.T
    values = {"drift": drift * units.drift, "noise": (noise + noise.T) / 2, "noise_scale": state.noise_scale}
    if rank:
        values["beta"] = orthonormalise(units.space @ state.basis[:, :rank])
        values["alpha"] = pi @ units.space.T @ values["beta"]
    if lags:
        values["gamma"] = gamma.reshape(size, lags, size).swapaxes(0, 1) @ jnp.linalg.inv(shock) * units.lag
    if state.transition.size:
        values |= {"loadings": shock @ state.loadings, "transition": state.transition}
    return values


def to_standard(values: Values, units: Units) -> GibbsState:
    size, whiten = len(units.shock), np.linalg.inv(units.shock)
    beta, alpha = (values.get(name, np.zeros((size, 0))) for name in ("beta", "alpha"))
    whitened = np.linalg.solve(units.space, beta)
    parts = [
        alpha @ whitened.T,
        values["drift"] / units.drift,
        *(lag @ units.shock / units.lag for lag in values.get("gamma", ())),
    ]
    return GibbsState(
        np.asarray(beta.shape[1]),
        np.pad(np.linalg.qr(whitened)[0], [(0, 0), (0, size - beta.shape[1])]),
        whiten @ np.hstack(parts),
        whiten @ values.get("loadings", np.zeros((size, 0))),
        values.get("transition", np.zeros((0, 0))),
        whiten @ values["noise"] @ whiten.T,
        np.asarray(values["noise_scale"], float),
    )


@dataclass(frozen=True)
class SpaceChart:
    """NUTS moves β in standard units, where the default prior is flat."""

    root: jax.Array

    def __call__(self, free: jax.Array) -> jax.Array:
        return orthonormalise(self.root @ free)

    def inv(self, beta: jax.Array) -> jax.Array:
        return orthonormalise(jnp.linalg.solve(self.root, beta))

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def log_abs_det_jacobian(self, free: jax.Array, beta: jax.Array) -> jax.Array:
        # Exact for the space that β spans; how β is turned within it affects nothing that is identified.
        expansion = biject_to(UniformStiefel(*free.shape).support)
        induced = MatrixAngularCentralGaussian(self.root @ self.root.T, free.shape[1])
        return expansion.log_abs_det_jacobian(free, expansion(free)) - induced.log_prob(beta)


@dataclass(frozen=True)
class AdjustmentChart:
    """α = rows free chol⁻¹, where chol cholᵀ = βᵀP⁻¹β. Then `free` is standard normal under (9)."""

    rows: jax.Array
    chol: jax.Array

    def __call__(self, free: jax.Array) -> jax.Array:
        return self.rows @ solve_triangular(self.chol, free.T, lower=True, trans=1).T

    def inv(self, alpha: jax.Array) -> jax.Array:
        return solve_triangular(self.rows, alpha @ self.chol, lower=True)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def log_abs_det_jacobian(self, free: jax.Array, alpha: jax.Array) -> jax.Array:
        return (
            len(self.chol) * jnp.log(jnp.diagonal(self.rows)).sum()
            - len(self.rows) * jnp.log(jnp.diagonal(self.chol)).sum()
        )
