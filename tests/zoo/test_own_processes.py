"""A user's program that ends in a process gets every result, and those are right."""

import inspect
from functools import cache

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import inference
import zoo
from tests.fixed import fit_at, updated_sample
from tests.processes import KINDS
from tests.programs import PRICES, fat_tails
from zoo.comparison.stacking import stacked_forecast
from zoo.data.markets.recognition import find_market
from zoo.models.latent_curve.program import latent_curve
from zoo.spec.curves import nearest_quotes

BOOK = {"front": {1: 1}, "spread": {2: 1, 3: -1}}
OIL = PRICES.to_pandas()["oil"]
END = "2020-07-31"
SD = 0.02
LATENT = {
    "kappa": [1.5],
    "lambda0": [0.1],
    "sigma": [[0.15, 0], [0.08, 0.28]],
    "mu": 0.05,
    "mu_q": 0.01,
    "sigma_e": 0.005,
}


@cache
def futures():
    return zoo.simulate(zoo.LatentCurve(contracts=4), LATENT, start="2010-01", end="2010-06")


def at(program, values, data=PRICES, end=END, draws=1, **choices):
    inputs = {name: choices.pop(name) for name in ("covariates",) if name in choices}
    model = zoo.from_numpyro(program, **choices)
    fit = fit_at(model, model.prepare(data, end=end, **inputs), values, draws)
    fit._run["inputs"] = list(inputs)
    return fit


def independent(law, length):
    return inference.Recursive((), lambda state, date: law(date), lambda state, value, date: state, length)


@pytest.mark.end_to_end
@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
@pytest.mark.parametrize("program", KINDS)
def test_each_kind_of_process_gets_every_result_from_thirty_lines(program, tmp_path):
    assert len(inspect.getsourcelines(program)[0]) + 8 <= 30  # With the curve's shape, which three of them share.
    model = zoo.from_numpyro(program, contracts=3)
    market = zoo.simulate(model, start="2010-01", end="2010-06")
    fit = zoo.fit(model, market, end="2010-04", warmup=100, draws=100)
    assert not fit.checks()["contradicted"].all()
    price = 1.03 * float(np.exp(fit.sample.observed[-1, 1]))
    np.testing.assert_allclose(fit.forecast(1, given={2: price})[..., 1], price)
    risk = fit.risk(BOOK)["value_at_risk"]
    assert 0 < risk["spread"] < risk["front"] < 0.3
    scores = fit.out_of_sample(market, BOOK)
    assert stats.kstest(scores["pit"], "uniform").pvalue > 0.001
    assert fit.update(market, end="2010-05-03").sample.dates[-1] == pd.Timestamp("2010-05-03")

    shipped = zoo.LatentCurve(contracts=3)
    rival = fit_at(shipped, shipped.prepare(market, end="2010-04"), LATENT | {"sigma_e": 0.05}, 400)
    ranking = zoo.compare({"mine": fit, "shipped": rival}, data=market, book=BOOK).tables["ranking"]
    assert ranking.loc["mine", "elpd"] == pytest.approx(scores["log_score"].sum())
    assert ranking.loc["mine", "elpd"] > ranking.loc["shipped", "elpd"]
    assert zoo.calibrate(model, replications=10, workers=1).summary().notna().all(axis=None)
    fit.save(tmp_path / "fit.nc")
    assert zoo.load(tmp_path / "fit.nc", model=model).risk(BOOK)["value_at_risk"].equals(risk)


@pytest.mark.end_to_end
def test_a_program_of_a_curve_has_the_results_of_the_shipped_model_that_it_repeats():
    shipped = zoo.LatentCurve(contracts=4)
    theirs = fit_at(shipped, shipped.prepare(futures(), end="2010-04"), LATENT, 4)
    mine = at(latent_curve, LATENT, futures(), "2010-04", 4, contracts=4)
    pd.testing.assert_frame_equal(*(fit.out_of_sample(futures(), BOOK) for fit in (mine, theirs)))
    np.testing.assert_allclose(*(fit.forecast(30, given={2: 55.0}) for fit in (mine, theirs)))
    np.testing.assert_allclose(*(fit.options(50.0, contract=3)["price"] for fit in (mine, theirs)))
    np.testing.assert_allclose(*(fit.pricing_errors() for fit in (mine, theirs)))


