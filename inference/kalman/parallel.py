"""The filter as an associative scan, whose depth is log T (Särkkä and García-Fernández, 2021)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference._small import apply, cholesky
from inference.arrays import Array
from inference.kalman.steps import Belief
from inference.kalman.system import Dynamics


class _Span(NamedTuple):
    """A run of dates, given the state x before it: it ends in N(slope x + mean, covariance), and informs on x."""

    slope: Float[jax.Array, "date state state"]
    mean: Float[jax.Array, "date state"]
    covariance: Float[jax.Array, "date state state"]
    score: Float[jax.Array, "date state"]
    information: Float[jax.Array, "date state state"]


def _join(a: _Span, b: _Span) -> _Span:
    """The associative operator of filtering (their Lemma 8), where span `a` comes before `b`."""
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


def predictions(
    dynamics: Dynamics, loadings: Float[Array, "date series state"], values: Float[jax.Array, "date series column"]
) -> Belief:
    """The state on each date, given the earlier dates.

    Args:
        dynamics: the state equation.
        loadings: whitened, so that the errors are independent with unit variance.
        values: the whitened observations, in the first column.

    Returns:
        p(xₜ given y₁..yₜ₋₁) for every date.
    """
    length, _, k = loadings.shape
    vectors = jnp.zeros((length, k))
    matrices = jnp.zeros((length, k, k))
    slope = (matrices + dynamics.transition).at[0].set(0.0)
    mean = (vectors + dynamics.drift).at[0].set(dynamics.initial_mean)
    covariance = (matrices + dynamics.covariance).at[0].set(dynamics.initial_covariance)
    score = apply(loadings.mT, values[..., 0])
    information = loadings.mT @ loadings
    # Each span is the previous date's observation followed by the move into this date.
    previous_score = jnp.roll(score, 1, 0).at[0].set(0.0)
    previous_information = jnp.roll(information, 1, 0).at[0].set(0.0)
    spans = _Span(slope, mean, covariance, previous_score, previous_information)
    whole = jax.lax.associative_scan(_join, spans)
    return Belief(whole.mean[..., None], cholesky((whole.covariance + whole.covariance.mT) / 2))
