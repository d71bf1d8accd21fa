"""Results at known parameters, against Euler steps of the factors' equations and statsmodels' smoother."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import zoo
from tests.fixed import fit_at

SIGMA = np.array([[0.2, 0, 0], [0.1, 0.25, 0], [-0.1, 0.1, 0.3]])
SEASON = 0.05 * np.cos(np.arange(12) * np.pi / 6)
DRAWS = 2000


def truth(factors):
    values = {"sigma": SIGMA[:factors, :factors], "mu": 0.06, "mu_q": -0.02, "season": SEASON, "sigma_e": 0.01}
    transient = {"kappa": np.array([1.2, 4.0])[: factors - 1], "lambda0": np.array([0.15, -0.1])[: factors - 1]}
    return values | (transient if factors > 1 else {})


def rates(values):
    return np.r_[0, values.get("kappa", [])]


def push(values, neutral):
    premia = values.get("lambda0", np.zeros(0))
    return np.r_[values["mu_q"], -premia] if neutral else np.r_[values["mu"], 0 * premia]


def euler(values, x, years, neutral=False, steps=100):
    """dx = (push − κx) dt + Σ dW. The second half of the rows gets the first half's shocks, reversed."""
    random = np.random.default_rng(0)
    dt = years / steps
    for _ in range(steps):
        shock = random.standard_normal((len(x) // 2, x.shape[1])) @ values["sigma"].T * np.sqrt(dt)
        x = x + (push(values, neutral) - rates(values) * x) * dt + np.vstack([shock, -shock])
    return x


def intercept(values, years):
    """The log futures price where all factors are zero, by quadrature of the risk-neutral mean and variance."""

    def rate(time):
        exposure = np.exp(-rates(values) * time)
        return exposure @ push(values, True) + np.sum((exposure @ values["sigma"]) ** 2) / 2

    return integrate.quad(rate, 0, years)[0]


def pricing(values, years, months):
    """Offsets and loadings of log futures prices. January is month 1."""
    offsets = np.vectorize(lambda time: intercept(values, time))(years) + SEASON[months - 1]
    return offsets, np.exp(-years[..., None] * rates(values))


@pytest.fixture(scope="module")
def market():
    whole = zoo.simulate(
        zoo.LatentCurve(seasonal=True, weekly=True, contracts=5), truth(2), start="2010", end="2010-06"
    )
    return dataclasses.replace(whole, _quotes=whole.to_pandas().drop([7, 31, 32]))


def fit_of(market, factors, draws=DRAWS):
    model = zoo.LatentCurve(factors=factors, seasonal=True)
    return fit_at(model, model.prepare(market), truth(factors), draws)


def smoothed(fit, values):
    """statsmodels' smoother, and the fitted log prices."""
    sample = fit.sample
    count = len(values["sigma"])
    year = np.timedelta64(31_557_600, "s")
    years = np.nan_to_num((sample.constants["expiry"].values - sample.dates.values[:, None]) / year)
    offsets, loadings = pricing(values, years, sample.constants["delivery"].dt.month.fillna(1).values.astype(int))
    gaps = np.r_[np.diff(sample.dates.values) / year, 1.0]
    covariance = values["sigma"] @ values["sigma"].T
    pairs = rates(values)[:, None] + rates(values)
    smoother = KalmanSmoother(years.shape[1], count)
    smoother.bind(np.ascontiguousarray(sample.observed.values))
    smoother["design"] = loadings.transpose(1, 2, 0)
    smoother["obs_intercept"] = offsets.T
    smoother["obs_cov"] = values["sigma_e"] ** 2 * np.eye(years.shape[1])
    smoother["transition"] = np.dstack([np.diag(np.exp(-rates(values) * gap)) for gap in gaps])
    smoother["state_intercept"] = np.outer(push(values, False), gaps)
    smoother["selection"] = np.eye(count)
    smoother["state_cov"] = np.dstack(
        [integrate.quad_vec(lambda time: covariance * np.exp(-pairs * time), 0, gap)[0] for gap in gaps]
    )
    first = np.eye(count)
    first[1:, 1:] = covariance[1:, 1:] / pairs[1:, 1:]
    smoother.initialize_known(np.eye(count)[0] * sample.observed.values[0, 0], first)
    found = smoother.smooth()
    return found, offsets + np.einsum("tnk,kt->tn", loadings, found.smoothed_state)


@pytest.mark.parametrize("factors", [1, 2, 3])
def test_volatility_premium_and_findings_equal_a_simulation(market, factors):
    fit = fit_of(market, factors, 8)
    values = truth(factors)
    year = 52 * 7 / 365.25
    start = np.zeros((40_000, factors))
    expected, traded = (np.exp(euler(values, start, year, neutral).sum(axis=1)).mean() for neutral in (False, True))
    premium = np.log(expected / traded)
    assert float(fit.risk_premium(52)[0, 0]) == pytest.approx(premium, abs=1e-3)

    moves = euler(values, np.zeros((400_000, factors)), 1e-4, steps=1) / np.sqrt(1e-4)
    volatility = [(moves @ np.exp(-rates(values) * year * weeks / 52)).std() for weeks in (4, 52)]
    assert fit.volatility([4, 52]).dims == fit.risk_premium([4, 52]).dims == ("chain", "draw", "weeks")
    np.testing.assert_allclose(fit.volatility([4, 52])[0, 0], volatility, rtol=0.01)
    np.testing.assert_allclose(fit.posterior["factor_volatility"][0, 0], moves.std(axis=0), rtol=0.01)
    if factors > 1:
        np.testing.assert_allclose(fit.posterior["correlation"][0, 0], np.corrcoef(moves.T), atol=0.01)

    text = " ".join(map(str, fit._findings()))
    shown = [float(number) for number in re.findall(r"(-?[\d.]+)%? \(95%", text)]
    np.testing.assert_allclose(shown[:2], 100 * np.array(volatility), atol=0.7)
    assert shown[2] == pytest.approx(100 * premium, abs=0.15)
    for index, months in enumerate(shown[3:-2], 1):
        left = euler(values, np.ones((2, factors)), months / 12).mean(axis=0)
        assert left[index] == pytest.approx(0.5, abs=0.01)
    assert len(shown) == 4 + factors
    assert "delivery in Jan over Jul: 10.5%" in text
    assert shown[-1] == 1.0


def test_one_factors_findings_use_every_draw(market):
    fit = fit_of(market, 1, 101)
    fit.posterior["sigma"] = fit.posterior["sigma"].copy(data=np.linspace(0.1, 0.5, 101).reshape(1, 101, 1, 1))
    assert [figure.cells() for figure in fit._findings()[:2]] == [["30%", "11%", "49%"]] * 2


@pytest.mark.end_to_end
@pytest.mark.parametrize("factors", [1, 3])
def test_factors_errors_and_likelihood_equal_statsmodels(market, factors):
    fit = fit_of(market, factors)
    oracle, fitted = smoothed(fit, truth(factors))
    sd = np.sqrt(np.diagonal(oracle.smoothed_state_cov))
    paths = fit.factors().values[0]
    assert (abs(paths.mean(axis=0) - oracle.smoothed_state.T) < 4.5 * sd / np.sqrt(DRAWS)).all()
    np.testing.assert_allclose(paths.std(axis=0), sd, rtol=0.08)
    np.testing.assert_allclose(fit.pricing_errors(), fit.sample.observed - fitted, atol=1e-8)
    np.testing.assert_allclose(fit_of(market, factors, 1).log_likelihood()[0, 0], oracle.llf_obs, atol=1e-6)


def test_forecasts_have_the_distribution_of_simulated_prices(market):
    fit = fit_of(market, 2)
    values = truth(2)
    forecast = fit.forecast(9).isel(chain=0, date=-1)
    date = pd.Timestamp(forecast["date"].values)
    # The contracts for October 2010 to February 2011 are the nearest from 23 August to 21 September.
    assert date == pd.Timestamp("2010-09-01")
    assert forecast["delivery"].values.tolist() == ["2010-10", "2010-11", "2010-12", "2011-01", "2011-02"]
    expiries = pd.to_datetime(["2010-09-21", "2010-10-20", "2010-11-19", "2010-12-20", "2011-01-20"])
    offsets, loadings = pricing(values, (expiries - date).days.values / 365.25, np.array([10, 11, 12, 1, 2]))
    oracle = smoothed(fit, values)[0]
    random = np.random.default_rng(1)
    x = random.multivariate_normal(oracle.filtered_state[:, -1], oracle.filtered_state_cov[..., -1], 20_000)
    x = euler(values, x, (date - fit.sample.dates[-1]).days / 365.25)
    simulated = offsets + x @ loadings.T + values["sigma_e"] * random.standard_normal((len(x), 5))
    contrasts = np.column_stack([np.eye(5)[0], np.diff(np.eye(5)), [1, 0, 0, 0, -1]])
    assert stats.ks_2samp(np.log(forecast.values) @ contrasts, simulated @ contrasts).pvalue.min() > 1e-3


def test_gibson_and_schwartzs_equations_give_the_same_prices_and_yields(market):
    """dS/S = (r − δ) dt + σ₁ dW₁ and dδ = (κ(α − δ) − λ) dt + σ₂ dW₂, under the risk-neutral measure."""
    fit = fit_of(market, 2)
    values = truth(2)
    form = fit.gibson_schwartz(0.04).isel(chain=0, draw=0, date=-1)
    form = {name: float(value) for name, value in form.items()}
    x = fit.factors().values[0, 0, -1]
    random = np.random.default_rng(0)
    log_spot = np.full(40_000, np.log(form["spot"]))
    delta = np.full(40_000, form["convenience_yield"])
    dt = 1 / 200
    for _ in range(200):
        half = random.standard_normal((2, 20_000)) * np.sqrt(dt)
        first, other = np.hstack([half, -half])
        second = form["correlation"] * first + np.sqrt(1 - form["correlation"] ** 2) * other
        log_spot += (0.04 - delta - form["spot_volatility"] ** 2 / 2) * dt + form["spot_volatility"] * first
        drift = form["kappa"] * (form["mean_yield"] - delta) - form["yield_risk_premium"]
        delta += drift * dt + form["yield_volatility"] * second
    futures = np.exp(-rates(values)) @ x + intercept(values, 1.0)
    assert np.log(np.exp(log_spot).mean()) == pytest.approx(futures, abs=2e-3)
    # Historically the second factor reverts to zero, and the yield is the rate less the curve's slope.
    assert form["mean_yield"] == pytest.approx(0.04 - intercept(values, 1e-6) / 1e-6, abs=1e-5)
