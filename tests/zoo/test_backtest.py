from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, signal, stats

import zoo
from tests.figures import shows
from zoo.backtesting import refits, scores
from zoo.spec.sample import later_dates


def test_scores_of_draws_and_of_points_equal_their_definitions():
    draws = np.random.default_rng(0).normal(1, 2, (1, 40_000))
    outcome = np.array([2.5])
    law = stats.norm(1, 2)
    kernel = stats.t(4, scale=(law.ppf(0.75) - law.ppf(0.25)) / 8)
    crps = integrate.quad(lambda x: (law.cdf(x) - (x > 2.5)) ** 2, -20, 20, points=[2.5])[0]
    density = integrate.quad(lambda x: law.pdf(x) * kernel.pdf(2.5 - x), -20, 20, points=[2.5])[0]
    for found, tolerance in ((scores.of_draws(draws, outcome), 0.02), (scores.of_points(outcome - 1, 2.0), 1e-8)):
        assert found["crps"] == pytest.approx(crps, rel=tolerance)
        assert found["log_score"] == pytest.approx(np.log(density), rel=tolerance)
        assert found["covered"]
    assert not scores.of_draws(draws, outcome + 2)["covered"]


@pytest.mark.parametrize("count", [400, 1000])
@pytest.mark.parametrize("surprise", [0.0, 2.0, 6.0, 20.0])
def test_one_forecast_scores_the_same_as_draws_and_as_a_point(count, surprise):
    draws = np.random.default_rng(0).normal(0, 0.1, (400, count))
    outcome = np.full(400, 0.1 * surprise)
    as_draws = scores.of_draws(draws, outcome)
    as_point = scores.of_points(outcome, 0.1)
    assert as_draws["log_score"].mean() == pytest.approx(as_point["log_score"].mean(), abs=0.05)
    assert as_draws["crps"].mean() == pytest.approx(as_point["crps"].mean(), rel=0.01)


def test_intervals_from_few_draws_cover_as_stated():
    normals = np.random.default_rng(0).normal(size=(40_000, 51))
    assert scores.of_draws(normals[:, 1:], normals[:, 0])["covered"].mean() == pytest.approx(0.9, abs=0.006)


@pytest.mark.parametrize(
    ("count", "overlap", "persistence"), [(200, 1, 0.0), (200, 12, 0.0), (200, 1, 0.92), (200, 4, 0.92), (30, 1, 0.92)]
)
def test_diebold_mariano_keeps_its_size_with_overlap_and_with_persistence(count, overlap, persistence):
    shocks = np.random.default_rng(0).normal(size=(400, 200 + count))
    differences = signal.lfilter(np.ones(overlap), [1, -persistence], shocks)[:, 200:]
    rejections = sum(scores.diebold_mariano(row, overlap)[1] < 0.05 for row in differences)
    assert rejections <= stats.binom.ppf(0.99, 400, 0.05)


def test_diebold_mariano_finds_a_difference_of_four_standard_errors():
    differences = np.random.default_rng(0).normal(4 / 200**0.5, 1, (200, 200))
    statistics, p_values = np.transpose([scores.diebold_mariano(row, 1) for row in differences])
    assert np.median(statistics) == pytest.approx(4, rel=0.2)
    assert np.mean(p_values < 0.05) > 0.8


def forecast_with(monkeypatch, forecast):
    """Have each fit and update give `forecast(sample, steps)`, so that nothing is sampled."""

    def fit_sample(model, sample, *_):
        return SimpleNamespace(
            forecast=lambda steps, seed: forecast(sample, steps), converged=True, _updated=partial(fit_sample, model)
        )

    monkeypatch.setattr(refits, "fit_sample", fit_sample)


def random_walk(sample, steps):
    """From the window's own last prices, with its own volatility."""
    prices = sample.observed.values
    shocks = np.random.default_rng(0).normal(size=(1, 1000, steps, prices.shape[1]))
    paths = prices[-1] + np.diff(prices, axis=0).std(axis=0) * shocks.cumsum(axis=2)
    labels = {"date": later_dates(sample.dates, steps), "series": sample.observed["series"].values}
    return xr.DataArray(paths, labels, ("chain", "draw", "date", "series"), "price")


def curves(market, volatility, carry=0.0, seed=0):
    """Four years of twelve contracts, each a random walk whose daily sd is `volatility(years to expiry)`."""
    dates = pd.bdate_range("2010", "2013-12-31")
    deliveries = pd.period_range("2010-02", "2015-01", freq="M")
    expiries = deliveries.to_timestamp() - pd.offsets.BDay(3)
    years = (expiries.values - dates.values[:, None]) / np.timedelta64(365, "D")
    shocks = np.random.default_rng(seed).normal(size=(len(dates), 1))
    prices = 50 * np.exp(carry * years + (volatility(years.clip(0)) * shocks).cumsum(axis=0))
    row, column = np.nonzero((years >= 0) & (years < 1))
    columns = {"date": dates[row], "market": market, "delivery": deliveries[column].astype(str)}
    return pd.DataFrame(columns | {"expiry": expiries[column], "price": prices[row, column]})


