"""An update gives the posterior of all the data, or says what is wrong with them."""

import dataclasses
import json
import re

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import zoo
from tests.fixed import updated_sample
from tests.programs import DRIFT, PRICES, SCALE, drift_posterior
from tests.small import SMALL, made_up, released_fit, small_fit, small_market, small_window
from zoo import files, registration
from zoo.data.series import long_form
from zoo.fitting.sampling import state_without_chains
from zoo.spec.panel import CurvePanel
from zoo.spec.structure import numbered

TABLE = PRICES.to_pandas()


def series(table):
    return zoo.Series(long_form(table), "later.csv")


def assert_agree(one, other):
    """Within Monte Carlo error, with room for the largest of many."""
    one, other = one.summary(), other.summary()
    assert one.index.equals(other.index)
    error = np.sqrt(one["sd"] ** 2 / one["ess_bulk"] + other["sd"] ** 2 / other["ess_bulk"])
    assert ((one["mean"] - other["mean"]).abs() / error).max() < 4.5
    assert np.median(one["sd"] / other["sd"]) == pytest.approx(1, abs=0.07)


@pytest.fixture(scope="module")
def early():
    return zoo.fit(DRIFT, PRICES, end=TABLE.index[-11])


@pytest.fixture(scope="module")
def early_oil(oil):
    """With draws to spare. Reweighting a fit that barely converged may fall short, by chance."""
    return zoo.fit(zoo.AffineFutures(), oil.select(start="2010-06"), end="2014-09", draws=1000)


@pytest.mark.smoke
def test_a_crash_moves_the_posterior_to_the_conjugate_one_and_is_the_news(early, tmp_path, monkeypatch):
    crashed = TABLE.copy()
    crashed.iloc[-3:] *= np.exp(-60 * SCALE)
    before = early.update(series(crashed), end=TABLE.index[-6])
    fit = before.update(series(crashed))
    mean, sd = drift_posterior(crashed)
    row = fit.summary().loc["mean"]
    assert fit.converged
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / row["ess_bulk"] ** 0.5)
    assert row["sd"] == pytest.approx(sd, rel=0.07)
    fit.save(tmp_path / "fit.nc")
    news = zoo.load(tmp_path / "fit.nc", model=DRIFT).news
    assert news.method == "reweighting"
    assert news.surprises.index.equals(TABLE.index[-5:].as_unit("ns"))
    assert news.surprises.loc[TABLE.index[-3], "surprise"] == 1
    # A move is counted in the sd of the earlier draws, whose own error four sds would multiply.
    moved = news.moves.loc["mean", "move"] * before.summary().loc["mean", "sd"]
    assert moved == pytest.approx(mean - drift_posterior(TABLE[:-5])[0], abs=0.15 * sd)
    assert f"{TABLE.index[-3]:%Y-%m-%d}, was less likely than every earlier one" in repr(fit)
    assert early.news is None
    monkeypatch.setattr(registration, "_REGISTERED", {})
    with pytest.raises(zoo.InputError, match="needs the program"):
        zoo.load(tmp_path / "fit.nc").update(PRICES)


@pytest.mark.end_to_end
def test_daily_updates_lose_no_more_draws_than_one_update_does(oil, early_oil, tmp_path):
    daily = early_oil
    for date in early_oil.model.prepare(oil).dates[-10:]:
        daily.update(oil, end=date).save(tmp_path / "fit.nc")
        daily = zoo.load(tmp_path / "fit.nc")
    once = early_oil.update(oil)
    kept = [np.unique(fit.posterior["alpha0"]).size for fit in (daily, once)]
    assert daily.news.method == "reweighting"
    assert kept[0] == pytest.approx(kept[1], rel=0.05)
    assert_agree(daily, once)


def walled(y):
    mean = numpyro.sample("mean", dist.Normal(0, 0.01))
    numpyro.factor("wall", jnp.where(mean > 0, 0.0, -jnp.inf))
    numpyro.sample("change", dist.Normal(mean, 0.1), obs=jnp.diff(jnp.log(y[:, 0])))


