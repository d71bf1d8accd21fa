"""Every result of the regime models, at known parameters, against the thesis's equations."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.fixed import fit_at
from tests.models.regime_thesis import Thesis, draw_regimes

PATHS = 100_000
DRAWS = 2000
DATES = pd.date_range("2010-01", periods=30, freq="BME")
SEASON = 0.05 * np.cos(np.arange(12) * np.pi / 6)

# Errors are large, so that the regimes stay in doubt and their weights matter.
BONDS = Thesis(
    bonds=True,
    maturities=(1, 3, 6, 12),
    mu=np.array([[0.1, 0.0], [-0.2, 0.1], [0.0, -0.1]]),
    phi=np.array([[0.9, 0.1], [-0.05, 0.7]]),
    covariance=np.array([[[0.8, 0.1], [0.1, 0.5]], [[1.5, -0.3], [-0.3, 0.6]], [[0.6, 0.0], [0.0, 0.4]]]),
    lambda0=np.array([[-0.1, 0.05], [0.1, 0.0], [0.0, 0.1]]),
    lambda1=np.array([[-0.02, 0.03], [0.03, -0.05]]),
    delta0=np.array([0.0052, 0.0037, 0.0031]),
    delta1=np.array([0.001, -0.0005]),
    pi_p=np.array([[0.9, 0.05, 0.05], [0.27, 0.7, 0.03], [0.06, 0.14, 0.8]]),
    pi_q=np.array([[0.85, 0.03, 0.12], [0.12, 0.8, 0.08], [0.15, 0.15, 0.7]]),
    error_sd=np.array([1.5, 1.0, 1.0, 1.0]),
)
FUTURES = Thesis(
    bonds=False,
    maturities=(2, 3, 5, 8),
    mu=np.array([[0.04], [-0.05]]),
    phi=np.array([[0.9]]),
    covariance=np.array([[[0.04]], [[0.09]]]),
    lambda0=np.array([[-0.03], [0.04]]),
    lambda1=np.array([[-0.06]]),
    delta0=np.array([1.3, 1.5]),
    delta1=np.array([0.5]),
    pi_p=np.array([[0.9, 0.1], [0.3, 0.7]]),
    pi_q=np.array([[0.95, 0.05], [0.2, 0.8]]),
    error_sd=np.array([0.15, 0.1, 0.12, 0.2]),
)


def values_of(thesis):
    values = {name: getattr(thesis, name) for name in ("mu", "phi", "lambda0", "lambda1", "delta1")}
    values["sigma"] = np.linalg.cholesky(thesis.covariance)
    values["level"] = thesis.delta0.mean()
    values["gap"] = np.abs(np.diff(thesis.delta0))
    values["sigma_e"] = thesis.error_sd[:2] if thesis.bonds else thesis.error_sd
    for measure, matrix in (("p", thesis.pi_p), ("q", thesis.pi_q)):
        values[f"stay_{measure}"] = np.diag(matrix)
        if len(matrix) > 2:
            values[f"switch_{measure}"] = [np.delete(row, j) / (1 - row[j]) for j, row in enumerate(matrix)]
    return values


def seasonal_effects(dates):
    """Gas is delivered in the month after its expiry."""
    return SEASON[(dates.month.values[:, None] + FUTURES.maturities) % 12]


def gas_prices(log_prices, dates, maturities):
    rows = [
        (date, "NG" + "FGHJKMNQUVXZ"[month.month - 1] + str(month.year), price)
        for date, curve in zip(dates, np.exp(log_prices), strict=True)
        for month, price in zip([date.to_period("M") + n + 1 for n in maturities], curve, strict=True)
    ]
    return zoo.read_futures(pd.DataFrame(rows, columns=["date", "contract", "price"]))


def case_of(thesis, model, data, quotes, offset, values):
    sample = model.prepare(data)
    x = sample.observed.values[:, : model.factors]
    filtered, smoothed = thesis.probabilities(x, quotes)
    fit = fit_at(model, sample, values, DRAWS)
    return SimpleNamespace(thesis=thesis, fit=fit, x=x, y=quotes, offset=offset, filtered=filtered, smoothed=smoothed)


@pytest.fixture(scope="module")
def bonds():
    _, yields = BONDS.simulate(np.random.default_rng(0), len(DATES))
    data = zoo.read_series(pd.DataFrame(yields, DATES, [f"{n}M" for n in BONDS.maturities]))
    model = zoo.RegimeBonds(regimes=3, factors=2, maturities=BONDS.maturities)
    return case_of(BONDS, model, data, yields, lambda dates: 0.0, values_of(BONDS))


@pytest.fixture(scope="module")
def futures():
    _, logs = FUTURES.simulate(np.random.default_rng(0), len(DATES))
    data = gas_prices(logs + seasonal_effects(DATES), DATES, FUTURES.maturities)
    model = zoo.RegimeFutures(maturities=FUTURES.maturities, seasonal=True)
    return case_of(FUTURES, model, data, logs, seasonal_effects, values_of(FUTURES) | {"season": SEASON})


@pytest.fixture(params=["bonds", "futures"])
def case(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def random():
    return np.random.default_rng(1)


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - np.asarray(expected)), 4.5 * error + 1e-12)


def paths_from(random, probabilities, x):
    return draw_regimes(random, np.tile(probabilities, (PATHS, 1))), np.tile(x, (PATHS, 1))


def excess_log_returns(thesis, random, months, regime, x):
    """(1.10) and (2.2)."""
    later, later_x, _ = thesis.step(random, regime, x)
    bought = thesis.log_price(months, regime, x)
    return thesis.log_price(months - 1, later, later_x) - bought - thesis.short_rate(regime, x)


@pytest.mark.parametrize("thesis", [BONDS, FUTURES])
def test_the_oracles_prices_are_payoffs_discounted_by_the_pricing_kernel(thesis, random):
    regime, x = paths_from(random, np.eye(len(thesis.mu))[1], np.full(len(thesis.phi), 0.5))
    later, later_x, log_kernel = thesis.step(random, regime, x)
    months = thesis.maturities[-1]
    gross = np.exp(thesis.log_price(months - 1, later, later_x) - thesis.log_price(months, regime, x))
    # The kernel's own mean is known, and taking it out removes most of the noise.
    assert_mean(np.exp(log_kernel) * (gross - np.exp(thesis.short_rate(regime, x))), 0)
    assert_mean(np.exp(log_kernel + thesis.short_rate(regime, x)), 1)


def test_intercepts_loadings_and_fitted_curves(case):
    thesis = case.thesis
    a, b = thesis.coefficients()
    np.testing.assert_allclose(case.fit.posterior["delta0"][0, 0], thesis.delta0)
    for n in a:
        np.testing.assert_allclose(case.fit.switch_returns()[0, 0].sel(maturity=n), a[n] - a[n][:, None], atol=1e-12)
        np.testing.assert_allclose(case.fit.loadings()[0, 0].sel(maturity=n), b[n] * (-1200 / n if thesis.bonds else 1))
    mixed = sum(weights[:, None] * thesis.quotes(s, case.x) for s, weights in enumerate(case.smoothed.T))
    fitted = case.fit.fitted_curves()[0, 0]
    np.testing.assert_allclose(fitted if thesis.bonds else np.log(fitted), mixed + case.offset(DATES))


def test_regime_probabilities_and_paths(case):
    assert np.abs(case.filtered - case.smoothed).max() > 0.1
    np.testing.assert_allclose(case.fit.regime_probabilities(smoothed=False)[0, 0], case.filtered, atol=1e-10)
    np.testing.assert_allclose(case.fit.regime_probabilities()[0, 0], case.smoothed, atol=1e-10)
    np.testing.assert_allclose(case.fit.modes().filter(like="months").iloc[0], case.smoothed.mean(axis=0))
    shares = np.eye(len(case.thesis.mu))[case.fit.regime_paths().values[0] - 1].mean(axis=0)
    error = np.sqrt(case.smoothed * (1 - case.smoothed) / DRAWS)
    np.testing.assert_array_less(np.abs(shares - case.smoothed), 4.5 * error + 2 / DRAWS)


def test_durations_and_the_price_of_regime_risk(case, random):
    thesis = case.thesis
    for measure, matrix in (("historical", thesis.pi_p), ("risk-neutral", thesis.pi_q)):
        leaves = random.random((5000, len(matrix), 400)) > np.diag(matrix)[:, None]
        assert_mean(leaves.argmax(axis=2) + 1, case.fit.durations()[0, 0].sel(measure=measure))
    regime, x = paths_from(random, np.eye(len(thesis.mu))[1], case.x[-1])
    later, _, log_kernel = thesis.step(random, regime, x)
    gamma = case.fit.regime_risk_price()[0, 0].sel(regime=2, next_regime=1).item()
    # (1.29): the claim's expected payoff is its price, grown at the short rate and by Γ.
    assert_mean((later == 0) * (1 - np.exp(log_kernel + thesis.short_rate(regime, x) + gamma)), 0)


def test_expected_returns(case, random):
    found = case.fit.expected_returns()[0, 0]
    for s, weights in enumerate(case.smoothed.T):
        x = case.x[random.choice(len(DATES), PATHS, p=weights / weights.sum())]
        for n in (int(found["maturity"][0]), case.thesis.maturities[-1]):
            returns = np.expm1(excess_log_returns(case.thesis, random, n, np.full(PATHS, s), x))
            assert_mean(returns, found.sel(regime=s + 1, maturity=n))


@pytest.mark.end_to_end
def test_forecasts(case, random):
    thesis = case.thesis
    forecast = case.fit.forecast(4)[0]
    dates = pd.DatetimeIndex(forecast["date"].values)
    assert dates.strftime("%Y-%m").tolist() == ["2012-07", "2012-08", "2012-09", "2012-10"]
    found = (forecast.values if thesis.bonds else np.log(forecast.values)) - case.offset(dates)
    regime, x = paths_from(random, case.filtered[-1], case.x[-1])
    for step in range(4):
        regime, x, _ = thesis.step(random, regime, x)
        quotes = thesis.quotes(regime, x) + thesis.error_sd * random.normal(size=(PATHS, 4))
        assert_mean(found[:, step], quotes.mean(axis=0))
        assert_mean((found[:, step] - quotes.mean(axis=0)) ** 2, quotes.var(axis=0))


@pytest.mark.parametrize(("months", "date"), [(12, -1), (5, 10)])
def test_term_premia(bonds, random, months, date):
    regime, x = paths_from(random, bonds.smoothed[date], bonds.x[date])
    premium = -BONDS.log_price(months, regime, x)
    for _ in range(months):
        premium -= BONDS.short_rate(regime, x)
        regime, x, _ = BONDS.step(random, regime, x)
    assert_mean(1200 / months * premium, bonds.fit.term_premium(months)[0, 0, date])


def test_excess_returns(bonds, random):
    found = bonds.fit.excess_returns(6)
    for date in (3, 20):
        returns = excess_log_returns(BONDS, random, 6, *paths_from(random, bonds.filtered[date], bonds.x[date]))
        assert_mean(1200 * returns, found["expected"][0, 0].sel(date=DATES[date + 1]))
    price = {n: sum(w * BONDS.log_price(n, s, bonds.x) for s, w in enumerate(bonds.smoothed.T)) for n in (1, 5, 6)}
    np.testing.assert_allclose(found["fitted"][0, 0], 1200 * (price[5][1:] - price[6][:-1] + price[1][:-1]))
    five_months = bonds.y[:, 2] + 1200 * (price[6] / 6 - price[5] / 5)
    np.testing.assert_allclose(found["observed"], 6 * bonds.y[:-1, 2] - 5 * five_months[1:] - bonds.y[:-1, 0])


def test_the_factors_are_principal_components(bonds):
    curves = bonds.y[:, 1:]
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(curves.T))
    standard = (curves - curves.mean(axis=0)) / curves.std(axis=0, ddof=1)
    np.testing.assert_allclose(bonds.x, standard @ (vectors * np.sign(vectors[-1]))[:, :0:-1], atol=1e-10)
    tests = bonds.fit.factor_tests().loc[1]
    assert tests["explained"] == pytest.approx(eigenvalues[2] / 3)
    assert tests["eigenvalue_ratio"] == pytest.approx(eigenvalues[2] / eigenvalues[1])


def test_the_numbers_in_the_findings(case):
    thesis = case.thesis
    text = re.sub(r" \(95% interval [^)]*\)", "", " ".join(map(str, case.fit._findings())))
    now = case.smoothed[-1].argmax()
    assert f"In June 2012 the market was most likely in regime {now + 1}, with a probability" in text
    assert f"{case.smoothed[-1, now]:.0%}." in text
    quoted = case.y + case.offset(DATES)
    for s, weights in enumerate(case.smoothed.T):
        if weights.sum() < 2 * len(thesis.phi) + 3:
            assert f"Regime {s + 1} has almost no observations" in text
            continue
        rising = weights[quoted[:, -1] > quoted[:, 0]].sum() / weights.sum()
        direction = "rises" if np.average(np.diff(case.x[:, 0]), weights=weights[:-1]) > 0 else "falls"
        assert (
            f"Regime {s + 1} holds {weights.mean():.0%} of the months. The curve slopes up in {rising:.0%} of them, "
            f"and the first factor {direction} on average."
        ) in text
        assert f"Regime {s + 1}, months that it lasts: {1 / (1 - thesis.pi_p[s, s]):.0f} " in text
        assert f"Regime {s + 1}, months that it is priced as lasting: {1 / (1 - thesis.pi_q[s, s]):.0f} " in text
        earned = 100 * case.fit.expected_returns()[0, 0, s, -1].item()
        assert re.search(f"Regime {s + 1}, expected monthly return [^:]*: {earned:z.2f}%", text)
    other = (now + 1) % len(thesis.mu)
    a, _ = thesis.coefficients()
    for n in (thesis.maturities[0], thesis.maturities[-1]):
        move = 100 * np.expm1(a[n][other] - a[n][now])
        assert f"the {n}-month price at a switch from regime {now + 1} to {other + 1}: {move:z.2f}%" in text
    assert f"than it is, is {'above 99%' if thesis.pi_q[now, other] < thesis.pi_p[now, other] else 'below 1%'}" in text
    if thesis.bonds:
        premium = case.fit.term_premium(12).values[0, 0]
        assert f"in the last month: {premium[-1]:z.2f}%" in text
        assert f"on average: {premium.mean():z.2f}%" in text
