"""The model, and the first step of every algorithm: observations with independent unit errors."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag, solve_triangular
from jaxtyping import Bool, Float

from inference._small import product
from inference.arrays import Array
from inference.inputs import concrete, masked_as_nan

_LOG_NORMAL_PEAK = -0.5 * math.log(2 * math.pi)


class LinearGaussian(NamedTuple):
    """A state-space model with k states and n observations.

        x₁ ~ N(initial_mean, initial_covariance)
        xₜ = transition xₜ₋₁ + drift + N(0, transition_covariance)
        yₜ = loadings xₜ + offset + regressors b + N(0, noise),   b ~ N(0, coefficient_covariance)

    The fields of the last two lines, apart from b's covariance, may have a leading axis of T dates. Entry t of the
    dynamics leads into date t, so their entry 0 is not used. Give the noise in one of its two forms.

    Attributes:
        initial_mean: (k,), of the first date's state before its observation.
        initial_covariance: (k, k). It may be singular.
        transition: (k, k) or (T, k, k).
        transition_covariance: (k, k) or (T, k, k). It may be singular.
        loadings: (n, k) or (T, n, k).
        noise_variance: (n,) or (T, n), for independent errors: the quicker form.
        noise_covariance: (n, n) or (T, n, n), for correlated errors.
        drift: (k,) or (T, k); by default zero.
        offset: (n,) or (T, n); by default zero.
        regressors: (n, m) or (T, n, m). Their coefficients b are integrated out.
        coefficient_covariance: (m, m), the prior covariance of b. Give it with the regressors.

    References:
        Durbin and Koopman (2012), "Time Series Analysis by State Space Methods", chapter 3.
    """

    initial_mean: Float[Array, " state"]
    initial_covariance: Float[Array, "state state"]
    transition: Float[Array, "*date state state"]
    transition_covariance: Float[Array, "*date state state"]
    loadings: Float[Array, "*date series state"]
    noise_variance: Float[Array, "*date series"] | None = None
    noise_covariance: Float[Array, "*date series series"] | None = None
    drift: Float[Array, "*date state"] | None = None
    offset: Float[Array, "*date series"] | None = None
    regressors: Float[Array, "*date series regressor"] | None = None
    coefficient_covariance: Float[Array, "regressor regressor"] | None = None


class Dynamics(NamedTuple):
    """The state equation of a `LinearGaussian`, with its drift filled in."""

    initial_mean: Float[Array, " state"]
    initial_covariance: Float[Array, "state state"]
    transition: Float[Array, "*date state state"]
    covariance: Float[Array, "*date state state"]
    drift: Float[Array, "*date state"]

    def at(self, date: jax.Array) -> tuple[Array, Array, Array]:
        """The transition, covariance and drift that lead into a date, or into each of an array of dates."""
        parts = ((self.transition, 2), (self.covariance, 2), (self.drift, 1))
        transition, covariance, drift = (part if part.ndim == axes else part[date] for part, axes in parts)
        return transition, covariance, drift

    def after(self, date: jax.Array) -> tuple[Array, Array, Array]:
        """Those that lead out of a date. For the last date JAX clamps the index, and nothing uses the result."""
        return self.at(date + 1)


class Rows(NamedTuple):
    """Observations with independent unit errors: values = scale × loadings x + N(0, I). A missing one is all zero."""

    loadings: Float[Array, "*date series state"]
    scale: Float[jax.Array, "date series"]
    values: Float[jax.Array, "date series column"]
    """The columns are the observations less their offset, then the regressors."""
    constant: Float[jax.Array, " date"]
    """Each date's log density at zero error."""

    def parts(self, date: jax.Array | slice) -> tuple[Array, jax.Array]:
        """The loadings before whitening, and the scale."""
        loadings = self.loadings if self.loadings.ndim == 2 else self.loadings[date]
        return loadings, self.scale[date]

    def at(self, date: jax.Array | slice) -> tuple[Array, jax.Array]:
        """The whitened loadings and values of a date, or of a slice of dates."""
        loadings, scale = self.parts(date)
        return loadings * scale[..., None], self.values[date]