def test_draws_do_not_shift_away_from_an_edge(early):
    """The earlier draws are exact ones, since no Hamiltonian sampler converges against a wall."""
    table = pd.DataFrame({"oil": 1.0}, TABLE.index)
    table.iloc[-1] = np.exp(1.0)
    model = zoo.from_numpyro(walled)
    sample = model.prepare(series(table[:-1]))
    precisions = 0.01**-2 + (len(table) - np.array([2, 1])) / 0.1**2
    draws = np.abs(np.random.default_rng(0).normal(0, precisions[0] ** -0.5, (4, 2000)))
    groups = {
        "posterior": xr.Dataset({"mean": (("chain", "draw"), draws)}),
        "sample_stats": xr.Dataset({"diverging": (("chain", "draw"), draws < 0)}),
    }
    fit = zoo.Fit(model, sample, groups, dict(early.run)).update(series(table))
    mean, sd = 100 / precisions[1], precisions[1] ** -0.5
    assert fit.news.method == "reweighting"
    assert (
        stats.kstest(
            fit.posterior["mean"][:, ::4].values.ravel(), stats.truncnorm(-mean / sd, np.inf, mean, sd).cdf
        ).pvalue
        > 1e-3
    )


def local_level(y):
    steps = numpyro.sample("steps", dist.Normal().expand([len(y)]))
    level = numpyro.deterministic("level", 0.3 * jnp.cumsum(steps))
    numpyro.sample("seen", dist.Normal(level, 1.0), obs=y[:, 0])


@pytest.mark.end_to_end
def test_a_latent_path_grows_as_the_dense_gaussian_says():
    table = pd.DataFrame({"y": np.random.default_rng(0).normal(size=30)}, TABLE.index[:30])
    fit = zoo.fit(zoo.from_numpyro(local_level), series(table[:-2])).update(series(table))
    prior = 0.09 * np.minimum.outer(*[np.arange(1, 31)] * 2)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.eye(30))
    level = fit.posterior["level"]
    assert fit.news.method == "reweighting"
    np.testing.assert_allclose(level.mean(("chain", "draw")), covariance @ table["y"], atol=0.04)
    np.testing.assert_allclose(level.std(("chain", "draw")), np.sqrt(np.diag(covariance)), rtol=0.08)


@pytest.mark.end_to_end
def test_what_weights_cannot_reach_is_refitted_with_the_reason(early):
    fit = zoo.fit(DRIFT, PRICES, end=TABLE.index[-11], draws=500)
    longer = TABLE.reindex(pd.bdate_range(TABLE.index[0], periods=2 * len(TABLE))).ffill()
    later = fit.update(series(longer))
    assert later.news.method == "refit"
    assert "since the last fresh fit, so the update is a fresh fit" in later.notes[-1]
    xr.testing.assert_identical(later.posterior, zoo.fit(DRIFT, series(longer), draws=500).posterior)
    statistics = early._groups["sample_stats"]
    groups = early._groups | {"sample_stats": statistics.assign(lp=2 * statistics["lp"])}
    assert "another form of the model" in zoo.Fit(DRIFT, early.sample, groups, early.run).update(PRICES).notes[-1]


def test_each_fault_in_later_series_is_named(early):
    day = TABLE.index[40]
    revised = TABLE.copy()
    revised.loc[day] += 0.01
    late = TABLE.set_axis(TABLE.index[:-10].append(TABLE.index[-10:] + pd.Timedelta(days=70)))
    for table, message in [
        (revised, f"revised history: it changes 1 value. First, on {day:%Y-%m-%d}"),
        (TABLE.drop(day), f"revised history: it lacks 1 earlier date: {day:%Y-%m-%d}"),
        (late, f"has a gap: after {TABLE.index[-11]:%Y-%m-%d}"),
        (late[-10:], "has a gap"),
        (TABLE[-10:], "needs the earlier prices too"),
        (100 * TABLE, "another market or in other units"),
        (TABLE.rename(columns={"oil": "gas"}), "another market: it holds gas"),
        (TABLE[:-10], "no date that the model can use after"),
    ]:
        with pytest.raises(zoo.InputError, match=f"later.csv.*{message}"):
            early.update(series(table))
    with pytest.raises(zoo.InputError, match="no date that the model can use after"):
        early.update(PRICES, end=TABLE.index[3])
    with pytest.raises(zoo.InputError, match="had no column="):
        early.update(PRICES, column="oil")


def test_a_curve_is_updated_from_a_longer_file_or_from_the_new_prices_alone(oil, early_oil):
    fit = early_oil.update(oil)
    assert fit.news.method == "reweighting"
    assert_agree(fit, zoo.fit(fit.model, oil, start="2010-06", seed=1))
    alone = early_oil.update(oil.select(start="2014-10"))
    xr.testing.assert_allclose(alone.sample.constants, fit.sample.constants)
    xr.testing.assert_allclose(alone.sample.observed, fit.sample.observed)
    longer = fit.extend(50)
    assert "warmed up again" in longer.notes[-1]
    assert longer.converged
    gas = dataclasses.replace(oil, _quotes=oil._quotes.assign(market="NG"))
    for data, message in [(gas, "another market: it holds NG"), (oil.select(start="2014-12"), "has a gap")]:
        with pytest.raises(zoo.InputError, match=message):
            early_oil.update(data)


