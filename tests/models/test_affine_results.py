"""Results at known parameters, against a NumPy simulation of the paper's equations (2), (3) and Appendix B."""

import dataclasses
import re

import numpy as np
import pytest
from scipy import signal, stats

import zoo
from tests.fixed import fit_at
from tests.models.test_affine_equations import parameters, printed_loadings
from zoo.models.affine_futures.distribution import Schedule
from zoo.models.affine_futures.significance import break_test

WEEKS_LEFT = np.array([[3, 7, 11], [2, 6, 10], [1, 5, 9], [0, 4, 8]])
PATHS = 200_000


def step(values, x, week, random, scale=1.0):
    """(2), from a week of the month that is numbered from 0."""
    c, rho, sigma = (values[name][week] if values["c"].ndim > 1 else values[name] for name in ("c", "rho", "sigma"))
    return c + x @ rho.T + scale * random.standard_normal(x.shape) @ sigma.T


def curve(values, x, week, random):
    """(3) for the three nearest contracts, with the first one's error."""
    alpha, beta, _, _ = printed_loadings(values)
    log_prices = alpha[WEEKS_LEFT[week]] + x @ beta[WEEKS_LEFT[week]].T
    log_prices[..., 0] += values["sigma_e"][week] * random.standard_normal(x.shape[:-1])
    return log_prices


def history(values, weeks, random, scales=None):
    """The factors and log prices, week by week."""
    x = np.array([4.3, 0.01])
    factors = []
    for week, scale in zip(weeks, np.ones(len(weeks)) if scales is None else scales, strict=True):
        x = step(values, x, week - 1, random, scale)
        factors.append(x)
    factors = np.array(factors)
    log_prices = np.empty((len(weeks), 3))
    for week in range(4):
        log_prices[weeks == week] = curve(values, factors[weeks == week], week, random)
    return factors, log_prices


