"""What IndexForecast derives, against plain NumPy versions of chapter 3's equations, scipy and statsmodels."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR, AutoReg
from statsmodels.tsa.ar_model import ar_select_order

import zoo
from tests.fixed import fit_at
from tests.models.test_index_forecast import TABLE, WEIGHTS, Y

HEAD = 24
STEPS = 14
PATHS = 4000
W = np.array(list(WEIGHTS.values()))
SHARED = {"scale": np.array([0.03, 0.05, 0.04, 0.06]), "correlation": 0.4}
PHI = np.array([0.5, 0.3, -0.2, 0.6])
SMOOTHING = {
    "alpha": np.array([0.9, 0.6, 0.4, 0.7]),
    "beta": np.array([0.1, 0.3, 0.05, 0.2]),
    "gamma": np.array([0.5, 0.9, 0.3, 0.7]),
}
VALUES = {
    "ar1": {"phi": PHI},
    "ar": {"phi": np.array([PHI, -PHI / 2]), "drift": PHI / 50, "reversion": np.array([-0.05, -0.1, 0.0, -0.02])},
    "ses": {"alpha": SMOOTHING["alpha"]},
    "holt": {name: SMOOTHING[name] for name in ("alpha", "beta")},
    "holt-winters": SMOOTHING,
    "var": {"tightness": 0.1},
    "pooled": {
        "phi": PHI,
        "loading": PHI[::-1] / 2,
        "variance_shares": np.array([0.2, 0.15, 0.1, 0.55]),
        "pool_mean": np.zeros(2),
        "pool_sd": np.ones(2),
    },
}


# Each recursion yields the next log prices' mean and relative sd, and is sent the prices that came.
def smoothing(head, alpha, beta=None, gamma=None):
    """(3.6) to (3.14), as printed."""
    level = head[-1]
    trend = 0.0 if beta is None else (head[-1] - head[0]) / (len(head) - 1)
    seasons = [0.0] * 12
    if gamma is not None:
        trend = (head[12:].mean(axis=0) - head[:12].mean(axis=0)) / 12
        line = head.mean(axis=0) + trend * (np.arange(24)[:, None] - 11.5)
        level = line[-1]
        seasons = list((head - line).reshape(2, 12, -1).mean(axis=0))
    season_weight = 0.0 if gamma is None else gamma * (1 - alpha)
    trend_weight = 0.0 if beta is None else beta
    while True:
        price = yield level + trend + seasons[-12], 1.0
        new_level = alpha * (price - seasons[-12]) + (1 - alpha) * (level + trend)
        seasons.append(season_weight * (price - level - trend) + (1 - season_weight) * seasons[-12])
        trend = trend_weight * (new_level - level) + (1 - trend_weight) * trend
        level = new_level


def autoregression(head, phi=0.0, drift=0.0, reversion=0.0):
    """(3.15), with its coefficients on levels worked out from those on changes."""
    first, second = phi if np.ndim(phi) == 2 else (phi, 0.0)
    intercept = drift - reversion * head[-1]
    prices = list(head)
    while True:
        mean = intercept + (1 + reversion + first) * prices[-1] + (second - first) * prices[-2] - second * prices[-3]
        prices.append((yield mean, 1.0))


def pooled(head, phi, loading, variance_shares, **_):
    def common(values):
        mean = values[..., 1:].mean(axis=-1, keepdims=True)
        return np.concatenate([values[..., :1], mean, mean, mean], axis=-1)

    prices = list(head)
    variance = 1.0
    usual, own, shared, last = variance_shares
    while True:
        change = prices[-1] - prices[-2]
        mean = prices[-1] + phi * change + loading * common(change)
        prices.append((yield mean, np.sqrt(variance)))
        squares = ((prices[-1] - mean) / SHARED["scale"]) ** 2
        variance = usual + own * squares + shared * common(squares) + last * variance


def regression_draws(errors, levels, block, tightness, random):
    """Coefficients on (1, levels) and roots of Σ, from the textbook's normal-inverse-Wishart posterior."""
    scale = SHARED["scale"][block]
    size = len(scale)
    prior = 5 * np.outer(scale, scale) * np.where(np.eye(size), 1, SHARED["correlation"])
    x = np.column_stack([np.ones(len(levels)), levels[:, block]])
    y = errors[:, block]
    spread = np.zeros((size + 1, size + 1))
    if tightness:
        spread = np.linalg.inv(x.T @ x + np.diag(np.r_[10, scale / tightness] ** 2))
    mean = spread @ x.T @ y
    law = stats.invwishart(5 + size + 1 + len(y), prior + y.T @ (y - x @ mean))
    roots = np.linalg.cholesky(law.rvs(PATHS, random).reshape(PATHS, size, size))
    noise = random.normal(size=(PATHS, size + 1, size))
    return mean + (np.linalg.cholesky(spread) @ noise @ roots.mT if tightness else 0 * noise), roots


