"""The trace test and the BIC, on prices whose rank is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.coint_tables import c_sja, c_sjt

import zoo
from tests.fixed import fit_at

YEAR = pd.bdate_range("2010-01-01", "2010-12-31")
PLAIN = zoo.Cointegration(seasonal=False, factors=0)


def walks(random, size, drift=0.0, persistence=None, dates=YEAR):
    """With a persistence, the last series is the first plus an AR(1)."""
    shocks = random.standard_normal((len(dates), size))
    prices = np.cumsum(shocks + drift, axis=0)
    if persistence is not None:
        prices[:, -1] = prices[:, 0] + signal.lfilter([1], [1, -persistence], shocks[:, -1])
    return pd.DataFrame(prices, dates, list("abcd")[:size])


def statistics(model, prices):
    return zoo.estimate(model, zoo.read_series(prices)).statistics


def test_a_year_of_month_dummies_triples_the_critical_value():
    """The oracle is the 95% point of the statistic over independent random walks."""
    random = np.random.default_rng(0)
    months = YEAR.month.values[1:, None] == np.arange(1, 13)
    within = np.eye(len(months)) - months @ np.linalg.pinv(months.astype(float))
    prices = np.cumsum(random.standard_normal((2000, len(YEAR), 3)), axis=1)
    changes, levels = (np.linalg.qr(within @ part)[0] for part in (np.diff(prices, axis=1), prices[:, :-1]))
    traces = -len(months) * np.log1p(-(np.linalg.svd(changes.mT @ levels, compute_uv=False) ** 2)).sum(axis=1)
    found = [statistics(zoo.Cointegration(), walks(random, 3))["trace_95"][0] for _ in range(5)]
    assert np.mean(found) == pytest.approx(np.quantile(traces, 0.95), rel=0.04)


def test_a_long_drifting_sample_gets_the_tabulated_values():
    prices = walks(np.random.default_rng(0), 2, 0.5, 0.5, pd.bdate_range("2010", periods=1000))
    found = statistics(PLAIN, prices)
    np.testing.assert_allclose(found["trace_95"], [c_sjt(2, 0)[1], c_sjt(1, 0)[1]], rtol=0.15)
    np.testing.assert_allclose(found["max_eigenvalue_95"], [c_sja(2, 0)[1], c_sja(1, 0)[1]], rtol=0.15)
    assert found["trace_p_value"][0] == 1 / (1 + found["replications"])
    assert found["trace_p_value"][1] == pytest.approx(stats.chi2.sf(found["trace"][1], 1), abs=0.05)


def test_without_drift_the_last_test_is_dickey_and_fullers():
    """Its 5% point with a constant is −2.86, and the table for drifting prices has 1.96."""
    prices = walks(np.random.default_rng(0), 2, 0.0, 0.5)
    prices -= np.linspace(0, prices["a"].iloc[-1] - prices["a"].iloc[0], len(prices))[:, None]
    assert statistics(PLAIN, prices)["trace_95"][1] == pytest.approx(2.86**2, rel=0.1)


def test_the_tests_are_the_same_in_any_units_and_on_every_call():
    prices = walks(np.random.default_rng(0), 3, 0.1, 0.7)
    model = zoo.Cointegration(lags=1)
    first, second = (statistics(model, prices * units) for units in ([1, 1, 1], [1e6, 1, 1e-4]))
    for name in ("trace_95", "trace_p_value", "max_eigenvalue_p_value"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-6)


def test_explosive_prices_get_critical_values():
    shocks = np.random.default_rng(0).standard_normal((len(YEAR), 2))
    prices = pd.DataFrame(signal.lfilter([1], [1, -1.04], shocks, axis=0), YEAR, ["a", "b"])
    assert (statistics(PLAIN, prices)["trace_95"] < [25, 12]).all()


def test_a_huge_design_says_why_it_has_no_tests():
    prices = np.random.default_rng(0).standard_normal((3000, 10)).cumsum(axis=0)
    frame = pd.DataFrame(prices, pd.bdate_range("2000", periods=3000), list("abcdefghij"))
    found = zoo.estimate(zoo.Cointegration(lags=12, seasonal=False), zoo.read_series(frame))
    assert np.isnan(found.statistics["trace_95"]).all()
    assert "no critical values" in found.notes[-1]


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("seasonal", "size", "drift", "persistence"),
    [
        (True, 3, 0.0, None),
        (True, 3, 0.0, 0.5),
        pytest.param(False, 2, 0.0, 0.8, marks=pytest.mark.long),
        pytest.param(False, 2, 0.5, 0.8, marks=pytest.mark.long),
    ],
)
def test_size_and_power(seasonal, size, drift, persistence, monkeypatch):
    monkeypatch.setattr("zoo.models.cointegration.rank_tests._MOST_REPLICATIONS", 99)
    random = np.random.default_rng(0)
    model = zoo.Cointegration(seasonal=seasonal)
    found = [statistics(model, walks(random, size, drift, persistence)) for _ in range(100)]
    rejected = np.sum([one["trace"] > one["trace_95"] for one in found], axis=0)
    rank = int(persistence is not None)
    assert stats.binomtest(int(rejected[rank]), 100, 0.05).pvalue > 0.005
    assert (rejected[:rank] >= 90).all()


def bic(prices, rank):
    """From a fit at Johansen's estimate."""
    model = zoo.Cointegration(rank=rank, factors=0)
    found = zoo.estimate(model, zoo.read_series(prices))
    values = {name: value.values for name, value in found.parameters.items() if name != "pi"}
    return float(fit_at(model, found.sample, values | {"noise_scale": 1.0}).dcc_garch()["bic"])


@pytest.mark.end_to_end
@pytest.mark.parametrize(("persistence", "rank"), [(None, 0), (0.3, 1)])
def test_the_bic_finds_the_rank_in_a_year_with_month_dummies(persistence, rank):
    prices = walks(np.random.default_rng(0), 3, 0.0, persistence)
    assert np.argmin([bic(prices, candidate) for candidate in range(4)]) == rank


@pytest.mark.long
def test_the_three_criteria_by_rank_agree_on_a_clear_case():
    prices = walks(np.random.default_rng(0), 2, 0.0, 0.3)
    table = zoo.cointegration_by_rank(zoo.Cointegration(factors=0), zoo.read_series(prices))
    assert table["probability"].idxmax() == table["dcc_bic"].idxmin() == 1
    assert (table["trace_p_value"][:2] <= 0.05).tolist() == [True, False]
    assert table.loc[1, "dcc_bic"] == pytest.approx(bic(prices, 1))
    assert table["converged"].all()