def on_dates_of(futures, values, random, scales=None):
    """The simulation as quotes, whose first date is in week 2, and its factors."""
    quotes = futures.to_pandas()
    factors, log_prices = history(values, (1 + np.arange(len(quotes) // 3)) % 4, random, scales)
    return dataclasses.replace(futures, _quotes=quotes.assign(price=np.exp(log_prices).ravel())), factors


@pytest.fixture(scope="module", params=[False, True], ids=["baseline", "seasonal"])
def known(request, oil):
    """A fit at the truth, the truth, and the factors on the fit's dates. The sample ends in week 1."""
    model = zoo.AffineFutures(seasonal=request.param)
    values = parameters(request.param)
    futures, factors = on_dates_of(oil, values, np.random.default_rng(0))
    return fit_at(model, model.prepare(futures), values), values, factors[1:]


def weeks_of(fit):
    return fit.sample.constants["week_of_month"].values - 1


def expected_spot(values, x, week, weeks):
    alpha, beta, _, _ = printed_loadings(values)
    random = np.random.default_rng(1)
    x = np.tile(x, (PATHS, 1))
    for ahead in range(weeks):
        x = step(values, x, (week + ahead) % 4, random)
    return np.exp(alpha[0] + x @ beta[0]).mean()


def test_the_factors_are_those_that_made_the_prices(known):
    fit, _, factors = known
    np.testing.assert_allclose(fit.factors()[0, 0], factors, atol=1e-9)


@pytest.mark.parametrize("row", [-4, -3, -2, -1])
def test_the_expected_spot_and_the_premium_on_a_traded_contract(known, row):
    fit, values, factors = known
    week = weeks_of(fit)[row]
    left = int(WEEKS_LEFT[week, 2])
    spot = expected_spot(values, factors[row], week, left)
    assert float(fit.expected_spot(left)[0, 0, row]) == pytest.approx(spot, rel=1.2e-3)
    premium = np.log(spot) - float(fit.sample.observed[row, 2])
    assert float(fit.risk_premium(left)[0, 0, row]) == pytest.approx(premium, abs=1.2e-3)


@pytest.mark.parametrize("row", [-4, -3, -2, -1])
def test_the_prices_of_risk_give_each_contracts_expected_return(known, row):
    """(6). Two contracts pin both prices."""
    fit, values, factors = known
    alpha, beta, _, _ = printed_loadings(values)
    week = weeks_of(fit)[row]
    left = WEEKS_LEFT[week, 1:]
    today = np.tile(factors[row], (PATHS, 1))
    # Opposite shocks cancel most of the simulation's noise.
    x = np.vstack([step(values, today, week, np.random.default_rng(2), sign) for sign in (1, -1)])
    growth = np.exp(alpha[left - 1] + x @ beta[left - 1].T - fit.sample.observed.values[row, 1:]).mean(axis=0)
    np.testing.assert_allclose(beta[left - 1] @ fit.price_of_risk().values[0, 0, row], np.log(growth), atol=3e-5)
    draw = fit.posterior.isel(chain=0, draw=0).isel(week=week)
    from_posterior = draw["lambda0"].values + draw["lambda1"].values @ factors[row]
    np.testing.assert_allclose(beta[left - 1] @ from_posterior, np.log(growth), atol=3e-5)


def test_the_reduced_form_is_what_regressions_on_a_long_history_find(known):
    fit, values, _ = known
    weeks = np.arange(40_000) % 4
    front, second, third = history(values, weeks, np.random.default_rng(3))[1].T
    now = np.column_stack([np.ones(len(weeks)), (second + third) / 2, third - second])
    form = fit.reduced_form()["model"][0, 0]
    for week in range(4):
        rows = np.flatnonzero(weeks == week)[1:]
        found = form.sel(week=week + 1).values
        errors = []
        regressions = [(now[rows, 1], now[rows - 1], found[:3]), (now[rows, 2], now[rows - 1], found[3:6])]
        for y, x, ours in [*regressions, (front[rows], now[rows], found[9:12])]:
            slopes = np.linalg.lstsq(x, y)[0]
            errors.append(y - x @ slopes)
            assert np.sum((x @ (ours - slopes)) ** 2) / errors[-1].var() < stats.chi2.isf(1e-4, 3)
        covariance = np.cov(errors[:2])
        np.testing.assert_allclose(found[[6, 8]], np.diag(covariance), rtol=0.06)
        assert found[7] == pytest.approx(covariance[0, 1], abs=0.05 * np.sqrt(found[6] * found[8]))
        assert found[12] == pytest.approx(errors[2].std(), rel=0.03)


def test_forecasts_have_the_distribution_of_simulated_prices(known):
    fit, values, factors = known
    forecast = np.log(fit_at(fit.model, fit.sample, values, 3000).forecast(5).values[0])
    random = np.random.default_rng(4)
    x = np.tile(factors[-1], (30_000, 1))
    contrasts = np.array([[0, 1, 0], [0, -1, 1], [1, -2, 1]]).T
    for ahead in range(5):
        week = (weeks_of(fit)[-1] + ahead) % 4
        x = step(values, x, week, random)
        simulated = curve(values, x, (week + 1) % 4, random)
        assert stats.ks_2samp(forecast[:, ahead] @ contrasts, simulated @ contrasts).pvalue.min() > 1e-4


def test_the_numbers_in_the_findings(known):
    fit, values, factors = known
    rho_q = printed_loadings(values)[3]
    weeks = weeks_of(fit)
    premia = []
    for week in range(4):
        # The log premium is linear in the factors, so its mean is its value at their mean.
        x = factors[weeks == week].mean(axis=0)
        premia.append(np.log(expected_spot(values, x, week, 8)) - traded(values, x, week))
    spot = expected_spot(values, factors[-1], weeks[-1], 8)
    latest = np.log(spot) - traded(values, factors[-1], weeks[-1])
    response = np.mean((values["rho"] - rho_q)[..., 0, 1])
    shown = [float(number) for number in re.findall(r"(-?[\d.]+)%? \(95%", " ".join(map(str, fit._findings())))]
    assert shown[0] == pytest.approx(100 * np.average(premia, weights=np.bincount(weeks)), abs=0.13)
    assert shown[1] == pytest.approx(100 * latest, abs=0.17)
    assert shown[2] == pytest.approx(spot, rel=1.2e-3)
    assert shown[3] == pytest.approx(response, abs=0.005)


def traded(values, x, week):
    """The log price of an 8-week contract, as the risk-neutral expectation of the spot price."""
    _, _, c_q, rho_q = printed_loadings(values)
    neutral = {"c": np.broadcast_to(c_q, values["c"].shape), "rho": np.broadcast_to(rho_q, values["rho"].shape)}
    return np.log(expected_spot(values | neutral, x, week, 8))


def test_index_fund_prices_give_the_stated_returns_in_a_simulation():
    found = zoo.index_fund_equilibrium(
        risk_aversion=3,
        spot_persistence=0.9,
        spot_volatility=0.1,
        fund_persistence=0.7,
        fund_volatility=0.5,
        spot_intercept=0.3,
        fund_intercept=0.4,
    )
    alpha = found["alpha"].values
    beta = found["beta"].values
    today = np.array([2.8, 1.5])
    shocks = np.random.default_rng(0).standard_normal((PATHS, 2)) * [0.1, 0.5]
    tomorrow = [0.3, 0.4] + [0.9, 0.7] * today + np.vstack([shocks, -shocks])  # (14) and (16)
    returns = alpha[:-1] + tomorrow @ beta[:-1].T - alpha[1:] - beta[1:] @ today
    growth = np.log(np.exp(returns).mean(axis=0))
    np.testing.assert_allclose(found["expected_return"][1:] * today[1], growth, atol=1e-4)
    np.testing.assert_allclose(beta[:-1] @ found["lambda1"].values @ today, growth, atol=1e-4)
    np.testing.assert_allclose(beta[:-1] @ found["rho_q"].values, beta[1:])
    # Each contract's expected return is γ times its covariance with what the arbitrageurs hold (7).
    np.testing.assert_allclose(growth, -3 * today[1] * np.cov(returns.T)[1], rtol=0.02)


def test_the_mean_price_of_risk_is_at_the_mean_level_and_slope(oil):
    estimate = zoo.estimate(zoo.AffineFutures(), oil)
    values = {name: value.values for name, value in estimate.parameters.items()}
    _, _, c_q, rho_q = printed_loadings(values)
    _, second, third = estimate.sample.observed.values.mean(axis=0)
    expected = values["c"] - c_q + (values["rho"] - rho_q) @ [(second + third) / 2, third - second]
    np.testing.assert_allclose(estimate.statistics["mean_price_of_risk"], expected, atol=1e-9)


def test_a_short_samples_p_value_allows_for_its_length(oil):
    """In two years the χ² limit rejects a quarter of true models, and the statistic's mean is far above 36."""
    found = zoo.estimate(zoo.AffineFutures(), oil, end="2011").statistics
    assert stats.chi2.isf(found["p_value"], 36) < 0.9 * found["chi2"]


def break_p_value(values, scales, random):
    weeks = np.arange(len(scales)) % 4
    log_prices = history(values, weeks, random, scales)[1]
    given = np.full((len(weeks), 2), np.nan)
    given[0] = [4.3, 0.01]
    return break_test(Schedule(weeks, given), log_prices, np.arange(len(weeks)) >= 96)


@pytest.mark.end_to_end
def test_the_break_test_tells_spells_of_volatility_from_a_break():
    values = parameters(False)
    random = np.random.default_rng(0)
    spells = np.exp(signal.lfilter([0.1], [1, -0.97], random.standard_normal((100, 360))))[:, -160:]
    ratios, p_values = np.transpose([break_p_value(values, scales, random) for scales in spells])
    assert np.mean(stats.chi2.sf(ratios, 52) <= 0.05) > 0.5
    assert stats.binomtest(int((p_values <= 0.05).sum()), 100, 0.05).pvalue > 0.005
    assert np.mean(p_values) == pytest.approx(0.5, abs=0.1)
    tripled = np.where(np.arange(160) >= 96, 3.0, 1.0)
    assert np.mean([break_p_value(values, tripled, random)[1] <= 0.05 for _ in range(20)]) > 0.7


@pytest.mark.end_to_end
def test_other_stretches_of_oil_differ_as_much_as_that_after_2005(wti):
    found = zoo.estimate(zoo.AffineFutures(), wti, start="1990-01", end="2011-06").statistics
    assert found["break_chi2"] == pytest.approx(382.8, abs=0.1)
    assert 0.1 < found["break_p_value"] < 0.4