def in_logs(y):
    system = inference.LinearGaussian(
        [4.0], [[1.0]], [[1.0]], [[SD**2]], [[1.0]], [1e-14], drift=[numpyro.sample("mean", dist.Normal())]
    )
    numpyro.sample("log_price", inference.StateSpace(system, len(y)), obs=jnp.log(y))


def in_percent(y):
    mean = numpyro.sample("mean", dist.Normal())
    changes = 100 * jnp.diff(jnp.log(y[:, 0]))
    numpyro.sample("percent", independent(lambda date: dist.Normal(100 * mean, 100 * SD), len(changes)), obs=changes)


def on_its_lag(y):
    """Its emissions read the earlier prices, so a simulation must feed its own back."""
    mean = numpyro.sample("mean", dist.Normal())
    emissions = dist.Normal(jnp.log(y[:-1]) + mean, SD)
    numpyro.sample("log_price", inference.HiddenMarkov(np.ones(1), np.ones((1, 1)), emissions), obs=jnp.log(y[1:, 0]))


@pytest.mark.end_to_end
@pytest.mark.parametrize("program", [in_logs, in_percent, on_its_lag])
def test_a_random_walk_is_one_however_it_is_written(program):
    fit = at(program, {"mean": 0.004}, draws=500)
    scores = fit.out_of_sample(PRICES, {"oil": -2})
    returns = -2 * np.log(OIL).diff()["2020-08":]
    law = stats.norm(-0.008, 2 * SD)
    np.testing.assert_allclose(
        scores[["outcome", "log_score", "pit"]].T, [returns, law.logpdf(returns), law.cdf(returns)], atol=1e-6
    )
    np.testing.assert_allclose(scores["mean"], -0.008, atol=1e-6)
    risk = fit.risk({"oil": 1}, steps=9).loc["total"]
    assert risk["value_at_risk"] == pytest.approx(
        -stats.norm.ppf(0.01, 0.036, 3 * SD), abs=4 * risk["value_at_risk_error"]
    )


@pytest.mark.end_to_end
def test_a_model_of_price_levels_is_scored_exactly_and_its_value_at_risk_does_not_see_the_outcome():
    def levels(y):
        sd = numpyro.sample("sd", dist.HalfNormal())
        process = inference.Recursive(
            y[0], lambda last, date: dist.Normal(last, sd), lambda last, price, date: price, len(y)
        )
        numpyro.sample("price", process, obs=y)

    scores = at(levels, {"sd": 1.5}).backtest_risk(PRICES, {"oil": 1}).scores.query("forecast == 'model'")
    before, after = OIL.shift()["2020-08":].to_numpy(), OIL["2020-08":].to_numpy()
    np.testing.assert_allclose(scores["log_score"], stats.norm.logpdf(after, before, 1.5) + np.log(after))
    np.testing.assert_allclose(scores["pit"], stats.norm.cdf(after, before, 1.5))
    np.testing.assert_allclose(scores["value_at_risk"], stats.norm.ppf(0.99) * 1.5 / before, rtol=1e-3)


@pytest.mark.end_to_end
def test_returns_follow_each_contract_through_a_roll():
    def steady(curve):
        step = numpyro.sample("step", dist.Normal())
        returns = curve.log_returns
        numpyro.sample(
            "returns", independent(lambda date: dist.Normal(step * np.arange(1, 5), 1e-9), len(returns)), obs=returns
        )

    fit = at(steady, {"step": 0.001}, futures(), "2010-04-16", contracts=4)
    table = futures().to_pandas().pivot(index="date", columns="delivery", values="price").rename(columns=str)
    np.testing.assert_allclose(
        fit._observations["returns"][:, 1],
        np.log(table).diff().stack().dropna().groupby("date").nth(1)[: len(fit.sample.dates) - 1],
    )
    # May expires on 20 April, so June is second for two days and then first. September joins from August's price.
    ahead = fit.forecast(3)[0, 0, -1]
    assert ahead["delivery"].values.tolist() == ["2010-06", "2010-07", "2010-08", "2010-09"]
    start = table.loc["2010-04-16", ["2010-06", "2010-07", "2010-08", "2010-08"]]
    np.testing.assert_allclose(ahead, start * np.exp([0.005, 0.008, 0.011, 0.012]), rtol=1e-7)


