"""The state that a day's surprises change, and the structure of its volatilities and correlations.

A coordinate's move is its scale, times exp(fast + slow), times its shock. See docs/models/curve-risk.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from inference.arrays import Array, Scalar
from zoo.models.curve_risk.schedule import Layout

ByCoordinate = Float[Array, " coordinate"]
Matrix = Float[Array, "coordinate coordinate"]


class Parameters(NamedTuple):
    first_log_volatility: ByCoordinate
    reaction: ByCoordinate
    memory: ByCoordinate
    slow_reaction: ByCoordinate
    sharing: Matrix
    """Each row has the weights of the surprises that a coordinate reacts to."""
    leverage: ByCoordinate
    target: Matrix
    learning: Scalar
    forgetting: Scalar
    novelty: ByCoordinate
    roughness_reaction: Scalar
    roughness_memory: Scalar
    far_df: Scalar
    skew: Scalar
    df: Scalar
    coupling: Scalar


class Volatility(NamedTuple):
    """In logs."""

    fast: ByCoordinate
    slow: ByCoordinate

    def following(self, source: Int[Array, " coordinate"]) -> "Volatility":
        return Volatility(self.fast[source], self.slow[source])


class State(NamedTuple):
    volatility: Volatility
    covariance: Matrix
    """Of the shocks."""
    log_roughness: Scalar
    """Of the variance in what is neither a far contract's move nor a curve's tilt."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Step:
    """From the parameters, one part of the state and a day's surprises to that part on the next day."""

    volatility: Callable[[Parameters, Volatility, Array, Array], Volatility]
    covariance: Callable[[Parameters, Matrix, Array, Array], jax.Array]
    roughness: Callable[[Parameters, Scalar, Array, Array], jax.Array]


def first_state(parameters: Parameters) -> State:
    slow = parameters.first_log_volatility
    return State(Volatility(jnp.zeros_like(slow), slow), parameters.target, jnp.zeros(()))


def covariance_following(parameters: Parameters, covariance: Matrix, source: Array, is_new: Array) -> jax.Array:
    """A spread that joins the curve is its neighbour, plus some noise of its own."""
    covariance = jnp.asarray(covariance)

    def rolled() -> jax.Array:
        return covariance[source][:, source] + np.eye(len(source)) * (parameters.novelty * is_new)

    return jax.lax.cond((is_new | (source != np.arange(len(source)))).any(), rolled, lambda: covariance)


def sharing_matrix(weights: Float[Array, "3"], layout: Layout) -> jax.Array:
    """A spread's `weights` are on itself, its neighbours and all spreads of its curve. A far contract heeds itself."""
    identity = np.eye(len(layout.market))
    curve = jnp.asarray(layout.same_curve, float)
    neighbours = curve * (_distances(layout) == 1)
    # Whatever has no such others falls back on itself.
    parts = [identity, *(part + identity * (part.sum(1) == 0) for part in (neighbours, curve))]
    return sum(
        (weight * part / part.sum(1, keepdims=True) for weight, part in zip(weights, parts, strict=True)), jnp.zeros(())
    )


def target_correlation(between_markets: Array, to_far: Array, smooth: Array, decay: Array, layout: Layout) -> jax.Array:
    """Spreads load on their far contract. Of the rest, a `smooth` share is an autoregression along the curve.

    The arguments are by market.
    """
    market = layout.market
    loading = jnp.where(layout.is_far, 1.0, to_far[market])
    along = smooth[market] * decay[market] ** _distances(layout) + (1 - smooth[market]) * np.eye(len(market))
    common = loading[:, None] * loading * between_markets[market][:, market]
    return common + layout.same_curve * (1 - loading**2) * along


def _distances(layout: Layout) -> np.ndarray:
    places = np.arange(len(layout.market), dtype=float)
    return np.abs(places[:, None] - places)
