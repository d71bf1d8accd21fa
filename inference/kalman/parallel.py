"""The filter as an associative scan, whose depth is log T (Särkkä and García-Fernández, 2021)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from inference._small import apply, cholesky
from inference.kalman.steps import Belief
from inference.kalman.system import Dynamics


class _Span(NamedTuple):
    """A run of dates, given the state x before it: it ends in N(slope x + mean, covariance), and informs on x."""

    slope: jax.Array
    mean: jax.Array
    covariance: jax.Array
    score: jax.Array
    information: jax.Array


def _join(a: _Span, b: _Span) -> _Span:
    shrink = jnp.linalg.inv(jnp.eye(a.slope.shape[-1]) + a.covariance @ b.information)
    forward = b.slope @ shrink
    back = (shrink @ a.slope).mT
    return _Span(
        forward @ a.slope,
        apply(forward, a.mean + apply(a.covariance, b.score)) + b.mean,
        forward @ a.covariance @ b.slope.mT + b.covariance,
        apply(back, b.score - apply(b.information, a.mean)) + a.score,
        back @ b.information @ a.slope + a.information,
    )


def predictions(dynamics: Dynamics, loadings: jax.Array, values: jax.Array) -> Belief:
    """The state on each date, given the earlier dates."""
    length, _, k = loadings.shape
    vectors = jnp.zeros((length, k))
    matrices = jnp.zeros((length, k, k))
    slope = (matrices + dynamics.transition).at[0].set(0.0)
    mean = (vectors + dynamics.drift).at[0].set(dynamics.initial_mean)
    covariance = (matrices + dynamics.covariance).at[0].set(dynamics.initial_covariance)
    score = apply(loadings.mT, values[..., 0])
    information = loadings.mT @ loadings
    # Each span is the previous date's observation followed by the move into this date.
    spans = _Span(
        slope, mean, covariance, jnp.roll(score, 1, 0).at[0].set(0.0), jnp.roll(information, 1, 0).at[0].set(0.0)
    )
    whole = jax.lax.associative_scan(_join, spans)
    return Belief(whole.mean[..., None], cholesky((whole.covariance + whole.covariance.mT) / 2))
