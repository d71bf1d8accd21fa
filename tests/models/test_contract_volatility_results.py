"""Results at known parameters, against regressions on simulated returns and dense Gaussian algebra."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acf

import zoo
from tests.fixed import fit_at
from zoo.models.contract_volatility import estimator

MODEL = zoo.ContractVolatility()
NAMES = ["intercept", "inventory", "time_to_delivery"]
# An AR(2) across contracts with these coefficients has partial correlations 0.56 / (1 − 0.2), 0.2 and 0.
CORRELATIONS = arma_acf([1, -0.56, -0.2], [1], 4)
ERRORS = {"sigma_e": 0.8, "partial_correlation": [0.7, 0.2, 0.0], "smoothing": np.array([0.2, 0.1, 0.05])}


@pytest.fixture(scope="module")
def market():
    return zoo.simulate(MODEL, ERRORS, start="2001", end="2001")


@pytest.fixture(scope="module")
def sample(market):
    return MODEL.prepare(market)


@pytest.fixture(scope="module")
def rows(sample):
    """One row for each return."""
    day, slot = np.nonzero(sample.observed.notnull().values)
    columns = {
        "day": day,
        "contract": sample.constants["contract_index"].values[day, slot].astype(int),
        "intercept": 1.0,
        "inventory": sample.constants["inventory"].values[day],
        "time_to_delivery": sample.constants["days_to_delivery"].values[day, slot],
        "size": sample.observed.values[day, slot],
    }
    return pd.DataFrame(columns)


def by_contract(rows, columns):
    """The design of (5), with each effect's columns together."""
    own = pd.get_dummies(rows["contract"]).to_numpy(float)
    return np.hstack([own * column[:, None] for column in columns.T])


def standardised(rows):
    return np.column_stack([np.ones(len(rows)), stats.zscore(rows[NAMES[1:]].to_numpy())])


def same_day(rows):
    day = rows["day"].to_numpy()
    gap = abs(np.subtract.outer(*[rows["contract"].to_numpy()] * 2))
    return (day[:, None] == day) * CORRELATIONS[gap.clip(max=3)]


def effects_of(sample):
    return np.array([[1.5], [-0.2], [-0.1]]) + np.outer(
        [0.2, 0.3, 0.05], np.linspace(-1, 1, sample.constants.sizes["contract"])
    )


def test_effects_in_the_datas_units_give_the_same_means_and_findings(sample, rows):
    effects = effects_of(sample)
    fit = fit_at(MODEL, sample, ERRORS | {"effects": effects}, 2)
    means = by_contract(rows, standardised(rows)) @ effects.ravel()
    expected = np.linalg.lstsq(by_contract(rows, rows[NAMES].to_numpy()), means)[0].reshape(3, -1)
    draw = fit.posterior.isel(chain=0, draw=0)
    np.testing.assert_allclose(draw[NAMES].to_dataarray(), expected, atol=1e-7)
    np.testing.assert_allclose(draw["mean_effect"], expected.mean(axis=1), atol=1e-7)
    np.testing.assert_allclose(draw["correlation"], CORRELATIONS[1:])
    np.testing.assert_array_equal(fit.probability_negative()[NAMES].T, expected < 0)

    text = " ".join(map(str, fit._findings()))
    shown = [float(number) for number in re.findall(r"(-?[\d.]+) \(95%", text)]
    np.testing.assert_allclose(shown, [expected[1].mean(), 100 * expected[2].mean(), 0.7], rtol=0.03)
    negative = (expected < 0).sum(axis=1)
    assert f"{negative[1]} have a negative inventory effect with a probability above 95%, and {negative[2]} a" in text


def test_replicates_have_the_mean_and_covariance_of_equations_3_and_4(sample, rows):
    effects = effects_of(sample)
    fit = fit_at(MODEL, sample, ERRORS | {"effects": effects}, 250)
    draws = fit.posterior_predictive().posterior_predictive["absolute_return"].values[0]
    errors = draws[:, sample.observed.notnull().values] - by_contract(rows, standardised(rows)) @ effects.ravel()
    white = linalg.solve_triangular(np.linalg.cholesky(0.8**2 * same_day(rows)), errors.T, lower=True)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3
    assert np.mean(white[1:] * white[:-1]) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("scheme", "weight"),
    [
        ("inverse", lambda gap, count: 1 / gap),
        ("inverse-square", lambda gap, count: 1 / gap**2),
        ("equal", lambda gap, count: 1.0),
        ("linear", lambda gap, count: count - gap),
    ],
)
def test_the_sensitivity_equals_the_dense_gaussian_posterior(sample, rows, scheme, weight):
    count = sample.constants.sizes["contract"]
    found = fit_at(MODEL, sample, ERRORS | {"effects": effects_of(sample)}).smoothing_sensitivity().loc[scheme, 3.0]
    links = linalg.toeplitz([0, *(weight(gap, count) for gap in range(1, count))])
    roughness = (np.diag(links.sum(axis=1)) - links) / links.sum(axis=1).mean()
    prior = linalg.block_diag(*(roughness / (3 * sd) ** 2 + 1 / count**2 for sd in ERRORS["smoothing"]))
    design = by_contract(rows, standardised(rows))
    weighted = np.linalg.solve(0.8**2 * same_day(rows), design).T
    covariance = np.linalg.inv(prior + weighted @ design)
    mean = covariance @ (prior @ np.repeat([1.2, 0, 0], count) + weighted @ rows["size"])
    in_units = np.linalg.lstsq(rows[NAMES].to_numpy(), standardised(rows))[0]
    average = np.kron(in_units, np.full(count, 1 / count))
    np.testing.assert_allclose(found[:, "mean"], average @ mean, rtol=1e-6)
    np.testing.assert_allclose(found[:, "sd"], np.sqrt(np.diag(average @ covariance @ average.T)), rtol=1e-6)


def test_the_estimators_intervals_are_students(market, rows):
    found = zoo.estimate(MODEL, market)
    freedom = 5 + rows.groupby("contract").size().to_numpy()
    for name in NAMES:
        law = stats.t(freedom, found.parameters[name].values, found.standard_errors[name].values)
        expected = np.column_stack([law.ppf(0.025), law.ppf(0.975), law.cdf(0)])
        np.testing.assert_allclose(found.tables["intervals"][name][["low", "high", "negative"]], expected)
        assert found.statistics[f"mean_{name}"] == pytest.approx(float(found.parameters[name].mean()))


def shared_effects(rows, count):
    """Returns whose effects are the same for every contract: (count, returns)."""
    return 3 + np.random.default_rng(0).standard_normal((count, len(rows))) @ np.linalg.cholesky(same_day(rows)).T


def test_the_estimator_settles_where_half_steps_swing_for_ever(market, rows):
    sizes = pd.Series(shared_effects(rows, 93)[-1], market.sizes.index)
    found = zoo.estimate(MODEL, dataclasses.replace(market, sizes=sizes))
    np.testing.assert_allclose(found.statistics["correlations"], CORRELATIONS[1:], atol=0.15)


@pytest.mark.end_to_end
def test_the_generalised_f_test_has_uniform_p_values_under_the_model(sample, rows):
    returns = MODEL.arrays(sample)
    found = []
    for sizes in shared_effects(rows, 200):
        returns.sizes[returns.seen] = sizes
        found.append(estimator._classical(returns, sample.constants.indexes["contract"])[0]["f_gls_p_value"])
    assert stats.kstest(found, "uniform").pvalue > 0.005