@pytest.mark.end_to_end
def test_each_contract_goes_on_from_its_own_price_when_the_last_date_lacks_one():
    def still(curve):
        sd, returns = numpyro.sample("sd", dist.HalfNormal()), curve.log_returns
        numpyro.sample("returns", independent(lambda date: dist.Normal(np.zeros(4), sd), len(returns)), obs=returns)

    quotes = futures().to_pandas().query("date <= '2010-04-07'")
    quotes = quotes.drop(quotes.index[-3])
    ahead = at(still, {"sd": 1e-9}, zoo.read_futures(quotes), contracts=4).forecast(2)[0, 0, -1, :3]
    assert ahead["delivery"].values.tolist() == ["2010-05", "2010-07", "2010-08"]
    np.testing.assert_allclose(ahead, quotes["price"][-3:], rtol=1e-7)


@pytest.mark.end_to_end
def test_a_simulation_feeds_back_prices_that_matter_only_in_a_far_and_narrow_band():
    today = np.log(OIL[END])

    def in_a_band(y):
        step, logs = numpyro.sample("step", dist.Normal()), jnp.log(y[:, 0])
        drift = jnp.where(jnp.abs(logs - today - 2 * step) < 1e-4, -step / 2, step)
        law = independent(lambda date: dist.Normal(drift[date], 1e-9), len(y) - 1)
        numpyro.sample("returns", law, obs=jnp.diff(logs))

    ahead = at(in_a_band, {"step": 1.0}).forecast(4)
    np.testing.assert_allclose(np.log(ahead).squeeze() - today, [1, 2, 1.5, 2.5], atol=1e-6)


def test_a_recursion_takes_errors_that_state_no_mean():
    law = dist.TransformedDistribution(dist.Normal(), dist.transforms.AffineTransform(1.0, 2.0))
    density = independent(lambda date: law, 3).log_prob(np.array([0.5, np.nan, 3.0]))
    assert density == pytest.approx(stats.norm.logpdf([0.5, 3.0], 1, 2).sum())


def with_stocks(y, covariates):
    slope = numpyro.sample("slope", dist.Normal())
    returns = jnp.diff(jnp.log(y[:, 0]))
    numpyro.sample(
        "returns", independent(lambda date: dist.Normal(slope * covariates[date + 1, 0], SD), len(returns)), obs=returns
    )


STOCKS = pd.Series(np.sin(np.arange(50.0)), pd.date_range("2019-12-20", periods=50, freq="W-FRI"), name="stocks")


def test_each_date_sees_only_what_had_been_published():
    model = zoo.from_numpyro(with_stocks)
    known = model.prepare(PRICES, covariates=zoo.read_series(STOCKS).published(5)).constants["covariates"].to_pandas()
    assert known["stocks"][["2020-03-10", "2020-03-11"]].tolist() == STOCKS[["2020-02-28", "2020-03-06"]].tolist()
    monthly = zoo.read_series(
        pd.Series(np.arange(14.0), pd.date_range("2019-10", periods=14, freq="MS"), name="output")
    )
    with pytest.raises(zoo.InputError, match=r"'output' is dated by the first day of its period.*published\(15\)"):
        model.prepare(PRICES, covariates=monthly)
    known = model.prepare(PRICES, covariates=monthly.published({"output": 10})).constants["covariates"].to_pandas()
    assert known["output"][["2020-03-09", "2020-03-10"]].tolist() == [3, 4]  # January's, then February's.