def simulated(method):
    """Future log prices by path, step and series."""
    values = dict(VALUES[method])
    tightness = values.pop("tightness", None)
    recursion = (pooled if method == "pooled" else smoothing if "alpha" in values else autoregression)(
        Y[:HEAD], **values
    )
    mean, sd = next(recursion)
    errors = []
    for price in Y[HEAD:]:
        errors.append((price - mean) / sd)
        mean, sd = recursion.send(price)

    random = np.random.default_rng(0)
    blocks = [[0], [1, 2, 3]]
    levels = Y[HEAD - 1 : -1] - Y[HEAD - 1]
    laws = [regression_draws(np.array(errors), levels, block, tightness, random) for block in blocks]
    prices = [np.tile(Y[-1], (PATHS, 1))]
    for _ in range(STEPS):
        surprises = []
        for block, (slopes, roots) in zip(blocks, laws, strict=True):
            x = np.column_stack([np.ones(PATHS), (prices[-1] - Y[HEAD - 1])[:, block]])
            shocks = np.einsum("pij,pj->pi", roots, random.normal(size=(PATHS, len(block))))
            surprises.append(np.einsum("pi,pij->pj", x, slopes) + shocks)
        prices.append(mean + sd * np.hstack(surprises))
        mean, sd = recursion.send(prices[-1])
    return np.stack(prices[1:], axis=1)


def fixed(method, table=TABLE, draws=PATHS, **inputs):
    model = zoo.IndexForecast(method=method, max_lags=3)
    return fit_at(model, model.prepare(zoo.read_series(table), **inputs), VALUES[method] | SHARED, draws)


def assert_same_distributions(found, expected):
    """Kolmogorov-Smirnov by column, with one false alarm in a thousand for all. scipy's own takes seconds."""
    order = np.concatenate([found, expected]).argsort(axis=0)
    distances = np.abs(np.where(order < PATHS, 1, -1).cumsum(axis=0)).max(axis=0) / PATHS
    assert distances.max() * np.sqrt(PATHS / 2) < stats.kstwobign.isf(0.001 / distances.size)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "method",
    [
        "ar",
        "holt-winters",
        "var",
        "pooled",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("ar1", "ses", "holt")),
    ],
)
def test_posterior_forecasts_equal_a_simulation_of_the_equations(method):
    fit = fixed(method, weights=WEIGHTS)
    expected = simulated(method)
    series = fit.series_forecasts(STEPS)
    index = fit.forecast(STEPS)[0]
    assert list(series["date"].values) == list(pd.date_range("2010-11", periods=STEPS, freq="MS"))
    found = np.log(series.values[0])
    assert_same_distributions(found, expected)
    # Differences between steps and between series show the joint law.
    assert_same_distributions(np.diff(found, axis=1), np.diff(expected, axis=1))
    assert_same_distributions(np.diff(found, axis=2), np.diff(expected, axis=2))
    assert_same_distributions(index.sel(route="direct").values, np.exp(expected[..., 0]))
    assert_same_distributions(index.sel(route="indirect").values, np.exp(expected[..., 1:]) @ W)  # (3.3)


@pytest.mark.end_to_end
def test_findings_state_the_simulations_figures():
    expected = np.exp(simulated("ar1")[:, 11])
    last = TABLE["index"].iloc[-1]
    *figures, stood, direct, indirect, largest = fixed("ar1")._findings()
    assert stood == f"On 2010-10-01, index stood at {last:.4g}."
    for figure, sentence, draws in zip(figures, (direct, indirect), (expected[:, 0], expected[:, 1:] @ W), strict=True):
        *quantiles, rise = re.search(r"2011-10-01: (\S+) .* (\S+) to (\S+)\).* (\d+)%", f"{figure} {sentence}").groups()
        below = (draws[:, None] < np.array(quantiles, float)).mean(axis=0)
        assert (np.abs(below - [0.5, 0.025, 0.975]) < [0.04, 0.013, 0.013]).all()
        assert float(rise) / 100 == pytest.approx((draws > last).mean(), abs=0.04)
    shares = TABLE.iloc[-1, 1:] * W / last
    assert largest == f"The largest of 3 components is {shares.idxmax()}, with {shares.max():.0%} of the index."


