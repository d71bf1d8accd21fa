"""Between the data's units, in which results are stated, and the standard units in which the Gibbs sampler moves.

The functions towards standard units take NumPy or JAX arrays.
"""

import jax.numpy as jnp
import numpy as np

from inference.arrays import Array
from priors.stiefel import orthonormalise
from zoo.models.cointegration.data import Design
from zoo.models.cointegration.gibbs_state import GibbsState
from zoo.models.cointegration.units import Units
from zoo.spec.tracing import Values

_HIERARCHY = ("loading_variance", "transition_variance")


def standard_data(regression: Design, units: Units) -> tuple[Array, Array]:
    """The changes, and regressors scaled so that every coefficient's prior is standard normal."""
    xp = units.shock.__array_namespace__()
    whiten = xp.linalg.inv(units.shock).T
    lags = regression.lagged.shape[1] // len(whiten)
    lagged = regression.lagged @ xp.kron(np.eye(lags), units.lag * whiten)
    regressors = xp.hstack([regression.levels @ units.space, regression.deterministic * units.drift, lagged])
    return regression.changes @ whiten, regressors


def to_standard(values: Values, units: Units) -> GibbsState:
    """The sampler's state at the program's parameters."""
    xp = units.shock.__array_namespace__()
    size = len(units.shock)
    whiten = xp.linalg.inv(units.shock)
    no_columns: Array = np.zeros((size, 0))
    basis = pi = np.zeros((size, size))
    rank = values.get("beta", no_columns).shape[1]
    if rank:
        beta = xp.linalg.solve(units.space, values["beta"])
        basis = xp.pad(xp.linalg.qr(beta)[0], [(0, 0), (0, size - rank)])
        pi = values["alpha"] @ beta.T
    gammas = [gamma @ units.shock / units.lag for gamma in values.get("gamma", ())]
    return GibbsState(
        np.asarray(rank),
        basis,
        whiten @ xp.hstack([pi, values["drift"] / units.drift, *gammas]),
        whiten @ values.get("loadings", no_columns),
        values.get("transition", np.zeros((0, 0))),
        whiten @ values["noise"] @ whiten.T,
        xp.asarray(values["noise_scale"], float),
        xp.stack([values[name] for name in _HIERARCHY]) if _HIERARCHY[0] in values else None,
    )


def from_standard(state: GibbsState, units: Units, rank: int, lags: int) -> Values:
    """The program's parameters at the sampler's state."""
    shock = units.shock
    size = len(shock)
    pi, drift, gamma = jnp.split(shock @ state.coefficients, [size, state.coefficients.shape[1] - lags * size], axis=1)
    noise = shock @ state.noise @ shock.T
    values = {"drift": drift * units.drift, "noise": (noise + noise.T) / 2, "noise_scale": state.noise_scale}
    if rank:
        values["beta"] = orthonormalise(jnp.asarray(units.space @ state.basis[:, :rank]))
        values["alpha"] = pi @ units.space.T @ values["beta"]
    if lags:
        values["gamma"] = gamma.reshape(size, lags, size).swapaxes(0, 1) @ jnp.linalg.inv(shock) * units.lag
    if state.transition.size:
        values |= {"loadings": shock @ state.loadings, "transition": state.transition}
    if state.factor_variances is not None:
        values |= dict(zip(_HIERARCHY, state.factor_variances, strict=True))
    return values
