"""The public functions. Observations have shape (T, n), with NaN or a mask for a missing entry."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from inference._small import apply, cholesky, lower_inverse, product, square
from inference.inputs import masked_as_nan
from inference.kalman import parallel as in_parallel
from inference.kalman.likelihood import cross_products
from inference.kalman.steps import Belief, predict, update_all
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
    """Moments of the state by date. Any regression coefficients follow the states."""

    mean: jax.Array
    covariance: jax.Array
    log_likelihood: jax.Array
    """Each date's log density given the earlier dates."""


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


def _checked(system: LinearGaussian, observations: jax.Array) -> LinearGaussian:
    if observations.ndim != 2 or not observations.size:
        raise ValueError(f"observations must have shape (dates, series), not {observations.shape}.")
    return checked(system, *observations.shape)


@_compiled
def kalman_log_likelihood(system: LinearGaussian, observations: jax.Array, *, parallel: bool = False) -> jax.Array:
    """The log density of the observations, with the states and any regression coefficients integrated out.

    `parallel` chooses the form for accelerators. The default form has reverse-mode derivatives only.
    """
    if parallel:
        return _filter(system, observations, parallel)[2].sum()
    system = _checked(system, observations)
    constant, gram = cross_products(dynamics(system), whiten(system, observations))
    result = constant - 0.5 * gram[0, 0]
    if system.regressors is None:
        return result
    prior = jnp.linalg.cholesky(system.coefficient_covariance)
    chol = jnp.linalg.cholesky(jnp.eye(len(prior)) + prior.T @ gram[1:, 1:] @ prior)
    explained = solve_triangular(chol, prior.T @ gram[1:, 0], lower=True)
    return result + 0.5 * explained @ explained - jnp.log(jnp.diagonal(chol)).sum()


def _filter(system: LinearGaussian, observations: jax.Array, parallel: bool) -> tuple[Dynamics, Belief, jax.Array]:
    length = len(observations)
    system = with_constant_states(_checked(system, observations), length)
    motion = dynamics(system)
    rows = whiten(system, observations)

    def observe(belief: Belief, loadings: jax.Array, values: jax.Array) -> tuple[Belief, jax.Array]:
        filtered, (error, variance, _) = update_all(belief, loadings, values)
        return filtered, -0.5 * (jnp.log(variance) + error[:, 0] ** 2 / variance).sum()

    def step(belief: Belief, date: jax.Array) -> tuple[Belief, tuple[Belief, jax.Array]]:
        filtered, term = observe(belief, *rows.at(date))
        return predict(filtered, *motion.after(date)), (filtered, term)

    if parallel:
        everything = rows.at(slice(None))
        filtered, terms = jax.vmap(observe)(in_parallel.predictions(motion, *everything), *everything)
    else:
        start = Belief(motion.initial_mean[:, None], cholesky(motion.initial_covariance))
        _, (filtered, terms) = jax.lax.scan(step, start, jnp.arange(length))
    return motion, filtered, terms + rows.constant


@_compiled
def kalman_filter(system: LinearGaussian, observations: jax.Array, *, parallel: bool = False) -> States:
    """The state on each date, given the observations up to that date."""
    _, filtered, terms = _filter(system, observations, parallel)
    return States(filtered.mean[..., 0], square(filtered.root), terms)


def _reversed_dynamics(motion: Dynamics, filtered: Belief) -> tuple[jax.Array, jax.Array, jax.Array]:
    """xₜ given xₜ₊₁ and the observations up to t is N(slope xₜ₊₁ + intercept, covariance)."""
    length = len(filtered.mean)
    transition, covariance, drift = motion.after(jnp.arange(length))
    ahead = predict(filtered, transition, covariance, drift)
    whiten = lower_inverse(ahead.root)
    moved = product(transition, filtered.root)
    slope = product(product(filtered.root, product(whiten, moved).mT), whiten).at[-1].set(0.0)
    # Joseph's form: a sum of squares, where the textbook has a difference.
    remaining = square(filtered.root - product(slope, moved)) + square(product(slope, cholesky(covariance)))
    return slope, (filtered.mean - product(slope, ahead.mean))[..., 0], remaining


def _run_backward(
    slope: jax.Array, intercept: jax.Array, covariance: jax.Array | None, parallel: bool
) -> tuple[Any, Any]:
    def join(later: Any, now: Any) -> Any:
        spread = None if covariance is None else product(product(now[0], later[2]), now[0].mT) + now[2]
        return product(now[0], later[0]), apply(now[0], later[1]) + now[1], spread

    steps = (slope, intercept, covariance)
    if parallel:
        return jax.lax.associative_scan(join, steps, reverse=True)[1:]
    end = jax.tree.map(lambda part: jnp.zeros_like(part[0]), steps)
    return jax.lax.scan(lambda later, now: (joined := join(later, now), joined[1:]), end, steps, reverse=True)[1]


@_compiled
def kalman_smoother(system: LinearGaussian, observations: jax.Array, *, parallel: bool = False) -> States:
    """The state on each date, given all observations."""
    motion, filtered, terms = _filter(system, observations, parallel)
    mean, covariance = _run_backward(*_reversed_dynamics(motion, filtered), parallel)
    return States(mean, (covariance + covariance.mT) / 2, terms)


@_compiled
def kalman_sample(
    key: jax.Array, system: LinearGaussian, observations: jax.Array, *, parallel: bool = False
) -> jax.Array:
    """One path of the states, of shape (T, k), from their joint distribution given all observations."""
    motion, filtered, _ = _filter(system, observations, parallel)
    slope, intercept, covariance = _reversed_dynamics(motion, filtered)
    noise = apply(cholesky(covariance), jax.random.normal(key, intercept.shape))
    return _run_backward(slope, intercept + noise, None, parallel)[0]