def test_weights_turn_prices_in_any_units_into_the_index():
    base = np.array([60.0, 2500.0, 4.0])
    table = TABLE * np.r_[1, base / 100]
    given = pd.DataFrame({"weight": W, "base_price": base}, list(WEIGHTS))
    for weights in (given, None):
        found = fixed("ar1", table, 1, weights=weights).weights()
        np.testing.assert_allclose(found["coefficient"], 100 * W / base)
        np.testing.assert_allclose(found["share"], W * TABLE.iloc[-1, 1:] / TABLE["index"].iloc[-1])


def test_recovered_weights_minimise_the_relative_misses_and_are_not_negative():
    noise = np.random.default_rng(0).lognormal(0, 0.01, len(TABLE))
    table = TABLE.assign(index=noise * (TABLE["oil"] + TABLE["metal"] - 0.3 * TABLE["grain"]))
    relative = table[list(WEIGHTS)].div(table["index"], axis=0)
    expected = optimize.lsq_linear(relative, np.ones(len(table)), (0, np.inf), method="bvls").x
    assert expected[2] == 0
    np.testing.assert_allclose(fixed("ar1", table, 1).weights()["coefficient"], expected, atol=1e-9)


def test_estimates_and_both_routes_equal_statsmodels():
    def estimate(method):
        return zoo.estimate(zoo.IndexForecast(method=method, max_lags=4), zoo.read_series(TABLE), weights=WEIGHTS)

    found = estimate("ar1")
    for k, changes in enumerate(np.diff(Y, axis=0).T):
        peer = OLS(changes[1:], changes[:-1]).fit()
        assert found.parameters["phi"][k] == pytest.approx(peer.params[0])
        assert found.standard_errors["phi"][k] == pytest.approx(peer.bse[0])

    found = estimate("ar")
    for k, series in enumerate(Y.T):
        slopes = ar_select_order(series, 4, "aic").model.fit().params[1:]
        assert found.parameters["lags"][k] == len(slopes)
        np.testing.assert_allclose(found.parameters["ar"][k], np.pad(slopes, (0, 4 - len(slopes))))

    found = estimate("var")
    peer = VAR(Y[:, 1:]).fit(1)
    forecast = found.tables["forecast"]
    np.testing.assert_allclose(found.parameters["transition"][1:, 1:], peer.coefs[0], rtol=1e-6)
    np.testing.assert_allclose(found.parameters["intercept"][1:], peer.intercept, rtol=1e-6)
    np.testing.assert_allclose(forecast["direct"], np.exp(AutoReg(Y[:, 0], 1).fit().forecast(12)))
    np.testing.assert_allclose(forecast["indirect"], np.exp(peer.forecast(Y[-1:, 1:], 12)) @ W)


def test_holt_winters_points_follow_the_equations_for_a_whole_cycle():
    found = zoo.estimate(zoo.IndexForecast(method="holt-winters"), zoo.read_series(TABLE), weights=WEIGHTS)
    recursion = smoothing(Y[:HEAD], *(found.parameters[name].values for name in SMOOTHING))
    means = [next(recursion)[0], *(recursion.send(price)[0] for price in Y[HEAD:])][-1:]
    for _ in range(11):
        means.append(recursion.send(means[-1])[0])
    np.testing.assert_allclose(found.tables["forecast"]["direct"], np.exp(means)[:, 0])
    np.testing.assert_allclose(found.tables["forecast"]["indirect"], np.exp(means)[:, 1:] @ W)


@pytest.mark.end_to_end
@pytest.mark.parametrize("window", [None, 60])
def test_a_posterior_carried_to_later_origins_keeps_its_intercept(monkeypatch, window):
    """Between fits, (3.15) stays the same equation in levels, wherever a rolling window starts."""
    values = {"phi": np.zeros((2, 1)), "drift": [0.01], "reversion": [-0.5], "scale": [0.04], "correlation": 0.1}
    intercepts = []

    def sample_posterior(model, sample, budget):
        intercepts.append(0.01 + 0.5 * sample.constants["head"].values[-1, 0])
        posterior = fit_at(model, sample, values, 100).posterior.isel(chain=[0] * 4)
        return SimpleNamespace(groups={"posterior": posterior}, converged=True)

    monkeypatch.setattr("zoo.models.index_forecast.backtests.sample_posterior", sample_posterior)
    model = zoo.IndexForecast(method="ar", max_lags=3, indirect=False)
    found = zoo.backtest(model, zoo.read_series(TABLE), horizon=1, every=12, window=window, bayesian=True).scores
    (intercept,) = intercepts
    expected = intercept + 0.5 * found["mean"].sel(forecast="no_change")
    np.testing.assert_allclose(found["mean"].sel(forecast="direct"), expected, atol=0.04)