@pytest.mark.parametrize(
    ("stocks", "message"),
    [
        (STOCKS["2020-02":], "'stocks' starts late"),
        (STOCKS.drop(STOCKS["2020-03":"2020-04"].index), "'stocks' has a gap: nothing was published after 2020-02-28"),
        (STOCKS[:"2020-06"], "'stocks' has a gap: nothing was published after 2020-06-26"),
        (0 * STOCKS + 3, "'stocks' is constant"),
        (None, "takes covariates. Give them"),
        ([STOCKS, STOCKS], "one name"),
    ],
)
def test_a_covariate_that_cannot_serve_is_named(stocks, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.from_numpyro(with_stocks).prepare(PRICES, covariates=stocks)


@pytest.mark.end_to_end
def test_forecasts_follow_a_path_of_covariates_and_scores_know_only_the_previous_close():
    fit = at(with_stocks, {"slope": 0.01}, covariates=STOCKS)
    held = fit.forecast(6)
    assert held.attrs["notes"] == ["stocks stays at its last value."]
    last = STOCKS[END]
    for path, values in [
        (2.0, np.full(6, 2.0)),
        ({"stocks": np.arange(6)}, np.arange(6)),
        ({"stocks": {"2020-08-05": 3.0}}, [last] * 2 + [3.0] * 4),
        ([STOCKS], [last] * 4 + [STOCKS["2020-08-07"]] * 2),
        (STOCKS.tz_localize("UTC"), [last] * 4 + [STOCKS["2020-08-07"]] * 2),
    ]:
        moved = np.log(fit.forecast(6, covariates=path) / held).squeeze()
        np.testing.assert_allclose(moved, 0.01 * np.cumsum(np.subtract(values, last)), atol=1e-9)
    for path in ([1.0, 2.0], [1, [2, 3], 4, 5, 6, 7], {"stocks": "high"}):
        with pytest.raises(zoo.InputError, match="one for each of 6 steps"):
            fit.forecast(6, covariates=path)
    with pytest.raises(zoo.InputError, match="first day of its period"):
        fit.forecast(6, covariates=STOCKS.resample("MS").mean())
    with pytest.raises(zoo.InputError, match="output"):
        fit.forecast(6, covariates=STOCKS.rename("output"))
    scores = fit.out_of_sample(PRICES, {"oil": 1}, covariates=STOCKS)
    np.testing.assert_allclose(scores["mean"], 0.01 * STOCKS.asof(OIL.index).shift()["2020-08":], atol=1e-12)
    with pytest.raises(zoo.InputError, match="same units and lag"):
        fit.out_of_sample(PRICES, {"oil": 1}, covariates=1000 * STOCKS)


def test_an_update_keeps_the_fitted_covariates_in_their_order_and_units():
    both = pd.DataFrame({"stocks": STOCKS, "output": STOCKS**2})
    fit = at(with_stocks, {"slope": 0.01}, covariates=both)
    longer = updated_sample(fit, PRICES, covariates=both[["output", "stocks"]])
    np.testing.assert_array_equal(fit.model.arrays(longer).covariates, both.asof(longer.dates))
    with pytest.raises(zoo.InputError, match="same units and lag"):
        updated_sample(fit, PRICES, covariates=both / 100)


def in_the_state(y, covariates):
    sd, returns = numpyro.sample("slope", dist.HalfNormal()) * jnp.exp(covariates[:, 0]), jnp.diff(jnp.log(y[:, 0]))
    process = inference.Recursive(
        sd[1], lambda sd, date: dist.Normal(0, sd), lambda _, value, date: jnp.roll(sd, -2)[date], len(returns)
    )
    numpyro.sample("returns", process, obs=returns)


def in_the_observations(y, covariates):
    with_stocks(y * jnp.exp(covariates / 100), covariates)


def with_a_dummy_for_jumps(y, covariates):
    with_stocks(y, jnp.abs(jnp.diff(jnp.log(y), axis=0, prepend=0)) > 10 * SD)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("program", "prepare", "message"),
    [
        (in_the_state, None, "into the state before that date"),
        (in_the_observations, None, "into obs="),
        (with_a_dummy_for_jumps, None, "reads the prices that it predicts"),
        (with_stocks, lambda prices: prices.to_pandas().rolling(3, center=True).mean().dropna(), "from later prices"),
    ],
)
def test_no_score_knows_of_its_own_date(program, prepare, message):
    fit = at(program, {"slope": 0.01}, covariates=STOCKS, prepare=prepare)
    with pytest.raises(zoo.InputError, match=message):
        fit.out_of_sample(PRICES, {"oil": 1}, covariates=STOCKS)


def peeks(y):
    share = numpyro.sample("share", dist.Normal())
    numpyro.sample("price", independent(lambda date: dist.Normal(share * y[date], 1.0), len(y)), obs=y)


def sees_tomorrows_stocks(y, covariates):
    with_stocks(y, jnp.roll(covariates, -1, axis=0))


def counts_its_dates(y):
    share = numpyro.sample("share", dist.Normal())
    numpyro.sample("price", independent(lambda date: dist.Normal(share * np.ones(1), len(y)), len(y)), obs=y)