@pytest.mark.end_to_end
@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
@pytest.mark.xdist_group("latent-curve")
def test_a_released_file_is_updated():
    fit = released_fit("latent-curve")
    path = fit.forecast(2).isel(chain=0, draw=0).to_dataframe().reset_index()[["date", "delivery", "price"]]
    later = fit.update(zoo.read_futures(path, market="CL"))
    assert later.sample.dates[:-2].equals(fit.sample.dates)
    assert "had not converged, so the update is a fresh fit" in later.notes[-1]
    assert len(later.news.surprises) == 2


def unsampled(model, data, run, **window):
    """A fit with no draws, for the choice of an update's observations."""
    return model._fit_class(model, model.prepare(data, **window), {}, dict(run) | {"start": None})


@pytest.mark.parametrize("name", [name for name in SMALL if not SMALL[name]._panel.no_forecast])
def test_an_update_has_the_observations_of_a_fresh_fit(name, early):
    model = SMALL[name]
    start, end = small_window(model)
    data = made_up(model, start, f"{int(end[:4]) + 1}{end[4:]}")
    inputs = {name: getattr(data, name) for name in ("spot", "yields") if getattr(data, name, None) is not None}
    dates = model.prepare(data).dates
    fit = unsampled(model, data, early.run | {"inputs": list(inputs)}, start=dates[3], end=dates[-4])
    fresh = model.prepare(data, start=dates[3])
    offers = [(data, inputs)]
    if isinstance(model._panel, CurvePanel):
        later = {"start": dates[-4] + pd.Timedelta(days=1)}
        offers.append((data.select(**later), {key: value.select(**later) for key, value in inputs.items()}))
    for offer, more in offers:
        sample = updated_sample(fit, offer, **more)
        xr.testing.assert_allclose(sample.observed, fresh.observed)


def test_a_weeks_last_date_gives_way_and_a_missed_day_is_a_gap(early):
    data = made_up(zoo.LatentCurve(contracts=4), "2010-01", "2010-09")
    weekly = unsampled(zoo.LatentCurve(weekly=True), data, early.run, end="2010-09-15")
    assert updated_sample(weekly, data, "2010-09-16").dates[-2:].day.tolist() == [10, 16]
    daily = unsampled(zoo.LatentCurve(), data, early.run, end="2010-09-15")
    with pytest.raises(zoo.InputError, match="has a gap: after 2010-09-15, the next prices are of 2010-09-17"):
        daily.update(data.select(start="2010-09-17"))


@pytest.mark.end_to_end
def test_zoo_update_replaces_the_file_only_with_a_whole_one(run, oil_csv, tmp_path, monkeypatch):
    early = zoo.fit(zoo.AffineFutures(), zoo.read_futures(oil_csv, market="CL"), end="2014-09")
    early.save(file := tmp_path / "fit.nc")
    content = file.read_bytes()

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(files.os, "fsync", interrupt)
        assert run("update", file, oil_csv, "--market", "CL")[0] == 130
    assert file.read_bytes() == content
    status, output, _ = run("update", file, oil_csv, "--market", "CL", "--end", "2014-10", "--json")
    assert status == 0
    new_dates = zoo.load(file).sample.dates.difference(early.sample.dates).strftime("%Y-%m-%d")
    assert list(json.loads(output)["news"]["surprises"]) == new_dates.tolist()
    assert len(new_dates) == 4
    early.idata.posterior["mine"] = 2 * early.posterior["alpha0"]
    early.save(file)
    status, _, errors = run("update", file, oil_csv, "--market", "CL")
    assert status == 2
    assert "an update would lose: mine" in errors


@pytest.mark.end_to_end
def worn(fit):
    """Its draws with each of a few repeated many times, as resampling leaves them. It still counts as converged."""
    kept = np.arange(fit.posterior.sizes["draw"]) // 8 * 8
    groups = {name: numbered(fit._groups[name].isel(draw=kept)) for name in ("posterior", "sample_stats")}
    return type(fit)(fit.model, fit.sample, fit._groups | groups, dict(fit.run), fit.summary())


