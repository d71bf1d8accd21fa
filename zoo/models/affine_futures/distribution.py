"""The likelihood (26), as a distribution of weekly curves."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpyro.distributions import Distribution

from inference._small import apply, cholesky
from inference.arrays import Array
from inference.emissions import Elliptical, require_elliptical
from inference.predictive import Mixture
from inference.process import Dates, Filtered, Process, Weights
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE, ReducedForm, determinant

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


class WeeklyCurves(Process):
    """Log prices of the three nearest contracts, week by week, given the week before each unbroken run.

    Args:
        form: the regressions (22) and (24), for each week of the month.
        errors: of the standardised shocks to level and slope and the front contract's standardised pricing error,
            which are independent. A batch of three gives each its own, and one by (date, 3) each date too.
        schedule: each date's week, and where runs begin.
    """

    pytree_data_fields = ("form", "errors", "schedule")

    def __init__(self, form: ReducedForm, errors: Distribution, schedule: Schedule) -> None:
        self.form = form
        self.errors = errors
        self.schedule = schedule
        super().__init__((), (len(schedule.week), 3))

    def _form_on(self, dates: Dates | slice = slice(None)) -> ReducedForm:
        return ReducedForm(*(jnp.asarray(part)[jnp.asarray(self.schedule.week)[dates]] for part in self.form))

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.simulate(key, jnp.zeros(2), jnp.arange(self.event_shape[0]))

    def simulate(self, key: jax.Array, state: Float[Array, " 2"], dates: Dates) -> jax.Array:
        form = self._form_on(dates)
        if len(self.errors.batch_shape) > 1:
            errors = self.errors.expand(self.event_shape).sample(key)[dates]
        else:
            errors = self.errors.expand((len(dates), 3)).sample(key)
        shocks = apply(cholesky(form.omega), errors[:, :2])

        def step(previous: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            dynamics, given, shock = inputs
            before = jnp.where(jnp.isnan(given), previous, given)
            factors = dynamics[:, 0] + apply(dynamics[:, 1:], before) + shock  # (22)
            return factors, factors

        by_date = jnp.asarray(form.dynamics), jnp.asarray(self.schedule.given)[dates], jnp.asarray(shocks)
        _, factors = jax.lax.scan(step, jnp.asarray(state), by_date)
        front = form.front[:, 0] + (form.front[:, 1:] * factors).sum(-1) + form.sigma_e * errors[:, 2]  # (24)
        return jnp.asarray(apply(TO_CONTRACTS, jnp.column_stack([factors, front])))

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        before = lagged(self.schedule, apply(LEVEL_AND_SLOPE, jnp.asarray(value)))
        return Filtered(self.log_prob_by_date(value)[dates], before[dates])

    def predict(self, key: jax.Array, states: Float[Array, "step 2"], dates: Dates, weights: Weights) -> Mixture:
        form = self._form_on(dates)
        factors = form.dynamics[..., 0] + apply(form.dynamics[..., 1:], states)  # (22)
        front = form.front[:, 0] + (form.front[:, 1:] * factors).sum(-1)  # (24)
        on_factors = jnp.pad(cholesky(form.omega), ((0, 0), (0, 0), (0, 1)))
        on_front = form.front[:, None, 1:] @ on_factors + form.sigma_e[:, None, None] * np.eye(3)[2]
        on_errors = weights @ TO_CONTRACTS @ jnp.concatenate([on_factors, on_front], axis=1)
        errors = jax.tree.map(lambda part: part[dates], require_elliptical(self.errors.expand(self.event_shape), 1))
        found = jax.vmap(Elliptical.weighted)(errors, jax.random.split(key, len(dates)), on_errors)
        mean = apply(weights @ TO_CONTRACTS, jnp.column_stack([factors, front]))
        # After a gap the sample lacks the week in which the position was taken.
        follows = jnp.isnan(jnp.asarray(self.schedule.given)[dates, :1])
        return found._replace(mean=found.mean + jnp.where(follows, mean, jnp.nan)[..., None])

    def log_prob_by_date(self, value: Array) -> jax.Array:
        # The map from the three log prices to level, slope and front has determinant 1.
        form = self._form_on()
        factors = apply(LEVEL_AND_SLOPE, jnp.asarray(value))
        surprise = factors - form.dynamics[..., 0] - apply(form.dynamics[..., 1:], lagged(self.schedule, factors))
        pricing_error = value[:, 0] - form.front[:, 0] - (form.front[:, 1:] * factors).sum(-1)
        level_variance = form.omega[:, 0, 0]
        slope_given_level = surprise[:, 1] - form.omega[:, 1, 0] / level_variance * surprise[:, 0]
        slope_variance = determinant(form.omega) / level_variance
        scales = jnp.column_stack([jnp.sqrt(level_variance), jnp.sqrt(slope_variance), form.sigma_e])
        standard = jnp.column_stack([surprise[:, 0], slope_given_level, pricing_error]) / scales
        return (self.errors.log_prob(standard) - jnp.log(scales)).sum(-1)