def samples_a_path(y):
    path = numpyro.sample("path", dist.Normal().expand([len(y)]))
    numpyro.sample("price", independent(lambda date: dist.Normal(path[date, None], 1.0), len(y)), obs=y)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (fat_tails, r"(?s)observes 'change', where it needs one process.*inference\.Recursive\(first"),
        (samples_a_path, r"(?s)samples 'path' by date.*inference\.NonlinearStateSpace\(first"),
        (peeks, "reads the prices that it predicts"),
        (sees_tomorrows_stocks, "reads a later date"),
        (counts_its_dates, "a figure of its whole sample"),
    ],
)
def test_a_verb_says_what_the_program_lacks(program, message):
    values = {"df": 4.0, "scale": 0.02, "path": 0.0, "share": 1.0, "slope": 1.0}
    fit = at(program, values, **({"covariates": STOCKS} if program is sees_tomorrows_stocks else {}))
    with pytest.raises(zoo.InputError, match=message):
        fit.risk({"oil": 1}, steps=10)


@pytest.mark.end_to_end
def test_a_series_that_the_program_does_not_model_is_not_forecast(tmp_path):
    def on_the_other(y):
        slope = numpyro.sample("slope", dist.Normal())
        numpyro.sample(
            "price", independent(lambda date: dist.Normal(slope * y[date, 1], 1.0), len(y) - 1), obs=y[1:, 0]
        )

    two = zoo.read_series(pd.DataFrame({"oil": OIL, "gas": OIL.to_numpy()[::-1]}))
    fit = at(on_the_other, {"slope": 1.0}, two)
    assert fit.forecast(1)["series"].values.tolist() == ["oil"]
    with pytest.raises(zoo.InputError, match="reads gas, which it does not model"):
        fit.forecast(2)
    with pytest.raises(zoo.InputError, match="does not describe"):
        fit.out_of_sample(two, {"both": {"oil": 1, "gas": -1}})
    fit = zoo.fit(fit.model, two, end=END)
    assert "is left out. on_the_other reads gas" in zoo.report(fit, tmp_path / "report.html").read_text()


@pytest.mark.end_to_end
def test_models_of_any_family_are_ranked_beside_the_benchmarks_and_mixed(tmp_path):
    def table(y):
        returns = jnp.diff(jnp.log(y), axis=0)
        law = dist.MultivariateNormal(
            np.zeros(4), numpyro.sample("sd", dist.HalfNormal()) ** 2 * (0.9 + 0.1 * np.eye(4))
        )
        numpyro.sample("returns", independent(lambda date: law, len(returns)), obs=returns)

    shipped = zoo.LatentCurve(contracts=3)
    fits = {
        "table": at(table, {"sd": 0.02}, futures(), "2010-04-15", 50),
        "latent": fit_at(shipped, shipped.prepare(futures(), end="2010-04"), LATENT, 50),
    }
    comparison = zoo.compare(fits, data=futures(), end="2010-06-15")
    assert set(comparison.scores) == {"table", "latent", "EWMA", "GARCH-t"}
    assert comparison.scores.index[[0, -1]].strftime("%m-%d").tolist() == ["05-03", "06-15"]
    own = fits["latent"].out_of_sample(futures(), {number: {number: 1} for number in (1, 2)}, end="2010-06-15")
    np.testing.assert_allclose(comparison.scores["latent"], own.groupby("date")["log_score"].sum())
    assert comparison.tables["ranking"]["weight"].sum() == pytest.approx(1)

    fits["table"] = at(table, {"sd": 0.02}, futures(), "2010-04", 50)
    mixture = stacked_forecast(fits, pd.Series({"table": 0.4, "latent": 0.6}), 5, 0)
    assert mixture.shape == (1, 50, 5, 3)
    assert (mixture["model"] == "table").sum() == 20


@pytest.mark.end_to_end
def test_models_with_other_steps_are_not_ranked():
    market = zoo.simulate(zoo.LatentCurve(contracts=3), LATENT, start="2009", end="2010")
    models = [zoo.LatentCurve(contracts=3, weekly=weekly) for weekly in (False, True)]
    fits = [fit_at(model, model.prepare(market, end="2009"), LATENT) for model in models]
    with pytest.raises(zoo.InputError, match=r"share too few forecasts.* 1, .* 7\. Models with different steps"):
        zoo.compare(fits, data=market)


def walk(y):
    returns = jnp.diff(jnp.log(y[:, 0]))
    sd = numpyro.sample("sd", dist.LogNormal(-4.0, 1.0))
    numpyro.sample("returns", independent(lambda date: dist.Normal(0.0, sd), len(returns)), obs=returns)


