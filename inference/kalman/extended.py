"""The extended Kalman filter: Fileccia (2012), section 2.5.2."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Float

from inference.arrays import Array
from inference.inputs import masked_as_nan, require_count
from inference.kalman.algorithms import States

_Equation = Callable[[jax.Array, jax.Array, jax.Array], jax.Array]


class NonlinearGaussian(NamedTuple):
    """A simulator whose randomness is independent standard normal numbers. `t` counts from 0.

    Attributes:
        initial_mean: (k,), of the state before the first transition, as in a `ParticleModel`.
        initial_covariance: (k, k).
        transition: (previous state, shocks, t) -> the state at t, (k,).
        observation: (state, errors, t) -> the observations at t, (n,). It gets n errors.
        shocks: how many the transition gets; by default k.
    """

    initial_mean: Float[Array, " state"]
    initial_covariance: Float[Array, "state state"]
    transition: _Equation
    observation: _Equation
    shocks: int | None = None


def extended_kalman_filter(model: NonlinearGaussian, observations: Float[Array, "date series"]) -> States:
    """Kalman's filter on a model that is linearised at each date's mean. It is exact for a linear one.

    The observations must move with the state where their errors are zero. Returns do not move with their volatility
    there, so give the logarithms of their squares.

    Args:
        model: with k states and n observations.
        observations: (T, n), with NaN or a mask for a missing entry.

    Returns:
        Filtered means (T, k) and covariances (T, k, k), and each date's term of the quasi log likelihood.

    References:
        Jazwinski (1970), "Stochastic Processes and Filtering Theory", chapter 8.
    """
    observations = jnp.asarray(masked_as_nan(observations), float)
    if observations.ndim != 2 or not observations.size:
        raise ValueError(f"observations must have shape (dates, series), not {observations.shape}.")
    start = jnp.asarray(model.initial_mean, float), jnp.asarray(model.initial_covariance, float)
    states = len(start[0])
    shocks = states if model.shocks is None else model.shocks
    require_count("shocks", shocks, 1)
    series = observations.shape[1]

    def step(belief: tuple[jax.Array, jax.Array], t: jax.Array) -> tuple[tuple[jax.Array, jax.Array], States]:
        last_mean, last_covariance = belief
        mean, transition, shock_covariance = _linearised(model.transition, last_mean, shocks, t)
        covariance = transition @ last_covariance @ transition.T + shock_covariance
        expected, loadings, noise = _linearised(model.observation, mean, series, t)
        if expected.shape != (series,):
            raise ValueError(f"observation gives shape {expected.shape}, but each date has {series} observations.")

        # A missing entry becomes an independent one with unit variance and no error.
        seen = ~jnp.isnan(observations[t])
        loadings = jnp.where(seen[:, None], loadings, 0.0)
        noise = jnp.where(seen[:, None] & seen, noise, jnp.eye(series))
        error = jnp.where(seen, jnp.nan_to_num(observations[t]) - expected, 0.0)
        root = jnp.linalg.cholesky(loadings @ covariance @ loadings.T + noise)
        gain = cho_solve((root, True), loadings @ covariance).T  # (2.44)
        mean += gain @ error  # (2.43)
        kept = jnp.eye(states) - gain @ loadings
        covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T
        distance = error @ cho_solve((root, True), error)
        term = -(distance + seen.sum() * jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diagonal(root)).sum()
        return (mean, covariance), States(mean, covariance, term)

    return jax.lax.scan(step, start, jnp.arange(len(observations)))[1]


def _linearised(equation: _Equation, state: jax.Array, noises: int, t: jax.Array) -> tuple[jax.Array, ...]:
    """Its value without noise, its slope in the state, and the covariance that the noise adds."""
    calm = jnp.zeros(noises)
    slope, on_noise = jax.jacfwd(equation, (0, 1))(state, calm, t)
    return equation(state, calm, t), slope, on_noise @ on_noise.T