def test_chains_go_on_where_reweighted_draws_fall_short(early, capsys):
    fit = worn(early).update(PRICES, progress=True)
    assert (fit.converged, fit.news.method) == (True, "continuation")
    assert "so the chains went on" in fit.notes[-1]
    assert re.search("Reweighting.*Sampling", capsys.readouterr().err, re.DOTALL)
    mean, sd = drift_posterior(TABLE)
    row = fit.summary().loc["mean"]
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / row["ess_bulk"] ** 0.5)
    assert row["sd"] == pytest.approx(sd, rel=0.07)
    assert fit.run["update"]["sampled_to"] == early.sample.dates[-1].isoformat()


def test_a_backtest_updates_between_its_fits(oil, tmp_path):
    found = zoo.backtest(zoo.AffineFutures(), oil, first_origin="2014-06", horizon=1, folder=tmp_path)
    origins = found.scores["origin"].values
    assert len(origins) > 24
    assert len(list(tmp_path.iterdir())) == 12
    alone = zoo.backtest(zoo.AffineFutures(), oil, origins=[origins[-1]], horizon=1)
    scores = [part.scores.sel(forecast="model").isel(origin=-1, horizon=0) for part in (found, alone)]
    assert float(scores[0]["mean"]) == pytest.approx(float(scores[1]["mean"]), abs=0.005)
    assert float(scores[0]["crps"]) == pytest.approx(float(scores[1]["crps"]), abs=0.003)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("liu-tang", "cointegration")]
)
def test_a_kernels_draws_are_carried_to_the_shared_fits_last_date(name):
    fit, market = small_fit(name), small_market(name)
    # Any one update may fall back on a refit, since a heavy tail of the weights costs ESS by chance.
    for seed in (1, 2, 3):
        later = zoo.fit(fit.model, market, end=fit.sample.dates[-2], draws=3000, seed=seed).update(market)
        if later.news.method == "reweighting":
            break
    assert later.news.method == "reweighting", later.notes[-1]
    assert_agree(later, fit)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("liu-tang", "cointegration")]
)
def test_a_kernels_chains_go_on_from_draws_alone(name):
    fit = small_fit(name)
    stateless = fit._groups | {"sampler_state": state_without_chains()}
    longer = type(fit)(fit.model, fit.sample, stateless, dict(fit.run)).extend(2000)
    assert "warmed up again" in longer.notes[-1]
    later = longer.posterior.isel(draw=slice(-2000, None))
    assert_agree(type(fit)(fit.model, fit.sample, {"posterior": later}, {}), fit)


def test_a_stacked_forecast_takes_each_fits_share_of_the_paths(early):
    falling = zoo.Fit(DRIFT, early.sample, early._groups | {"posterior": early.posterior - 1}, early.run)
    ranking = pd.DataFrame({"weight": [0.75, 0.25]}, ["falling", "early"])
    fits = {"early": early, "falling": falling}
    paths = zoo.Comparison((), {"ranking": ranking}, fits).forecast(3)
    has_fallen = paths.isel(chain=0, date=-1, series=0) < TABLE["oil"].iloc[-11] / 2
    assert float(has_fallen.mean()) == 0.75
    assert (has_fallen == (paths["model"] == "falling")).all()
    with pytest.raises(zoo.InputError, match="ranking"):
        zoo.Comparison((), {}, fits).forecast(3)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(zoo.LiuTang(contracts=4), marks=pytest.mark.long),
        pytest.param(zoo.StochasticVolatility(contracts=4), marks=pytest.mark.long),
        pytest.param(zoo.Cointegration(factors=0, seasonal=False), marks=pytest.mark.long),
    ],
    ids=repr,
)
def test_a_kernels_draws_are_reweighted_to_a_fresh_fits(model, real):
    markets = ["gas", "wti"] if isinstance(model, zoo.Cointegration) else ["gas"]
    data = zoo.read_futures([real / f"energy/{market}_nearby.csv" for market in markets])
    fit = zoo.fit(model, data, start="2018-05", end="2018-11-06", draws=3000)
    # Any one update may fall back on a refit, since a heavy tail of the weights costs ESS by chance.
    for end in ("2018-11-07", "2018-11-08", "2018-11-09"):
        fit = fit.update(data, end=end)
        if fit.news.method == "reweighting":
            break
    assert fit.news.method == "reweighting", fit.notes[-1]
    assert_agree(fit, zoo.fit(model, data, start="2018-05", end=end, seed=1))