@pytest.mark.end_to_end
def test_backtests_of_a_users_model_and_a_shipped_one_compare():
    mine = zoo.from_numpyro(walk)
    cases = [
        (zoo.LatentCurve(contracts=4), futures(), ["2010-06-01"]),
        (zoo.IndexForecast(indirect=False), PRICES, ["2020-09-01"]),
    ]
    for shipped, data, origins in cases:
        backtests = [zoo.backtest(model, data, origins=origins, horizon=2) for model in (mine, shipped)]
        table = zoo.compare(backtests).tables["forecasts"].loc[1]
        # A random walk's forecast is no change, but for the noise of its draws.
        assert table["rmsfe"].iloc[0] == pytest.approx(table.loc["no change", "rmsfe"], abs=0.003)


@pytest.mark.end_to_end
def test_a_backtest_scores_no_forecast_for_a_holiday():
    prices = zoo.read_series(OIL.drop("2020-09-07"))
    scores = zoo.backtest(zoo.from_numpyro(walk), prices, origins=["2020-09-04"], horizon=2).scores
    np.testing.assert_array_equal(scores["outcome"].squeeze(), [np.nan, OIL["2020-09-08"]])


@cache
def two_markets():
    """With gas whose contracts are 5% apart."""
    oil = futures().to_pandas()
    gas = nearest_quotes(find_market("NG"), pd.DatetimeIndex(oil["date"].unique()), 4, 5.0)
    gas["price"] *= 1.05 ** gas["delivery"].dt.month * np.exp(0.01 * np.sin(gas["date"].dt.day_of_year ** 2))
    return zoo.read_futures(pd.concat([oil, gas])[["date", "market", "delivery", "price"]])


@pytest.mark.end_to_end
def test_rolled_futures_are_not_taken_for_quotes():
    def at_zero(adjust):
        model = zoo.Cointegration(rank=0, factors=0, seasonal=False, adjust=adjust)
        values = {"noise": np.diag([1.0, 0.01]), "noise_scale": 1.0, "drift": 0.0}
        return fit_at(model, model.prepare(two_markets(), end="2010-05-28"), values)

    ahead = at_zero("difference").forecast(1)
    assert "rolled series, not quotes" in ahead.attrs["notes"][0]
    assert ahead["date"] == np.datetime64("2010-06-01")  # After Memorial Day.
    with pytest.raises(zoo.InputError, match='adjust="ratio"'):
        at_zero("difference").risk({"NG": 1})
    with pytest.raises(zoo.InputError, match="not quotes"):
        at_zero("ratio").forecast(1, given={"NG": 6.0})
    held = two_markets().roll().query("market == 'NG' and date > '2010-05-28'")
    np.testing.assert_allclose(at_zero("ratio").out_of_sample(two_markets(), {"NG": 1})["outcome"], held["log_return"])
    mine = zoo.from_numpyro(walk)
    assert mine._panel.adjustment(mine.prepare(two_markets())) == "ratio"


@pytest.mark.end_to_end
def test_a_mixture_joins_only_the_same_markets_contracts():
    def still(curve):
        sd, returns = numpyro.sample("sd", dist.HalfNormal()), curve.log_returns
        numpyro.sample("returns", independent(lambda date: dist.Normal(np.zeros(4), sd), len(returns)), obs=returns)

    both = zoo.CurveRisk(contracts=3)
    sample = both.prepare(two_markets(), end="2010-04-07")
    values = numpyro.handlers.trace(numpyro.handlers.seed(both.program, 0)).get_trace(sample)
    fits = {
        "both": fit_at(both, sample, {name: site["value"] for name, site in values.items()}, 10),
        "gas": at(still, {"sd": 0.01}, two_markets().select("NG"), "2010-04-07", 10, contracts=4),
    }
    mixture = stacked_forecast(fits, pd.Series({"both": 0.5, "gas": 0.5}), 1, 0)
    assert mixture["series"].values.tolist() == ["NG 1", "NG 2", "NG 3"]


def test_a_chain_takes_joint_emissions_that_are_expanded_by_date():
    law = dist.MultivariateNormal(np.zeros(3), np.stack([np.eye(3)] * 2)).expand((5, 2))
    value = np.arange(15.0).reshape(5, 3) / 10
    chain = inference.HiddenMarkov(np.full(2, 0.5), np.full((2, 2), 0.5), law)
    assert chain.log_prob(value) == pytest.approx(stats.norm.logpdf(value).sum())
