"""The forecast of positions one day ahead: a skewed t plus a t, convolved by quadrature."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.arrays import Array, Scalar
from inference.predictive import ByStep
from zoo.models.curve_risk.bounds import expanded, log_slope
from zoo.models.curve_risk.shocks import log_skewed, log_student
from zoo.spec.by_draw import map_draws

_PLACES = np.linspace(-1, 1, 48)
_REACH = 500.0
"""Of the nodes, in standard deviations."""
_NARROWEST = 1e-3
"""Of either part of a position, against the other. It adds a millionth to the variance, and spares a special case."""
_TABLE = np.linspace(-8, 8, 1601)
"""The asinh of where Student's distribution function is tabulated. JAX's own would take most of the time."""


class Exposure(NamedTuple):
    """A position's move is `to_lead` × the leading shock + `rest` × `spread_of` that shock × a standard t.

    Its return is `size` × the compression of that move over `size`. That is exact for one contract, whose size is its
    weight. Several are taken to be compressed as much as the leg that moves furthest when the position moves far.
    """

    to_lead: Float[Array, "date position"]
    rest: Float[Array, "date position"]
    size: Float[Array, "date position"]


def spread_of(lead: Array, coupling: Scalar) -> jax.Array:
    """The sd of the other shocks, given the leading one. Its mean square is one."""
    return jnp.sqrt(1 - coupling + coupling * lead**2)


class OneDay(NamedTuple):
    """What `CurveReturns` predicts."""

    exposure: Exposure
    far_df: Scalar
    skew: Scalar
    df: Scalar
    coupling: Scalar

    def moments(self) -> tuple[ByStep, ByStep]:
        return np.zeros(self.exposure.rest.shape), self.exposure.to_lead**2 + self.exposure.rest**2

    def at(self, outcomes: ByStep) -> tuple[ByStep, ByStep]:
        return map_draws(_at, None, (self, outcomes), None, chunk=4)


def _nodes(centre: jax.Array, width: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Nodes and weights for an integrand with one peak of width one at zero, and another of that `width` at `centre`.

    Each peak has its nodes, spaced as a sinh. The denser set takes the weight, as in Veach's (1995) power heuristic.
    """
    spans = np.arcsinh(_REACH), jnp.arcsinh(_REACH / jnp.minimum(width, 1.0))
    second = centre + width * jnp.sinh(spans[1] * _PLACES)
    nodes = jnp.concatenate([jnp.broadcast_to(np.sinh(spans[0] * _PLACES), second.shape), second], axis=-1)
    step = _PLACES[1] - _PLACES[0]
    first_gap = step * spans[0] * jnp.sqrt(1 + nodes**2)
    second_gap = step * spans[1] * jnp.sqrt(width**2 + (nodes - centre) ** 2)
    own = jnp.where(np.arange(nodes.shape[-1]) < len(_PLACES), first_gap, second_gap)
    return nodes, own**-3 / (first_gap**-4 + second_gap**-4)


def _student_below(values: jax.Array, df: Scalar) -> jax.Array:
    masses = jnp.exp(log_student(np.sinh(_TABLE) ** 2, df)) * np.cosh(_TABLE)
    below = (jnp.cumsum(masses) - masses / 2) / masses.sum()
    place = jnp.clip((jnp.arcsinh(values) - _TABLE[0]) / (_TABLE[1] - _TABLE[0]), 0, len(_TABLE) - 1.001)
    index = place.astype(int)
    return below[index] + (place - index) * (below[index + 1] - below[index])


def _at(no_model: None, draw: tuple[OneDay, jax.Array], no_data: None) -> tuple[jax.Array, jax.Array]:
    """For one draw: the outcomes' log density, and the probability below them."""
    day, outcomes = draw
    to_lead, rest, size = (part[..., None] for part in day.exposure)
    moves = size * expanded(outcomes[..., None] / size)
    least = _NARROWEST * jnp.hypot(to_lead, rest)
    to_lead = jnp.where(jnp.abs(to_lead) < least, least, to_lead)
    rest = jnp.maximum(rest, least)
    centre = moves / to_lead
    leads, weights = _nodes(centre, rest * spread_of(centre, day.coupling) / jnp.abs(to_lead))
    weights *= jnp.exp(log_skewed(leads, day.far_df, day.skew))
    sd = rest * spread_of(leads, day.coupling)
    others = (moves - to_lead * leads) / sd
    density = (weights * jnp.exp(log_student(others**2, day.df)) / sd).sum(-1)
    below = (weights * _student_below(others, day.df)).sum(-1) / weights.sum(-1)
    return jnp.log(density) + log_slope(outcomes / day.exposure.size), below
