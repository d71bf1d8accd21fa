"""The covariances in depth log T, which suits accelerators. Given the shocks, each is affine in the one before.

The volatilities and the roughness have no such form: each day's surprise is measured against them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from zoo.models.curve_risk import dynamics
from zoo.models.curve_risk.dynamics import Matrix, Parameters, Step
from zoo.models.curve_risk.schedule import Schedule


class _Span(NamedTuple):
    """Some days take a covariance C to `kept` × C[source][:, source] + `added`."""

    kept: Float[jax.Array, ""]
    source: Int[jax.Array, " coordinate"]
    added: Float[jax.Array, "coordinate coordinate"]

    def after(self, covariance: Matrix) -> jax.Array:
        return self.kept * jnp.asarray(covariance)[self.source][:, self.source] + self.added


def _join(earlier: _Span, later: _Span) -> _Span:
    return _Span(earlier.kept * later.kept, earlier.source[later.source], later.after(earlier.added))


def covariances(
    parameters: Parameters, step: Step, schedule: Schedule, first: Matrix, shocks: Float[jax.Array, "date coordinate"]
) -> tuple[jax.Array, jax.Array]:
    """By date: the covariance that the previous date left, and the one that this date's coordinates take from it."""

    def day(shock: jax.Array, seen: Any, source: Any, is_new: Any) -> _Span:
        from_nothing = dynamics.covariance_following(parameters, jnp.zeros_like(first), source, is_new)
        kept = jnp.asarray((1 - parameters.learning) * (1 - parameters.forgetting))
        return _Span(kept, source, step.covariance(parameters, from_nothing, shock, seen))

    days = jax.vmap(day)(shocks, schedule.seen, schedule.source, schedule.is_new)
    spans = jax.lax.associative_scan(jax.vmap(_join), days)
    after = jax.vmap(_Span.after, (0, None))(spans, first)
    earlier = jnp.concatenate([first[None], after[:-1]])
    following = jax.vmap(dynamics.covariance_following, (None, 0, 0, 0))
    return earlier, following(parameters, earlier, schedule.source, schedule.is_new)
