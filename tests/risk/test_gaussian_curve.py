"""LatentCurve's likelihood, scores, scenarios and risk, against one dense normal distribution of all quotes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.fixed import fit_at
from zoo.analysis.projection import Projection
from zoo.models.latent_curve.program import state_space

VALUES = {
    "kappa": np.array([1.5]),
    "lambda0": np.array([0.1]),
    "sigma": np.array([[0.2, 0], [0.1, 0.3]]),
    "mu": 0.05,
    "mu_q": -0.02,
    "sigma_e": 0.01,
}
HALF_LIFE = 0.04
KNOWN = 22
DRAWS = 4000
BOOK = {"second": {2: 1}, "spread": {2: 1, 4: -1}}


class Dense:
    """Quotes run along the dates, then the curve. The sample ends on the 22nd date, and a contract expires later."""

    def __init__(self, errors):
        self.model = zoo.LatentCurve(contracts=4, errors=errors, clock="trading")
        values = VALUES | ({"error_half_life": HALF_LIFE} if errors == "persistent" else {})
        self.prices = zoo.simulate(self.model, values, start="2010-01-08", end="2010-02-26")
        sample = self.model.prepare(self.prices)
        self.dates = sample.dates
        self.fit = fit_at(self.model, self.model.prepare(self.prices, end=self.dates[KNOWN - 1]), values, DRAWS)
        self.quotes = sample.observed.values.ravel()
        self.delivery = sample.constants["delivery"].values
        system = state_space(VALUES, self.model.arrays(sample))
        count = len(self.dates)
        # Each date's factors, as a linear function of the first ones and of the later shocks.
        slopes = np.zeros((count, 2, 2 * count))
        slopes[0, :, :2] = np.linalg.cholesky(system.initial_covariance)
        means = [np.asarray(system.initial_mean)]
        for date in range(1, count):
            slopes[date] = system.transition[date] @ slopes[date - 1]
            slopes[date, :, 2 * date : 2 * date + 2] = np.linalg.cholesky(system.transition_covariance[date])
            means.append(np.asarray(system.transition[date] @ means[-1] + system.drift[date]))
        loadings = np.asarray(system.loadings)
        self.mean = (np.einsum("tnk,tk->tn", loadings, means) + np.asarray(system.offset)).ravel()
        root = (loadings @ slopes).reshape(4 * count, -1)
        days = np.repeat(np.arange(count), 4)
        lags = np.abs(days[:, None] - days)
        correlation = 0.5 ** (lags / 252 / HALF_LIFE) if errors == "persistent" else lags == 0
        same = self.delivery.reshape(-1, 1) == self.delivery.ravel()
        self.covariance = root @ root.T + VALUES["sigma_e"] ** 2 * same * correlation

    def given(self, places, values):
        gain = np.linalg.solve(self.covariance[np.ix_(places, places)], self.covariance[places]).T
        return self.mean + gain @ (values - self.mean[places]), self.covariance - gain @ self.covariance[places]

    def after(self, dates):
        return self.given(np.arange(4 * dates), self.quotes[: 4 * dates])

    def weights(self, legs, date):
        """Of the return into a date, on all quotes."""
        found = np.zeros(self.delivery.shape)
        for nearby, weight in legs.items():
            found[date - 1, nearby - 1] -= weight
            found[date, self.delivery[date] == self.delivery[date - 1, nearby - 1]] += weight
        return found.ravel()


@pytest.fixture(params=[pytest.param("independent", marks=pytest.mark.end_to_end), "persistent"])
def dense(request):
    return _dense(request.param)


_dense = cache(Dense)


def test_the_likelihood(dense):
    known = slice(4 * KNOWN)
    expected = stats.multivariate_normal(dense.mean[known], dense.covariance[known, known]).logpdf(dense.quotes[known])
    assert float(dense.fit._fewer_draws(1).log_likelihood().sum()) == pytest.approx(expected, abs=1e-6)


def test_each_later_score(dense):
    scores = dense.fit.out_of_sample(dense.prices, BOOK)
    assert list(scores) == ["date", "position", "outcome", "mean", "log_score", "pit"]
    assert len(scores) == 2 * (len(dense.dates) - KNOWN)
    assert dense.delivery[KNOWN, 0] != dense.delivery[-1, 0]
    for row in scores.itertuples():
        date = dense.dates.get_loc(row.date)
        weights = dense.weights(BOOK[row.position], date)
        mean, covariance = dense.after(date)
        forecast = stats.norm(weights @ mean, np.sqrt(weights @ covariance @ weights))
        outcome = weights @ dense.quotes
        expected = outcome, forecast.mean(), forecast.logpdf(outcome), forecast.cdf(outcome)
        np.testing.assert_allclose([row.outcome, row.mean, row.log_score, row.pit], expected, atol=1e-6)


@pytest.mark.end_to_end
def test_a_scenario_conditions_the_whole_path(dense):
    steps = len(dense.dates) - KNOWN
    places = np.array([4 * (KNOWN + 2) + 1, 4 * len(dense.dates) - 1])
    prices = np.exp(dense.quotes[places] + [0.05, -0.04])
    last = pd.Period(dense.delivery[-1, 3], "M")
    forecast = dense.fit.forecast(steps, given={2: {dense.dates[KNOWN + 2]: prices[0]}, str(last): prices[1]})
    known = np.r_[np.arange(4 * KNOWN), places]
    mean, covariance = dense.given(known, np.r_[dense.quotes[: 4 * KNOWN], np.log(prices)])
    later = slice(4 * KNOWN, None)
    drawn = np.log(forecast.values).reshape(DRAWS, -1)
    sd = np.sqrt(np.abs(np.diag(covariance)[later]))
    assert forecast.attrs["method"] == "exact"
    assert (np.abs(drawn.mean(axis=0) - mean[later]) < 4 * sd / DRAWS**0.5 + 1e-7).all()
    assert (np.abs(np.cov(drawn.T) - covariance[later, later]) < 0.1 * np.outer(sd, sd) + 1e-10).all()


@pytest.mark.end_to_end
def test_the_general_way_to_a_scenario_agrees_where_prices_are_normal(monkeypatch):
    fit = _dense("persistent").fit
    given = {2: {3: 0.95 * np.exp(fit.sample.observed.values[-1, 1])}}
    exact = np.log(fit.forecast(5, given=given))
    monkeypatch.setattr(Projection, "conditions_exactly", False)
    general = np.log(fit.forecast(5, given=given))
    np.testing.assert_allclose(general.mean("draw"), exact.mean("draw"), atol=0.004)
    np.testing.assert_allclose(general.std("draw"), exact.std("draw"), rtol=0.06, atol=1e-9)


def test_risk_contributions_and_the_hedge(dense):
    steps = len(dense.dates) - KNOWN
    table = dense.fit.risk(BOOK, steps=steps, level=0.975, hedge=3)
    legs = [*BOOK.values(), {3: 1}]
    weights = np.array([sum(dense.weights(one, date) for date in range(KNOWN, len(dense.dates))) for one in legs])
    weights = np.vstack([weights, weights[0] + weights[1]])
    mean, covariance = dense.after(KNOWN)
    mean, covariance = weights @ mean, weights @ covariance @ weights.T
    sd = np.sqrt(np.diag(covariance))
    quantile = stats.norm.ppf(0.975)
    beyond = stats.norm.pdf(quantile) / 0.025
    rows = table.loc[["second", "spread", "total"]]
    own = [0, 1, 3]
    np.testing.assert_allclose(rows["value_at_risk"], (quantile * sd - mean)[own], rtol=0.04)
    np.testing.assert_allclose(rows["expected_shortfall"], (beyond * sd - mean)[own], rtol=0.04)
    np.testing.assert_allclose(rows["contribution"], (beyond * covariance[3] / sd[3] - mean)[own], atol=0.08 * sd[3])
    assert rows["contribution"].iloc[:2].sum() == pytest.approx(rows["expected_shortfall"]["total"])
    hedge = -covariance[2, 3] / covariance[2, 2]
    assert table["hedge_weight"]["hedge in CL nearby 3"] == pytest.approx(hedge, abs=0.02)
    assert table["volatility"]["total, hedged"] ** 2 == pytest.approx(sd[3] ** 2 + hedge * covariance[2, 3], rel=0.05)


def test_lots_give_money_and_an_expiring_contract_is_closed():
    fit = _dense("persistent").fit
    table = fit.risk({"near": {"CLH10": 3}}, steps=12, lots=True)
    on_expiry = fit.forecast(12).sel(date="2010-02-22", nearby=1)
    gains = 3 * 1000 * (on_expiry - np.exp(fit.sample.observed.values[-1, 0]))
    assert table["volatility"]["total"] == pytest.approx(float(gains.std()), rel=0.04)
    assert table.attrs["units"] == "US dollars"
    assert "CLH10 is closed on 2010-02-22" in " ".join(table.attrs["notes"])