def checked(system: LinearGaussian, length: int, size: int) -> LinearGaussian:
    """The system as arrays, or an error that names the field with the wrong shape.

    Args:
        system: as the caller gave it.
        length: the number of dates, T.
        size: the number of observations on each, n.
    """
    arrays = (None if part is None else jnp.asarray(masked_as_nan(part), float) for part in system)
    system = LinearGaussian._make(arrays)
    if (system.noise_variance is None) == (system.noise_covariance is None):
        raise ValueError("Give exactly one of noise_variance and noise_covariance.")
    if (system.regressors is None) != (system.coefficient_covariance is None):
        raise ValueError("Give regressors and coefficient_covariance together.")
    k = system.initial_mean.size
    m = 0 if system.regressors is None else system.regressors.shape[-1]
    shapes = {
        "initial_mean": (k,),
        "initial_covariance": (k, k),
        "transition": (k, k),
        "transition_covariance": (k, k),
        "loadings": (size, k),
        "noise_variance": (size,),
        "noise_covariance": (size, size),
        "drift": (k,),
        "offset": (size,),
        "regressors": (size, m),
        "coefficient_covariance": (m, m),
    }
    for name, shape in shapes.items():
        part = getattr(system, name)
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
    if system.regressors is None or system.coefficient_covariance is None:
        return system
    size, count = system.regressors.shape[-2:]

    def widened(matrix: Array, corner: Array) -> jax.Array:
        return jnp.vectorize(lambda one: block_diag(one, corner), signature="(a,a)->(b,b)")(matrix)

    drift = system.drift
    if drift is not None:
        drift = jnp.pad(drift, [(0, 0)] * (drift.ndim - 1) + [(0, count)])
    parts = (system.loadings, system.regressors)
    return system._replace(
        initial_mean=jnp.pad(system.initial_mean, (0, count)),
        initial_covariance=widened(system.initial_covariance, system.coefficient_covariance),
        transition=widened(system.transition, jnp.eye(count)),
        transition_covariance=widened(system.transition_covariance, jnp.zeros((count, count))),
        loadings=jnp.concatenate([jnp.broadcast_to(part, (length, size, part.shape[-1])) for part in parts], axis=-1),
        drift=drift,
        regressors=None,
        coefficient_covariance=None,
    )


def whiten(system: LinearGaussian, observations: Float[Array, "date series"]) -> Rows:
    """Transform the observation equation so that its errors are independent, with unit variance.

    Args:
        system: a system that has passed `checked`.
        observations: NaN marks a missing entry.

    Returns:
        The transformed loadings and observations, which can be filtered one at a time.

    References:
        Durbin and Koopman (2012), "Time Series Analysis by State Space Methods", section 6.4.
    """
    seen = ~jnp.isnan(observations)
    offset = 0.0 if system.offset is None else system.offset
    values = (jnp.where(seen, observations, 0.0) - offset)[..., None]
    if system.regressors is not None:
        regressors = jnp.broadcast_to(system.regressors, (*seen.shape, system.regressors.shape[-1]))
        values = jnp.concatenate([values, regressors], axis=-1)
    variance = system.noise_variance
    if variance is None:
        assert system.noise_covariance is not None
        return _whiten_correlated(system.loadings, system.noise_covariance, values, seen)
    if variance.ndim != 1:
        variance = jnp.where(seen, variance, 1.0)
    scale = seen / jnp.sqrt(variance)
    loadings = system.loadings if system.loadings.ndim == 2 else _masked(system.loadings, seen)
    constant = (seen * (_LOG_NORMAL_PEAK - 0.5 * jnp.log(variance))).sum(-1)
    return Rows(loadings, scale, _masked(values, seen) * scale[..., None], constant)


def _masked(rows: Float[Array, "*date series column"], seen: Bool[jax.Array, "date series"]) -> jax.Array:
    return jnp.where(seen[..., None], rows, 0.0)


def _whiten_correlated(
    loadings: Float[Array, "*date series state"],
    covariance: Float[Array, "*date series series"],
    values: Float[jax.Array, "date series column"],
    seen: Bool[jax.Array, "date series"],
) -> Rows:
    def one_factor() -> tuple[jax.Array, jax.Array, jax.Array]:
        chol = jnp.linalg.cholesky(covariance)
        inverse = solve_triangular(chol, jnp.eye(len(chol)), lower=True)
        whitened = product(inverse, values) if len(chol) <= 4 else jnp.einsum("ij,tjm->tim", inverse, values)
        return (
            _masked(inverse @ loadings, seen),
            _masked(whitened, seen),
            seen[:, 0] * jnp.log(jnp.diagonal(chol)).sum(),
        )

    @jax.checkpoint
    def factor_by_date() -> tuple[jax.Array, jax.Array, jax.Array]:
        # Missing rows become independent of the others, with unit variance.
        both = seen[:, :, None] & seen[:, None, :]
        chol = jnp.linalg.cholesky(jnp.where(both, covariance, jnp.eye(seen.shape[1])))
        columns = jnp.concatenate([_masked(loadings, seen), _masked(values, seen)], axis=-1)
        solved = solve_triangular(chol, columns, lower=True)
        k = loadings.shape[-1]
        return solved[..., :k], solved[..., k:], jnp.log(jnp.diagonal(chol, axis1=1, axis2=2)).sum(-1)

    if covariance.ndim == 3:
        whitened_loadings, whitened, log_scale = factor_by_date()
    else:
        only_whole_dates = (seen == seen[:, :1]).all()
        whitened_loadings, whitened, log_scale = jax.lax.cond(only_whole_dates, one_factor, factor_by_date)
    return Rows(whitened_loadings, jnp.ones(seen.shape), whitened, _LOG_NORMAL_PEAK * seen.sum(-1) - log_scale)
