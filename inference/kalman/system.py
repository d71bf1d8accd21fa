"""The model, and the first step of every algorithm: observations with independent unit errors."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag, solve_triangular

from inference._small import product
from inference.inputs import concrete, masked_as_nan


class LinearGaussian(NamedTuple):
    """A state-space model with k states and n observations.

        x₁ ~ N(initial_mean, initial_covariance)
        xₜ = transition xₜ₋₁ + drift + N(0, transition_covariance)
        yₜ = loadings xₜ + offset + regressors b + N(0, noise),   b ~ N(0, coefficient_covariance)

    Any field of the last two lines, apart from b's covariance, may have a leading axis of T dates. Entry t of the
    dynamics leads into date t, so their entry 0 is not used. Give the noise in one of its two forms.
    """

    initial_mean: Any
    initial_covariance: Any
    transition: Any
    transition_covariance: Any
    loadings: Any
    noise_variance: Any = None
    """(n,) or (T, n), for independent errors: the quicker form."""
    noise_covariance: Any = None
    """(n, n) or (T, n, n)."""
    drift: Any = None
    offset: Any = None
    regressors: Any = None
    """(T, n, m). Their coefficients are integrated out."""
    coefficient_covariance: Any = None


class Dynamics(NamedTuple):
    initial_mean: jax.Array
    initial_covariance: jax.Array
    transition: jax.Array
    covariance: jax.Array
    drift: jax.Array

    def at(self, date: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The transition, covariance and drift that lead into a date, or into each of an array of dates."""
        parts = ((self.transition, 2), (self.covariance, 2), (self.drift, 1))
        transition, covariance, drift = (part if part.ndim == axes else part[date] for part, axes in parts)
        return transition, covariance, drift

    def after(self, date: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Those that lead out of a date. For the last date JAX clamps the index, and nothing uses the result."""
        return self.at(date + 1)


class Rows(NamedTuple):
    """Observations with independent unit errors: values = scale × loadings x + N(0, I). A missing one is all zero."""

    loadings: jax.Array
    scale: jax.Array
    """(T, n)."""
    values: jax.Array
    """(T, n, 1 + m): the observations less their offset, then the regressors."""
    constant: jax.Array
    """Each date's log density at zero error."""

    def parts(self, date: Any) -> tuple[jax.Array, jax.Array]:
        return self.loadings if self.loadings.ndim == 2 else self.loadings[date], self.scale[date]

    def at(self, date: Any) -> tuple[jax.Array, jax.Array]:
        """The whitened loadings and values of a date, or of a slice of dates."""
        loadings, scale = self.parts(date)
        return loadings * scale[..., None], self.values[date]


def checked(system: LinearGaussian, length: int, size: int) -> LinearGaussian:
    """The system as arrays, or an error that names the field with the wrong shape."""
    system = LinearGaussian(*(None if part is None else jnp.asarray(masked_as_nan(part), float) for part in system))
    if (system.noise_variance is None) == (system.noise_covariance is None):
        raise ValueError("Give exactly one of noise_variance and noise_covariance.")
    if (system.regressors is None) != (system.coefficient_covariance is None):
        raise ValueError("Give regressors and coefficient_covariance together.")
    k = system.initial_mean.size
    m = 0 if system.regressors is None else system.regressors.shape[-1]
    shapes = [(k,), (k, k), (k, k), (k, k), (size, k), (size,), (size, size), (k,), (size,), (size, m), (m, m)]
    for name, part, shape in zip(system._fields, system, shapes, strict=True):
        allowed = [shape] if name.startswith(("initial", "coefficient")) else [shape, (length, *shape)]
        if part is not None and part.shape not in allowed:
            raise ValueError(f"{name} has shape {part.shape}; it must be {' or '.join(map(str, allowed))}.")
    return system


def check_covariances(system: LinearGaussian) -> None:
    """Refuse a covariance that is not symmetric, as when its Cholesky factor is given.

    Traced values are not checked. Nor are a system's values by date, some of which go unused. A negative variance
    needs no check: it gives NaN.
    """
    for name in ("initial_covariance", "transition_covariance", "noise_covariance", "coefficient_covariance"):
        matrix = concrete(getattr(system, name))
        if matrix is None or matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
            continue
        variances = np.abs(np.diag(matrix))
        if (np.abs(matrix - matrix.T) > 1e-4 * (variances + variances[:, None])).any():
            raise ValueError(f"{name} must be symmetric. Give the covariance, not its Cholesky factor.")


def dynamics(system: LinearGaussian) -> Dynamics:
    drift = jnp.zeros_like(system.initial_mean) if system.drift is None else system.drift
    return Dynamics(
        system.initial_mean, system.initial_covariance, system.transition, system.transition_covariance, drift
    )


def with_constant_states(system: LinearGaussian, length: int) -> LinearGaussian:
    """The same model, with the regression coefficients as further states that never move."""
    if system.regressors is None:
        return system
    size, count = system.regressors.shape[-2:]

    def widened(matrix: jax.Array, corner: jax.Array) -> jax.Array:
        return jnp.vectorize(lambda one: block_diag(one, corner), signature="(a,a)->(b,b)")(matrix)

    parts = (system.loadings, system.regressors)
    return system._replace(
        initial_mean=jnp.pad(system.initial_mean, (0, count)),
        initial_covariance=widened(system.initial_covariance, system.coefficient_covariance),
        transition=widened(system.transition, jnp.eye(count)),
        transition_covariance=widened(system.transition_covariance, jnp.zeros((count, count))),
        loadings=jnp.concatenate([jnp.broadcast_to(part, (length, size, part.shape[-1])) for part in parts], axis=-1),
        drift=None
        if system.drift is None
        else jnp.pad(system.drift, [(0, 0)] * (system.drift.ndim - 1) + [(0, count)]),
        regressors=None,
        coefficient_covariance=None,
    )


def whiten(system: LinearGaussian, observations: jax.Array) -> Rows:
    seen = ~jnp.isnan(observations)
    values = (jnp.where(seen, observations, 0.0) - (0.0 if system.offset is None else system.offset))[..., None]
    if system.regressors is not None:
        regressors = jnp.broadcast_to(system.regressors, (*seen.shape, system.regressors.shape[-1]))
        values = jnp.concatenate([values, regressors], axis=-1)

    def masked(rows: jax.Array) -> jax.Array:
        return jnp.where(seen[..., None], rows, 0.0)

    def one_factor() -> tuple[jax.Array, jax.Array, jax.Array]:
        chol = jnp.linalg.cholesky(system.noise_covariance)
        inverse = solve_triangular(chol, jnp.eye(len(chol)), lower=True)
        whitened = product(inverse, values) if len(chol) <= 4 else jnp.einsum("ij,tjm->tim", inverse, values)
        return masked(inverse @ system.loadings), masked(whitened), seen[:, 0] * jnp.log(jnp.diagonal(chol)).sum()

    @jax.checkpoint
    def factor_by_date() -> tuple[jax.Array, jax.Array, jax.Array]:
        # Missing rows become independent of the others, with unit variance.
        both = seen[:, :, None] & seen[:, None, :]
        chol = jnp.linalg.cholesky(jnp.where(both, system.noise_covariance, jnp.eye(seen.shape[1])))
        solved = solve_triangular(chol, jnp.concatenate([masked(system.loadings), masked(values)], axis=-1), lower=True)
        k = system.loadings.shape[-1]
        return solved[..., :k], solved[..., k:], jnp.log(jnp.diagonal(chol, axis1=1, axis2=2)).sum(-1)

    constant = -0.5 * math.log(2 * math.pi)
    if system.noise_variance is not None:
        variance = (
            system.noise_variance if system.noise_variance.ndim == 1 else jnp.where(seen, system.noise_variance, 1.0)
        )
        scale = seen / jnp.sqrt(variance)
        loadings = system.loadings if system.loadings.ndim == 2 else masked(system.loadings)
        return Rows(
            loadings, scale, masked(values) * scale[..., None], (seen * (constant - 0.5 * jnp.log(variance))).sum(-1)
        )
    if system.noise_covariance.ndim == 3:
        loadings, whitened, log_scale = factor_by_date()
    else:
        loadings, whitened, log_scale = jax.lax.cond((seen == seen[:, :1]).all(), one_factor, factor_by_date)
    return Rows(loadings, jnp.ones(seen.shape), whitened, constant * seen.sum(-1) - log_scale)
