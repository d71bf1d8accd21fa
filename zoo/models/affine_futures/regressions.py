"""Section 3.1's least-squares fits, which are sufficient statistics for the Gaussian likelihood."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from inference._small import apply, product
from inference.arrays import Array
from zoo.models.affine_futures.distribution import Schedule, lagged
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE, WEEKS, ReducedForm, determinant, inverse


class Regressions(NamedTuple):
    form: ReducedForm
    dates: Int[np.ndarray, " week"]
    dynamics_products: Float[np.ndarray, "week 3 3"]
    """XᵀX of each week's regression."""
    front_products: Float[np.ndarray, "week 3 3"]


def regress(schedule: Schedule, log_prices: Float[Array, "date 3"]) -> Regressions:
    """(22) and (24) by least squares, for each week of the month."""
    factors = log_prices @ LEVEL_AND_SLOPE.T
    before = np.column_stack([np.ones(len(factors)), lagged(schedule, factors)])
    now = np.column_stack([np.ones(len(factors)), factors])
    weeks = []
    for week in range(WEEKS):
        rows = schedule.week == week
        dynamics = np.linalg.lstsq(before[rows], factors[rows])[0].T
        front = np.linalg.lstsq(now[rows], log_prices[rows, 0])[0]
        surprise = factors[rows] - before[rows] @ dynamics.T
        error = log_prices[rows, 0] - now[rows] @ front
        form = ReducedForm(dynamics, surprise.T @ surprise / rows.sum(), front, np.sqrt(np.mean(error**2)))
        weeks.append(Regressions(form, np.asarray(rows.sum()), before[rows].T @ before[rows], now[rows].T @ now[rows]))
    return jax.tree.map(lambda *parts: np.stack(parts), *weeks)


def log_likelihood(form: ReducedForm, fitted: Regressions) -> jax.Array:
    """(26) at a cost that does not depend on the number of weeks.

    Each sum of squares is the least-squares minimum plus a quadratic in the distance from it.
    """
    gap = form.dynamics - fitted.form.dynamics
    squares = fitted.dates[:, None, None] * fitted.form.omega + product(product(gap, fitted.dynamics_products), gap.mT)
    front_gap = form.front - fitted.form.front
    front_excess = (front_gap * apply(fitted.front_products, front_gap)).sum(-1)
    front_squares = fitted.dates * fitted.form.sigma_e**2 + front_excess
    distance = (inverse(form.omega) * squares).sum((-2, -1)) + front_squares / form.sigma_e**2
    log_normaliser = 0.5 * jnp.log(determinant(form.omega)) + jnp.log(form.sigma_e) + 1.5 * math.log(2 * math.pi)
    return -(0.5 * distance + fitted.dates * log_normaliser).sum(-1)
