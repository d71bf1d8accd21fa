"""Recursions as associative scans, against their loops over dates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from zoo.models.curve_risk import dynamics
from zoo.models.curve_risk.parallel import covariances
from zoo.models.curve_risk.program import next_covariance
from zoo.models.curve_risk.quadratic import log_determinant_and_form
from zoo.models.curve_risk.schedule import Schedule
from zoo.models.index_forecast import recursions
from zoo.models.index_forecast.parallel import errors_and_sds

PRICES = jnp.asarray(np.random.default_rng(0).normal(size=(19, 3)).cumsum(0))
HEAD = PRICES[:8]
SMOOTHING = {"alpha": np.array([0.9, 0.5, 0.2]), "beta": 0.1, "gamma": 0.4}
POOLED = {"phi": 0.2, "loading": 0.3, "scale": np.ones(3), "variance_shares": np.array([0.1, 0.15, 0.05, 0.7])}


def assert_same_with_slopes(first, second, arguments):
    def with_slopes(function):
        found, pull_back = jax.vjp(function, arguments)
        return found, pull_back(jax.tree.map(jnp.cos, found))

    ours, theirs = jax.jit(lambda: (with_slopes(first), with_slopes(second)))()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-11), ours, theirs)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("state", "values"),
    [
        (recursions.Smoothing.after(HEAD, "holt", 4), SMOOTHING),
        (recursions.Smoothing.after(HEAD, "holt-winters", 4), SMOOTHING),
        (recursions.Lags.after(HEAD, 2), {"phi": np.array([[0.3], [-0.2]]), "drift": 0.1, "reversion": -0.05}),
        (recursions.Pooled.after(HEAD), POOLED),
    ],
    ids=["holt", "holt-winters", "lags", "pooled"],
)
def test_the_index_forecasts_errors(state, values):
    assert_same_with_slopes(
        lambda values: errors_and_sds(state, values, PRICES[8:], 9),
        lambda values: recursions.run(state, values, PRICES[8:], 9)[1],
        values,
    )


def test_the_curve_risks_covariances_and_their_inverses():
    random = np.random.default_rng(0)
    schedule = Schedule._make(None for _ in Schedule._fields)._replace(
        seen=random.random((7, 3)) < 0.8, source=random.integers(3, size=(7, 3)), is_new=np.ones((7, 3), bool)
    )
    parameters = dynamics.Parameters._make(None for _ in dynamics.Parameters._fields)._replace(
        target=0.6 * np.eye(3) + 0.4, learning=0.2, forgetting=0.1, novelty=np.array([0.3, 0.4, 0.5])
    )

    def in_parallel(arguments):
        parameters, shocks = arguments
        left, by_date = covariances(
            parameters, dynamics.Step(None, next_covariance, None), schedule, parameters.target, shocks
        )
        return left, by_date, *log_determinant_and_form(by_date, shocks, True)

    def date_by_date(arguments):
        parameters, shocks = arguments

        def step(earlier, day):
            shock, today = day
            covariance = dynamics.covariance_following(parameters, earlier, today.source, today.is_new)
            return next_covariance(parameters, covariance, shock, today.seen), (earlier, covariance)

        _, (left, by_date) = jax.lax.scan(step, parameters.target, (shocks, schedule))
        solved = jnp.linalg.solve(by_date, shocks[..., None])[..., 0]
        return left, by_date, jnp.linalg.slogdet(by_date)[1], (solved * shocks).sum(1)

    assert_same_with_slopes(in_parallel, date_by_date, (parameters, random.normal(size=(7, 3))))
