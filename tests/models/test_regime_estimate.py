"""The two-stage estimator: its search, and its statistics against the thesis's equations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from inference import switching_em
from tests.models.test_regime_results import FUTURES, gas_prices


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("start", "end", "highest"),
    [("2000", "2007", 2032.051), ("1984", "1995", 2845.843), ("2000", "2011", 2968.588), ("2004", "2011", 2298.884)],
)
def test_em_reaches_the_best_of_thousands_of_starts(real, start, end, highest):
    """The values are the best of 3,600 runs of a separately written EM."""
    sample = zoo.RegimeBonds().prepare(zoo.read_series(real / "macro/gsw_parameters.csv"), start=start, end=end)
    x, y = np.split(sample.observed.values, [3], axis=1)
    found = switching_em(x, y[:-1], 2, groups=[0] + [1] * 8)
    populated = [one.log_likelihood for one in found if one.probabilities.sum(axis=0).min() >= 9]
    assert populated[0] == pytest.approx(highest, abs=0.01)


def first_stage_log_likelihood(reduced, first, x, y):
    """(1.14) and (1.17) for rows of reduced-form parameters, in the order of the table `first_stage`."""
    mu, phi, variance, errors, stay, a, b = np.split(reduced, np.cumsum([2, 1, 2, 4, 2, 8]), axis=1)
    a = a.reshape(-1, 4, 2)
    predicted = np.tile(first, (len(reduced), 1))
    total = 0.0
    for t in range(len(y) - 1):
        curve = stats.norm.pdf(y[t, :, None], a + b[..., None] * x[t], np.sqrt(errors)[..., None]).prod(axis=1)
        joint = predicted * curve * stats.norm.pdf(x[t + 1], mu + phi * x[t], np.sqrt(variance))
        total += np.log(joint.sum(axis=1))
        filtered = joint / joint.sum(axis=1, keepdims=True)
        predicted = filtered * stay + (filtered * (1 - stay))[:, ::-1]
    return total


def implied(structure):
    """g(θ) of (1.23): the 11 shared parameters, then A and B from δ₀, δ₁, λ₀, λ₁ and π^Q."""
    mu, phi, variance, _, delta0, delta1, lambda0, lambda1, stay = np.split(structure, [2, 3, 5, 11, 13, 14, 16, 17])
    thesis = replace(FUTURES, mu=mu[:, None], phi=phi[:, None], covariance=variance[:, None, None], delta0=delta0)
    thesis = replace(thesis, delta1=delta1, lambda0=lambda0[:, None], lambda1=lambda1[:, None])
    a, b = replace(thesis, pi_q=np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])).coefficients()
    return np.concatenate([structure[:11], *(a[n] for n in FUTURES.maturities), *(b[n] for n in FUTURES.maturities)])


@pytest.mark.end_to_end
def test_errors_and_tests_equal_finite_differences_of_the_thesis():
    truth = replace(FUTURES, error_sd=np.array([0.3, 0.01, 0.01, 0.01]))
    dates = pd.date_range("2000-01", periods=200, freq="BME")
    _, logs = truth.simulate(np.random.default_rng(0), len(dates))
    found = zoo.estimate(zoo.RegimeFutures(maturities=FUTURES.maturities), gas_prices(logs, dates, FUTURES.maturities))
    values = found.parameters
    np.testing.assert_allclose(values["delta0"], values["level"].item() + values["gap"].item() * np.array([-0.5, 0.5]))

    table = found.tables["first_stage"]
    reduced = table["value"].to_numpy()
    data = found.tables["regime_probabilities"].iloc[0].to_numpy(), found.sample.observed.values[:, 0], logs
    assert first_stage_log_likelihood(reduced[None], *data) == pytest.approx(found.statistics["log_likelihood"])
    steps = np.diag(0.002 * table["se"])
    corners = [reduced + i * steps + j * steps[:, None] for i, j in ((1, 1), (-1, -1), (1, -1), (-1, 1))]
    heights = first_stage_log_likelihood(np.reshape(corners, (-1, 23)), *data).reshape(4, 23, 23)
    information = -np.tensordot([1, 1, -1, -1], heights, 1) / (4 * np.outer(np.diag(steps), np.diag(steps)))
    np.testing.assert_allclose(table["se"], np.sqrt(np.diag(np.linalg.inv(information))), rtol=0.01)

    priced = ("delta0", "delta1", "lambda0", "lambda1", "stay_q")
    shared = [values["mu"], values["phi"], values["sigma"] ** 2, values["sigma_e"] ** 2, values["stay_p"]]
    structure = np.concatenate([np.ravel(part) for part in (*shared, *(values[name] for name in priced))])
    np.testing.assert_allclose(table["model"], implied(structure), atol=1e-10)
    distance = reduced - implied(structure)
    chi2 = distance @ information @ distance  # (1.19)
    assert found.statistics["chi2"] == pytest.approx(chi2, rel=0.01)
    assert found.statistics["p_value"] == pytest.approx(stats.chi2.sf(found.statistics["chi2"], 23 - 19))

    slopes = np.array([implied(structure + step) - implied(structure - step) for step in 1e-6 * np.eye(19)]).T / 2e-6
    covariance = np.linalg.inv(slopes.T @ information @ slopes)  # (2.25)
    errors = np.concatenate([np.ravel(found.standard_errors[name]) for name in priced])
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance))[11:], rtol=0.01)
    differences = {"mu[1 - 2, 1]": (0, 1), "covariance[1 - 2, 1, 1]": (3, 4), "delta0[1 - 2]": (11, 12)}
    differences |= {"lambda0[1 - 2, 1]": (14, 15), "stay_p - stay_q[1]": (9, 17), "stay_p - stay_q[2]": (10, 18)}
    for name, (i, j) in differences.items():
        t = (structure[i] - structure[j]) / np.sqrt(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j])
        assert found.tables["wald"].loc[name, "t"] == pytest.approx(t, rel=0.01), name
    contrast = np.eye(23)[11] - np.eye(23)[12]
    t = contrast @ reduced / np.sqrt(contrast @ np.linalg.solve(information, contrast))
    assert found.tables["wald"].loc["A[2, 1 - 2]", "p_value"] == pytest.approx(2 * stats.norm.sf(abs(t)), rel=0.05)
