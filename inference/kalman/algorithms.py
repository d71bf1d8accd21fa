"""The public functions. Observations have shape (T, n), with NaN or a mask for a missing entry."""

from collections.abc import Callable
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from inference._small import apply, cholesky, lower_inverse, product, square
from inference.arrays import Array, PyTree
from inference.inputs import masked_as_nan
from inference.kalman import parallel as in_parallel
from inference.kalman.likelihood import cross_products
from inference.kalman.steps import Belief, predict, unrolled, update
from inference.kalman.system import (
    Dynamics,
    LinearGaussian,
    check_covariances,
    checked,
    dynamics,
    whiten,
    with_constant_states,
)

P = ParamSpec("P")
T = TypeVar("T")


class States(NamedTuple):
    """Moments of the state by date. Any regression coefficients follow the states, and count among the k.

    Attributes:
        mean: (T, k).
        covariance: (T, k, k).
        log_likelihood: (T,), each date's log density given the earlier dates.
    """

    mean: Float[jax.Array, "date state"]
    covariance: Float[jax.Array, "date state state"]
    log_likelihood: Float[jax.Array, " date"]


def _compiled(function: Callable[P, T]) -> Callable[P, T]:
    """`jit`, after a look at the arguments: it would drop their masks, and hide their values."""
    compiled = jax.jit(function, static_argnames="parallel")

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        for argument in (*args, *kwargs.values()):
            if isinstance(argument, LinearGaussian):
                check_covariances(argument)
        return compiled(*masked_as_nan(args), **masked_as_nan(kwargs))

    return wrapper


def _checked(system: LinearGaussian, observations: Float[Array, "date series"]) -> LinearGaussian:
    if observations.ndim != 2 or not observations.size:
        raise ValueError(f"observations must have shape (dates, series), not {observations.shape}.")
    return checked(system, *observations.shape)


@_compiled
def kalman_log_likelihood(
    system: LinearGaussian, observations: Float[Array, "date series"], *, parallel: bool = False
) -> Float[jax.Array, ""]:
    """log p(y₁..y_T), with the states and any regression coefficients integrated out.

    It is the sum over dates of log N(vₜ; 0, Fₜ), for the filter's forecast errors vₜ and their covariances Fₜ.

    Args:
        system: the model, with k states and n observations.
        observations: (T, n), with NaN or a mask for a missing entry.
        parallel: use an associative scan of depth log T, which suits accelerators. Without it, there are reverse-mode
            derivatives only.

    Returns:
        The log density of the entries that are not missing, a scalar.

    References:
        Durbin and Koopman (2012), "Time Series Analysis by State Space Methods", section 7.2.
        Koopman and Shephard (1992), "Exact score for time series models in state space form".
    """
    if parallel:
        _, _, terms = _filter(system, observations, parallel)
        return terms.sum()
    system = _checked(system, observations)
    constant, gram = cross_products(dynamics(system), whiten(system, observations))
    result = constant - 0.5 * gram[0, 0]
    if system.regressors is None:
        return result
    prior = jnp.linalg.cholesky(system.coefficient_covariance)
    chol = jnp.linalg.cholesky(jnp.eye(len(prior)) + prior.T @ gram[1:, 1:] @ prior)
    explained = solve_triangular(chol, prior.T @ gram[1:, 0], lower=True)
    return result + 0.5 * explained @ explained - jnp.log(jnp.diagonal(chol)).sum()


def _filter(
    system: LinearGaussian, observations: Float[Array, "date series"], parallel: bool
) -> tuple[Dynamics, Belief, jax.Array]:
    length = len(observations)
    system = with_constant_states(_checked(system, observations), length)
    motion = dynamics(system)
    rows = whiten(system, observations)

    def observe(belief: Belief, loadings: Array, values: jax.Array) -> tuple[Belief, jax.Array]:
        filtered, news = unrolled(lambda belief, row: update(belief, loadings[row], values[row]), belief, len(values))
        return filtered, -0.5 * (jnp.log(news.variance) + news.error[:, 0] ** 2 / news.variance).sum()

    def step(belief: Belief, date: jax.Array) -> tuple[Belief, tuple[Belief, jax.Array]]:
        filtered, term = observe(belief, *rows.at(date))
        return predict(filtered, *motion.after(date)), (filtered, term)

    if parallel:
        everything = rows.at(slice(None))
        filtered, terms = jax.vmap(observe)(in_parallel.predictions(motion, *everything), *everything)
    else:
        start = Belief(jnp.asarray(motion.initial_mean)[:, None], cholesky(motion.initial_covariance))
        _, (filtered, terms) = jax.lax.scan(step, start, jnp.arange(length))
    return motion, filtered, terms + rows.constant


