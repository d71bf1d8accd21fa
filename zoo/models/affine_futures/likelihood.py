"""The likelihood (26): by date as a distribution, and from cross products for the sampler."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from zoo.models.affine_futures.pricing import (
    LEVEL_AND_SLOPE,
    WEEKS,
    Array,
    ReducedForm,
    apply,
    determinant,
    inverse,
    product,
)

_CONSTANT = 1.5 * math.log(2 * math.pi)
_TO_CONTRACTS = np.linalg.inv(np.vstack([LEVEL_AND_SLOPE, [1.0, 0.0, 0.0]]))


class Schedule(NamedTuple):
    week: Array
    given: Array
    """Where a run of weeks begins, the level and slope of the week before it; elsewhere NaN."""


def lagged(schedule: Schedule, factors: Array) -> Array:
    """The level and slope one week before each observation."""
    xp = factors.__array_namespace__()
    return xp.where(xp.isnan(schedule.given), xp.roll(factors, 1, axis=-2), schedule.given)


class WeeklyCurves(Distribution):
    """Log prices of the three nearest contracts, week by week, given the week before each unbroken run."""

    support = constraints.real_matrix
    pytree_data_fields = ("form", "schedule")

    def __init__(self, form: ReducedForm, schedule: Schedule) -> None:
        self.form, self.schedule = form, schedule
        super().__init__((), (len(schedule.week), 3))

    def _by_date(self) -> ReducedForm:
        return ReducedForm(*(jnp.asarray(part)[self.schedule.week] for part in self.form))

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        form = self._by_date()
        chol = jnp.linalg.cholesky(self.form.omega)[self.schedule.week]

        def step(previous: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            dynamics, given, shock = inputs
            factors = dynamics[:, 0] + apply(dynamics[:, 1:], jnp.where(jnp.isnan(given), previous, given)) + shock
            return factors, factors

        noise = jax.random.normal(key, self.shape(sample_shape))
        shocks = jnp.moveaxis(apply(chol, noise[..., :2]), -2, 0)
        _, factors = jax.lax.scan(step, jnp.zeros((*sample_shape, 2)), (form.dynamics, self.schedule.given, shocks))
        factors = jnp.moveaxis(factors, 0, -2)
        front = form.front[:, 0] + (form.front[:, 1:] * factors).sum(-1) + form.sigma_e * noise[..., 2]
        return apply(_TO_CONTRACTS, jnp.concatenate([factors, front[..., None]], axis=-1))

    def log_prob_by_date(self, value: jax.Array) -> jax.Array:
        # The map from the three log prices to level, slope and front has determinant 1.
        form = self._by_date()
        factors = apply(LEVEL_AND_SLOPE, jnp.asarray(value))
        surprise = factors - form.dynamics[..., 0] - apply(form.dynamics[..., 1:], lagged(self.schedule, factors))
        error = value[..., 0] - form.front[:, 0] - (form.front[:, 1:] * factors).sum(-1)
        distance = (surprise * apply(inverse(form.omega), surprise)).sum(-1) + (error / form.sigma_e) ** 2
        return -0.5 * distance - _log_normaliser(form)

    def log_prob(self, value: jax.Array) -> jax.Array:
        return self.log_prob_by_date(value).sum(-1)


def _log_normaliser(form: ReducedForm) -> jax.Array:
    return 0.5 * jnp.log(determinant(form.omega)) + jnp.log(form.sigma_e) + _CONSTANT


class Regressions(NamedTuple):
    """Section 3.1's least-squares fits, which are sufficient for the likelihood."""

    form: ReducedForm
    count: Array
    dynamics_products: Array
    """XᵀX of each week's regression."""
    front_products: Array


def regress(schedule: Schedule, log_prices: np.ndarray) -> Regressions:
    factors = log_prices @ LEVEL_AND_SLOPE.T
    before, now = (np.column_stack([np.ones(len(part)), part]) for part in (lagged(schedule, factors), factors))
    weeks = []
    for week in range(WEEKS):
        rows = schedule.week == week
        dynamics = np.linalg.lstsq(before[rows], factors[rows])[0].T
        front = np.linalg.lstsq(now[rows], log_prices[rows, 0])[0]
        surprise = factors[rows] - before[rows] @ dynamics.T
        error = log_prices[rows, 0] - now[rows] @ front
        form = ReducedForm(dynamics, surprise.T @ surprise / rows.sum(), front, np.sqrt(np.mean(error**2)))
        weeks.append(Regressions(form, rows.sum(), before[rows].T @ before[rows], now[rows].T @ now[rows]))
    return jax.tree.map(lambda *parts: np.stack(parts), *weeks)


def log_likelihood(form: ReducedForm, fitted: Regressions) -> Array:
    """(26) at a cost that does not depend on the number of weeks.

    Each sum of squares is the least-squares minimum plus a quadratic in the distance from it.
    """
    gap, front_gap = form.dynamics - fitted.form.dynamics, form.front - fitted.form.front
    squares = fitted.count[:, None, None] * fitted.form.omega + product(product(gap, fitted.dynamics_products), gap.mT)
    front_squares = fitted.count * fitted.form.sigma_e**2 + (front_gap * apply(fitted.front_products, front_gap)).sum(
        -1
    )
    distance = (inverse(form.omega) * squares).sum((-2, -1)) + front_squares / form.sigma_e**2
    return -(0.5 * distance + fitted.count * _log_normaliser(form)).sum(-1)
