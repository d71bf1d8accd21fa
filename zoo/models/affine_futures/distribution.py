"""The likelihood (26), as a distribution of weekly curves."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro.distributions import Distribution, constraints

from inference.arrays import Array
from inference.sequences import SequenceDistribution
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE, ReducedForm, apply, determinant

TO_CONTRACTS = np.linalg.inv(np.vstack([LEVEL_AND_SLOPE, [1.0, 0.0, 0.0]]))
"""From the level, the slope and the front contract's log price to the three log prices."""


class Schedule(NamedTuple):
    week: Int[Array, " date"]
    """Of the month, from 0."""
    given: Float[Array, "date 2"]
    """Where a run of weeks begins, the level and slope of the week before it; elsewhere NaN."""


class Weeks(NamedTuple):
    """The program's data."""

    log_prices: Float[Array, "date 3"]
    schedule: Schedule
    reference: Float[Array, " 2"]
    """The first week's level, and the slope of a flat curve."""


def lagged(schedule: Schedule, factors: Array) -> Array:
    """The level and slope one week before each observation."""
    xp = factors.__array_namespace__()
    return xp.where(xp.isnan(schedule.given), xp.roll(factors, 1, axis=-2), schedule.given)


class WeeklyCurves(SequenceDistribution):
    """Log prices of the three nearest contracts, week by week, given the week before each unbroken run.

    Args:
        form: the regressions (22) and (24), for each week of the month.
        errors: of the standardised shocks to level and slope and the front contract's standardised pricing error,
            which are independent. A batch of three gives each its own.
        schedule: each date's week, and where runs begin.
    """

    support = constraints.real_matrix
    pytree_data_fields = ("form", "errors", "schedule")

    def __init__(self, form: ReducedForm, errors: Distribution, schedule: Schedule) -> None:
        self.form = form
        self.errors = errors
        self.schedule = schedule
        super().__init__((), (len(schedule.week), 3))

    def _form_by_date(self) -> ReducedForm:
        return ReducedForm(*(jnp.asarray(part)[self.schedule.week] for part in self.form))

    def _draw(self, key: jax.Array) -> jax.Array:
        form = self._form_by_date()
        errors = self.errors.expand(self.event_shape).sample(key)
        shocks = apply(jnp.linalg.cholesky(self.form.omega)[self.schedule.week], errors[:, :2])

        def step(previous: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            dynamics, given, shock = inputs
            before = jnp.where(jnp.isnan(given), previous, given)
            factors = dynamics[:, 0] + apply(dynamics[:, 1:], before) + shock  # (22)
            return factors, factors

        by_date = jnp.asarray(form.dynamics), jnp.asarray(self.schedule.given), jnp.asarray(shocks)
        _, factors = jax.lax.scan(step, jnp.zeros(2), by_date)
        front = form.front[:, 0] + (form.front[:, 1:] * factors).sum(-1) + form.sigma_e * errors[:, 2]  # (24)
        return jnp.asarray(apply(TO_CONTRACTS, jnp.column_stack([factors, front])))

    def one_step(self, value: Array) -> tuple[Float[jax.Array, "date 3"], Float[jax.Array, "date 3 3"]]:
        """Each week's log prices given the week before: their value without errors, and their slopes in the errors."""
        form = self._form_by_date()
        before = lagged(self.schedule, apply(LEVEL_AND_SLOPE, jnp.asarray(value)))
        factors = form.dynamics[..., 0] + apply(form.dynamics[..., 1:], before)  # (22)
        front = form.front[:, 0] + (form.front[:, 1:] * factors).sum(-1)  # (24)
        on_factors = jnp.pad(jnp.linalg.cholesky(self.form.omega)[self.schedule.week], ((0, 0), (0, 0), (0, 1)))
        on_front = form.front[:, None, 1:] @ on_factors + form.sigma_e[:, None, None] * np.eye(3)[2]
        slopes = jnp.concatenate([on_factors, on_front], axis=1)
        return jnp.column_stack([factors, front]) @ TO_CONTRACTS.T, jnp.matmul(TO_CONTRACTS, slopes)

    def log_prob_by_date(self, value: jax.Array) -> jax.Array:
        # The map from the three log prices to level, slope and front has determinant 1.
        form = self._form_by_date()
        factors = apply(LEVEL_AND_SLOPE, jnp.asarray(value))
        surprise = factors - form.dynamics[..., 0] - apply(form.dynamics[..., 1:], lagged(self.schedule, factors))
        pricing_error = value[:, 0] - form.front[:, 0] - (form.front[:, 1:] * factors).sum(-1)
        level_variance = form.omega[:, 0, 0]
        slope_given_level = surprise[:, 1] - form.omega[:, 1, 0] / level_variance * surprise[:, 0]
        slope_variance = determinant(form.omega) / level_variance
        scales = jnp.column_stack([jnp.sqrt(level_variance), jnp.sqrt(slope_variance), form.sigma_e])
        standard = jnp.column_stack([surprise[:, 0], slope_given_level, pricing_error]) / scales
        return (self.errors.log_prob(standard) - jnp.log(scales)).sum(-1)

    def _score(self, value: jax.Array) -> jax.Array:
        return self.log_prob_by_date(value).sum()