@_compiled
def kalman_filter(
    system: LinearGaussian, observations: Float[Array, "date series"], *, parallel: bool = False
) -> States:
    """Kalman filter in square-root form: p(xₜ given y₁..yₜ).

    Args:
        system: the model, with k states and n observations.
        observations: (T, n), with NaN or a mask for a missing entry.
        parallel: use an associative scan of depth log T, which suits accelerators.

    Returns:
        The filtered means (T, k) and covariances (T, k, k), and log p(yₜ given y₁..yₜ₋₁) for each date.

    References:
        Kalman (1960), "A new approach to linear filtering and prediction problems".
        Särkkä and García-Fernández (2021), "Temporal parallelization of Bayesian smoothers".
    """
    _, filtered, terms = _filter(system, observations, parallel)
    return States(filtered.mean[..., 0], square(filtered.root), terms)


def _reversed_dynamics(motion: Dynamics, filtered: Belief) -> tuple[jax.Array, jax.Array, jax.Array]:
    """xₜ given xₜ₊₁ and the observations up to t is N(slope xₜ₊₁ + intercept, covariance)."""
    length = len(filtered.mean)
    transition, covariance, drift = motion.after(jnp.arange(length))
    ahead = predict(filtered, transition, covariance, drift)
    inverse_root = lower_inverse(ahead.root)
    moved = product(transition, filtered.root)
    slope = product(product(filtered.root, product(inverse_root, moved).mT), inverse_root).at[-1].set(0.0)
    # Joseph's form: a sum of squares, where the textbook has a difference.
    remaining = square(filtered.root - product(slope, moved)) + square(product(slope, cholesky(covariance)))
    return slope, (filtered.mean - product(slope, ahead.mean))[..., 0], remaining


class _Backward(NamedTuple):
    """An earlier state given a later one, x: N(slope x + intercept, covariance). A sampled path has no covariance."""

    slope: Float[jax.Array, "*date state state"]
    intercept: Float[jax.Array, "*date state"]
    covariance: Float[jax.Array, "*date state state"] | None


def _join(later: _Backward, now: _Backward) -> _Backward:
    covariance = None
    if later.covariance is not None and now.covariance is not None:
        covariance = product(product(now.slope, later.covariance), now.slope.mT) + now.covariance
    slope = product(now.slope, later.slope)
    intercept = apply(now.slope, later.intercept) + now.intercept
    return _Backward(slope, intercept, covariance)


def _run_backward(steps: _Backward, parallel: bool) -> PyTree:
    """The steps composed back from the last date, so that each date's intercept is its mean."""
    if parallel:
        return jax.lax.associative_scan(_join, steps, reverse=True)

    def step(later: _Backward, now: _Backward) -> tuple[_Backward, _Backward]:
        joined = _join(later, now)
        return joined, joined

    end = jax.tree.map(lambda part: jnp.zeros_like(part[0]), steps)
    return jax.lax.scan(step, end, steps, reverse=True)[1]


@_compiled
def kalman_smoother(
    system: LinearGaussian, observations: Float[Array, "date series"], *, parallel: bool = False
) -> States:
    """Rauch-Tung-Striebel smoother: p(xₜ given y₁..y_T).

    Args:
        system: the model, with k states and n observations.
        observations: (T, n), with NaN or a mask for a missing entry.
        parallel: use an associative scan of depth log T, which suits accelerators.

    Returns:
        The smoothed means (T, k) and covariances (T, k, k), and the filter's log p(yₜ given y₁..yₜ₋₁) for each date.

    References:
        Rauch, Tung and Striebel (1965), "Maximum likelihood estimates of linear dynamic systems".
        Särkkä and García-Fernández (2021), "Temporal parallelization of Bayesian smoothers".
    """
    motion, filtered, terms = _filter(system, observations, parallel)
    _, mean, covariance = _run_backward(_Backward(*_reversed_dynamics(motion, filtered)), parallel)
    return States(mean, (covariance + covariance.mT) / 2, terms)


@_compiled
def kalman_sample(
    key: jax.Array, system: LinearGaussian, observations: Float[Array, "date series"], *, parallel: bool = False
) -> Float[jax.Array, "date state"]:
    """Forward filtering, backward sampling: one draw from p(x₁..x_T given y₁..y_T).

    Args:
        key: a JAX random key.
        system: the model, with k states and n observations.
        observations: (T, n), with NaN or a mask for a missing entry.
        parallel: use an associative scan of depth log T, which suits accelerators.

    Returns:
        The path, (T, k). Any regression coefficients follow the states, as further columns.

    References:
        Carter and Kohn (1994), "On Gibbs sampling for state space models".
        Frühwirth-Schnatter (1994), "Data augmentation and dynamic linear models".
    """
    motion, filtered, _ = _filter(system, observations, parallel)
    slope, intercept, covariance = _reversed_dynamics(motion, filtered)
    noise = apply(cholesky(covariance), jax.random.normal(key, intercept.shape))
    return _run_backward(_Backward(slope, intercept + noise, None), parallel).intercept
