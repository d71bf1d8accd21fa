import numpy as np
import pytest
from scipy import integrate, stats

import zoo
from zoo.backtesting import scores


def test_scores_of_draws_and_of_points_equal_their_definitions():
    draws, outcome = np.random.default_rng(0).normal(1, 2, (1, 40_000)), np.array([2.5])
    law = stats.norm(1, 2)
    crps = integrate.quad(lambda x: (law.cdf(x) - (x > 2.5)) ** 2, -20, 20, points=[2.5])[0]
    for found, tolerance in ((scores.of_draws(draws, outcome), 0.02), (scores.of_points(outcome - 1, 2.0), 1e-8)):
        assert found["crps"] == pytest.approx(crps, rel=tolerance)
        assert found["log_score"] == pytest.approx(law.logpdf(2.5), rel=tolerance)
        assert found["covered"]
    assert not scores.of_draws(draws, outcome + 2)["covered"]


def test_diebold_mariano_is_the_t_test_at_one_step_and_keeps_its_size_with_overlap():
    noise = np.random.default_rng(0).normal(size=(2000, 203))
    assert scores.diebold_mariano(noise[0], 1) == pytest.approx(tuple(stats.ttest_1samp(noise[0], 0)))
    overlapping = sum(noise[:, lag : 200 + lag] for lag in range(4))
    assert np.mean([scores.diebold_mariano(row, 4)[1] < 0.05 for row in overlapping]) == pytest.approx(0.05, abs=0.02)


@pytest.mark.portability
def test_a_futures_model_is_refitted_and_scored_on_the_same_contract(oil):
    model = zoo.AffineFutures()
    found = zoo.backtest(model, oil, horizon=6, first_origin="2014-01", every=30)
    last, quotes = found.scores.isel(origin=-1, horizon=-1), oil.to_pandas()
    prices = np.log(quotes[quotes["delivery"] == last["label"].item()].set_index("date")["price"])
    assert float(last["outcome"]) == prices[last["date"].values]
    assert float(last["mean"].sel(forecast="no_change")) == prices[last["origin"].values]
    alone = zoo.fit(model, oil, end=last["origin"].values[()]).forecast(6)
    assert float(last["mean"].sel(forecast="model")) == pytest.approx(float(np.log(alone[..., -1, 0]).mean()), abs=0.01)
    assert list(found.to_dict()["rmsfe"]) == ["model", "no_change"]
    assert len(found.plot().axes) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 500}, "no room"),
        ({"first_origin": "2010-06", "window": 100}, "no room"),
        ({"every": 0}, "every must be"),
        ({"bayesian": False}, "posterior only"),
    ],
)
def test_bad_plans(oil, options, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.backtest(zoo.AffineFutures(), oil, **options)


@pytest.mark.long
def test_a_rolling_window_of_rolled_prices_is_scored_at_its_own_level(real):
    crush = zoo.read_futures([real / f"agriculture/soybean{part}.csv" for part in ("", "_oil", "_meal")])
    model = zoo.Cointegration(factors=0, seasonal=False)
    found = zoo.backtest(model, crush, start=2003, end=2007, origins=["2007-06-14"], window=120, horizon=1).scores
    assert float(abs(found["mean"].diff("forecast")).max()) < 5
