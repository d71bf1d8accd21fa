"""P-values for the sample at hand, where the paper's χ² limits reject too often."""

import numpy as np

from inference._small import apply
from zoo.models.affine_futures.distribution import TO_CONTRACTS, Schedule, lagged
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE, WEEKS, ReducedForm
from zoo.models.affine_futures.regressions import Regressions, regress

_REPLICATIONS = 399
_LEAST_ROWS = 6
"""Of each week on each side of a break. With fewer than five, Ω is singular."""


def maximum(fitted: Regressions) -> float:
    """The log-likelihood (26) of the unrestricted reduced form."""
    log_scale = 0.5 * np.linalg.slogdet(fitted.form.omega)[1] + np.log(fitted.form.sigma_e)
    return float(-fitted.dates @ (log_scale + 1.5 * (1 + np.log(2 * np.pi))))


def can_split(schedule: Schedule, later: np.ndarray) -> bool:
    """Whether both sides have enough of every week for their own regressions."""
    return all(np.bincount(schedule.week[rows], minlength=WEEKS).min() >= _LEAST_ROWS for rows in (later, ~later))


def break_test(schedule: Schedule, log_prices: np.ndarray, later: np.ndarray) -> tuple[float, float]:
    """Section 4's likelihood ratio for a change in all 52 reduced-form parameters, and its p-value.

    Volatility comes in spells, so any long stretch differs from the rest by more than χ² allows. The p-value is the
    share of stretches that differ as much as the `later` one. They have its length, start a month apart, and wrap round
    the sample's end.
    """
    before = lagged(schedule, log_prices @ LEVEL_AND_SLOPE.T)

    def part(rows: np.ndarray) -> float:
        return maximum(regress(Schedule(schedule.week[rows], before[rows]), log_prices[rows]))

    whole = maximum(regress(schedule, log_prices))
    stretches = (np.roll(later, WEEKS * month) for month in range(round(len(later) / WEEKS)))
    ratios = np.array([2 * (part(rows) + part(~rows) - whole) for rows in stretches if can_split(schedule, rows)])
    return float(ratios[0]), float(np.mean(ratios >= ratios[0]))


def simulated_regressions(form: ReducedForm, schedule: Schedule) -> list[Regressions]:
    """The least-squares fits to samples from the estimated `form`, on the sample's own weeks."""
    noise = np.random.default_rng(0).standard_normal((len(schedule.week), _REPLICATIONS, 3))
    roots = np.linalg.cholesky(form.omega)
    log_prices = np.empty_like(noise)
    factors = schedule.given[0]
    for row, (week, given) in enumerate(zip(*schedule, strict=True)):
        before = np.where(np.isnan(np.asarray(given)), factors, given)
        expected = form.dynamics[week, :, 0] + apply(form.dynamics[week, :, 1:], before)
        factors = expected + apply(roots[week], noise[row, :, :2])  # (22)
        front = form.front[week, 0] + factors @ form.front[week, 1:] + form.sigma_e[week] * noise[row, :, 2]  # (24)
        log_prices[row] = np.column_stack([factors, front]) @ TO_CONTRACTS.T
    return [regress(schedule, sample) for sample in log_prices.swapaxes(0, 1)]