def read(quotes, tmp_path):
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    return zoo.read_futures(tmp_path / "quotes.csv")


@pytest.mark.parametrize(("target", "horizon"), [(1, 12), (1, 60), (6, 12)])
def test_no_change_has_the_volatility_of_the_targets_place_on_the_curve(monkeypatch, tmp_path, target, horizon):
    def volatility(years):
        return 0.005 + 0.03 * np.exp(-3 * years)

    quotes = curves("NG", volatility)
    futures = read(quotes, tmp_path)
    model = zoo.LatentCurve(contracts=6)
    whole = model.prepare(futures)

    def flat_curve(sample, steps):
        ahead = whole.constants["delivery"][len(sample.dates) :][:steps]
        paths = np.random.default_rng(0).lognormal(4, 0.1, (1, 1000, *ahead.shape))
        labels = {"date": ahead["date"].values, "delivery": (ahead.dims, np.datetime_as_string(ahead.values, "M"))}
        return xr.DataArray(paths, labels, ("chain", "draw", *ahead.dims))

    forecast_with(monkeypatch, flat_curve)
    found = zoo.backtest(model, futures, origins=["2013-08-05"], horizon=horizon, target=target).scores
    last = found.sel(forecast="no_change").isel(origin=0, horizon=-1)
    expiry = quotes.loc[quotes["delivery"] == last["label"].item(), "expiry"].to_numpy()[0]
    true_sd = np.linalg.norm(volatility((expiry - found["date"].values[0]) / np.timedelta64(365, "D")))
    # The scores do not hold the sd, but the CRPS of a normal distribution pins it between two bounds.
    error = np.array([last["error"]])
    bounds = [scores.of_points(error, factor * true_sd)["crps"][0] for factor in (0.9, 1.1)]
    assert min(bounds) < last["crps"] < max(bounds)


@pytest.mark.end_to_end
@pytest.mark.parametrize("adjust", ["ratio", "difference", "none", "plain series"])
def test_a_random_walk_on_a_rolling_window_ties_with_no_change(monkeypatch, tmp_path, adjust):
    """In a steep contango a rolled series falls far below the prices with which each window starts."""
    markets = [
        curves(code, lambda years: 0.01 + 0 * years, carry=0.8, seed=seed) for seed, code in enumerate(["NG", "CL"])
    ]
    data = read(pd.concat(markets), tmp_path)
    model = zoo.Cointegration(rank=0, factors=0, seasonal=False, adjust=adjust.replace("plain series", "ratio"))
    if adjust == "plain series":
        table = data.continuous().to_pandas()
        data = zoo.read_series(table - table.loc["2012-06-01"])
    forecast_with(monkeypatch, random_walk)
    origins = pd.date_range("2011-06", "2013-11", freq="MS")
    found = zoo.backtest(model, data, origins=origins, window=60, horizon=2).scores
    crps = found["crps"].mean(["origin", "horizon"])
    assert float(crps.sel(forecast="model") / crps.sel(forecast="no_change")) == pytest.approx(1, abs=0.1)
    if adjust == "ratio":
        # The benchmark's spread must follow the level too, which falls to an eighth.
        late = found["log_score"].sel(origin=slice("2013", None)).mean(["origin", "horizon"])
        assert float(late.sel(forecast="no_change")) == pytest.approx(float(late.sel(forecast="model")), abs=0.15)


def test_a_folder_keeps_draws_in_the_windows_own_units(monkeypatch, tmp_path):
    markets = [curves(code, lambda years: 0.01 + 0 * years, 0.8, seed) for seed, code in enumerate(["NG", "CL"])]
    data = read(pd.concat(markets), tmp_path)
    model = zoo.Cointegration(rank=0, factors=0, seasonal=False, adjust="ratio")
    plan = {"origins": ["2013-06-03"], "window": 60, "horizon": 1, "folder": tmp_path / "kept"}
    forecast_with(monkeypatch, random_walk)
    first = zoo.backtest(model, data, **plan).scores
    forecast_with(monkeypatch, None)
    xr.testing.assert_identical(zoo.backtest(model, data, **plan).scores, first)
    window = model.prepare(data, start=pd.bdate_range(end="2013-06-03", periods=60)[0], end="2013-06-03")
    with np.load(next((tmp_path / "kept").iterdir())) as stored:
        np.testing.assert_allclose(stored["arr_0"], random_walk(window, 1)[0, ..., 0])


@pytest.mark.end_to_end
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
    assert shows(found.plot(), found.summary()["rmsfe"]["model"])


def test_a_backtests_fits_take_the_chosen_sampler(oil, monkeypatch):
    def refuse(model, sample, budget, about):
        raise zoo.InputError(f"{budget.algorithm}, {budget.seed}")

    monkeypatch.setattr(refits, "fit_sample", refuse)
    with pytest.raises(zoo.InputError, match="mclmc, 3"):
        zoo.backtest(zoo.AffineFutures(), oil, origins=["2013"], sampler="mclmc", seed=3)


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
