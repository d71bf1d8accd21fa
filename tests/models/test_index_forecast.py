import json

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from statsmodels.tsa.api import VAR, AutoReg, ExponentialSmoothing
from statsmodels.tsa.ar_model import ar_select_order

import zoo
from tests.fixed import process_of
from zoo.fitting.plan import target_of, tuning_of
from zoo.models.index_forecast import points, smoothers
from zoo.models.index_forecast.recursions import Smoothing
from zoo.spec.structure import structure_of

WEIGHTS = {"oil": 0.5, "metal": 0.3, "grain": 0.2}
METHODS = ["ar1", "ar", "ses", "holt", "holt-winters", "var"]


def market(months=130, seed=0):
    """Three components with momentum, noise and a season, whose shocks have a correlation of 0.8."""
    random = np.random.default_rng(seed)
    changes = 0.04 * random.multivariate_normal(np.zeros(3), 0.8 + 0.2 * np.eye(3), months)
    for month in range(1, months):
        changes[month] += 0.4 * changes[month - 1]
    logs = changes.cumsum(axis=0) + [0, 0.03, 0.01] * random.normal(size=(months, 3))
    logs[:, 2] += 0.05 * np.sin(np.arange(months) * np.pi / 6)
    parts = pd.DataFrame(100 * np.exp(logs), pd.date_range("2000", periods=months, freq="MS"), list(WEIGHTS))
    return pd.concat([(parts @ pd.Series(WEIGHTS)).rename("index"), parts], axis=1)


TABLE = market()
Y, FIRST, LAST = np.log(TABLE.to_numpy()), np.array([0, 20]), np.array([80, 115])


def windows(method):
    found = points.forecast(zoo.IndexForecast(method=method, max_lags=6), Y, FIRST, LAST, 14)
    for index, (first, last) in enumerate(zip(FIRST, LAST, strict=True)):
        yield (
            Y[first : last + 1],
            found.forecasts[index],
            {name: part[index] for name, part in found.parameters.items()},
        )


def test_autoregressions_equal_statsmodels():
    for y, forecasts, _ in windows("ar1"):
        expected = [y[-1, k] + AutoReg(np.diff(y[:, k]), 1, trend="n").fit().forecast(14).cumsum() for k in range(4)]
        np.testing.assert_allclose(forecasts.T, expected)
    for y, forecasts, parameters in windows("ar"):
        for k in range(4):
            peer = ar_select_order(y[:, k], 6, "aic").model.fit()
            np.testing.assert_allclose(forecasts[:, k], peer.forecast(14))
            assert parameters["intercept"][k] == pytest.approx(peer.params[0])
    for y, forecasts, _ in windows("var"):
        np.testing.assert_allclose(forecasts[:, 1:], VAR(y[:, 1:]).fit(1).forecast(y[-1:, 1:], 14))
        np.testing.assert_allclose(forecasts[:, 0], AutoReg(y[:, 0], 1).fit().forecast(14))


@pytest.mark.end_to_end
@pytest.mark.parametrize("method", ["ses", "holt", "holt-winters"])
def test_smoothers_equal_statsmodels_and_fit_no_worse(method):
    head = smoothers.conditioned_on(method, 12)
    for y, forecasts, parameters in windows(method):
        start = Smoothing.after(y[:head], method, 12)
        for k in range(4):
            options = {"initial_level": float(start.level[k])}
            held = {"smoothing_level": (alpha := parameters["alpha"][k])}
            if method != "ses":
                options |= {"trend": "add", "initial_trend": float(start.trend[k])}
                held["smoothing_trend"] = parameters["beta"][k]
            if method == "holt-winters":
                options |= {"seasonal": "add", "seasonal_periods": 12, "initial_seasonal": np.array(start.season[:, k])}
                held["smoothing_seasonal"] = parameters["gamma"][k] * (1 - alpha)
            peer = ExponentialSmoothing(y[head:, k], initialization_method="known", **options)
            same = peer.fit(**held, optimized=False)
            # At a whole cycle ahead, statsmodels takes the season from before its last update.
            np.testing.assert_allclose(forecasts[:11, k], same.forecast(11))
            assert parameters["sum_of_squares"][k] == pytest.approx(same.sse)
            assert same.sse <= peer.fit().sse * (1 + 1e-6)


@pytest.mark.end_to_end
@pytest.mark.parametrize("window", [None, 60])
@pytest.mark.parametrize("method", METHODS)
def test_later_data_change_no_forecast(method, window):
    noisy = TABLE.assign(index=TABLE["index"] * np.random.default_rng(1).lognormal(0, 0.01, len(TABLE)))
    changed = noisy.copy()
    changed.loc["2008-01":] *= np.random.default_rng(2).lognormal(0, 0.2, changed.loc["2008-01":].shape)
    a, b = (
        zoo.backtest(zoo.IndexForecast(method=method), zoo.read_series(table), window=window, every=4).scores
        for table in (noisy, changed)
    )
    xr.testing.assert_allclose(
        a["mean"].sel(origin=slice("2007-12")), b["mean"].sel(origin=slice("2007-12")), rtol=1e-12
    )
    xr.testing.assert_allclose(
        a["crps"].sel(origin=slice("2006-12")), b["crps"].sel(origin=slice("2006-12")), rtol=1e-9
    )
    assert (a["mean"] != b["mean"]).sel(origin=slice("2008", None)).all()


def likelihood(method, rows=30):
    model = zoo.IndexForecast(method=method, max_lags=3)
    sample = model.prepare(zoo.read_series(TABLE[: 24 + rows]))
    values = {
        name: np.broadcast_to(
            value + 0.02,
            [len(structure_of(model, sample).coordinates[dim]) for dim in model._descriptions()[name].dims],
        )
        for name, value in tuning_of(model).starts(sample)[0].items()
    }
    return model, sample, values


@pytest.mark.end_to_end
@pytest.mark.parametrize("method", ["ar", "holt-winters", "var", "pooled"])
def test_terms_by_date_add_up_whatever_the_padding(method):
    model, sample, values = likelihood(method)
    by_date = jax.jit(lambda history: model._trace(values, history).log_density_by_date("log_price"))
    terms = by_date(model.arrays(sample))
    target, inputs = target_of(tuning_of(model), sample, shortcut=True)
    assert len(inputs.data.log_prices) > 30

    @jax.jit
    def padded(length):
        return target.log_likelihood(model._trace(values, inputs.data._replace(length=length)), inputs)

    np.testing.assert_allclose([padded(1), padded(30)], [terms[0], terms.sum()])


@pytest.mark.end_to_end
def test_the_var_equals_the_dense_matrix_t_and_forecasts_from_it():
    model, sample, values = likelihood("var")
    y, scale, expected = Y[23:54], values["scale"], 0.0
    law = process_of(model, values, model.arrays(sample))
    for block in ([0], [1, 2, 3]):
        x, size = np.c_[np.ones(31), y[:, block] - y[0, block]], len(block)
        spread = np.diag(np.r_[0.1, values["tightness"] / scale[block]] ** 2)
        psi = (
            5
            * np.outer(scale[block], scale[block])
            * (values["correlation"] + (1 - values["correlation"]) * np.eye(size))
        )
        changes, rows = np.diff(y[:, block], axis=0), np.eye(31) + x @ spread @ x.T
        for date in range(31):
            gain = np.linalg.solve(rows[:date, :date], rows[:date, date])
            squares = psi + changes[:date].T @ np.linalg.solve(rows[:date, :date], changes[:date])
            t = stats.multivariate_t(
                gain @ changes[:date], (rows[date, date] - gain @ rows[:date, date]) * squares / (7 + date), 7 + date
            )
            expected += t.logpdf(changes[date]) if date < 30 else 0
    assert law.log_prob(sample.observed.values) == pytest.approx(expected)
    ahead = model.arrays(model._panel.ahead(sample, model._panel.later_dates(sample, 1)))
    law, after = process_of(model, values, ahead), np.array([len(sample.dates)])
    state = jax.tree.map(lambda by_date: by_date[0], law.filter(None, ahead.log_prices, after).states)
    draws = (
        jax.jit(jax.vmap(lambda key: law.simulate(key, state, after)[0, 1:]))(
            jax.random.split(jax.random.key(0), 40_000)
        )
        - y[-1, 1:]
    )
    np.testing.assert_allclose(draws.mean(axis=0), t.loc, atol=0.001)
    np.testing.assert_allclose(np.cov(draws.T), t.shape * 37 / 35, rtol=0.04)


@pytest.fixture(scope="module")
def fit():
    return zoo.fit(zoo.IndexForecast(), zoo.read_series(TABLE))


@pytest.mark.long
def test_indirect_intervals_keep_the_correlation(fit):
    assert fit.converged
    np.testing.assert_allclose(fit.weights()["coefficient"], list(WEIGHTS.values()))
    direct, indirect = np.log(fit.forecast(1)).std(("chain", "draw", "date")).values
    parts = np.log(fit.series_forecasts(1)).std(("chain", "draw", "date")).values[1:]
    assert indirect == pytest.approx(direct, rel=0.1)
    assert np.linalg.norm(parts * fit.weights()["share"]) < 0.8 * direct


@pytest.mark.long
def test_a_bayesian_backtest_covers_and_uses_no_later_data():
    changed = TABLE.copy()
    changed.loc["2009-01":, "oil"] *= 1.5
    a, b = (
        zoo.backtest(
            zoo.IndexForecast(),
            zoo.read_series(table),
            horizon=1,
            first_origin="2004",
            end="2009-12",
            bayesian=True,
            refit=40,
        )
        for table in (TABLE, changed)
    )
    xr.testing.assert_equal(*(found.scores["mean"].sel(origin=slice("2008-12")) for found in (a, b)))
    assert a.summary()["coverage"].loc[1, "indirect"] == pytest.approx(0.9, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("method", ["holt", "pooled"])
def test_simulated_parameters_are_recovered(method):
    model = zoo.IndexForecast(method=method)
    prices = zoo.simulate(model, {"scale": np.full(3, 0.03)})
    fit = zoo.fit(model, prices)
    assert fit.converged
    for name, truth in prices.truth.items():
        low, high = fit.posterior[name].quantile([0.001, 0.999], ("chain", "draw")).values
        assert ((low < truth) & (truth < high)).all(), name


@pytest.mark.parametrize(
    ("damage", "weights", "message"),
    [
        (lambda table: table, WEIGHTS | {"oil": 0.4}, "sum to 0.9, not to 1"),
        (lambda table: table.drop(columns="grain"), WEIGHTS, "weights name grain, which .* lacks"),
        (lambda table: table.assign(oil=table["oil"] / 2), WEIGHTS, "miss index by .*base_price"),
        (lambda table: table.assign(index=table["index"].mask(table.index == "2003", 0)), None, "index holds zeros"),
        (lambda table: table.assign(index=table["index"].mask(table.index == "2003")), None, "index has no value on"),
        (lambda table: table.drop(table.index[40]), None, "gap after 2003-04-01"),
        (lambda table: table[:30], None, "too short"),
    ],
)
def test_bad_input(damage, weights, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.IndexForecast().prepare(zoo.read_series(damage(TABLE)), column="index", weights=weights)


FAULTS = {
    "starts late, on 2001-01-01": TABLE["grain"]["2001":],
    "ends early, on 2009-12-01": TABLE["grain"][:"2009"],
    "has no value on 2003-01-01": TABLE["grain"].mask(TABLE.index == "2003"),
    "holds zeros": TABLE["grain"].mask(TABLE.index == "2003", 0),
    "is constant": 100.0,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_component_is_set_aside_with_a_note(cause):
    model = zoo.IndexForecast()
    damaged = zoo.read_series(TABLE.assign(grain=FAULTS[cause]))
    without = zoo.read_series(TABLE.drop(columns="grain"))
    found = zoo.backtest(model, damaged, every=12)
    notes = " ".join(found.notes)
    xr.testing.assert_identical(found.scores, zoo.backtest(model, without, every=12).scores)
    assert f"Set aside grain, which {cause}" in notes
    assert ("hindsight" in notes) == ("late" not in cause)
    assert zoo.estimate(model, damaged).tables["forecast"].equals(zoo.estimate(model, without).tables["forecast"])


def test_given_weights_are_never_spread_over_fewer_components():
    model = zoo.IndexForecast()
    late = TABLE["grain"]["2001":]
    alone = zoo.backtest(model, zoo.read_series(TABLE.assign(grain=late)), weights=WEIGHTS)
    assert list(alone.scores["forecast"]) == ["direct", "no_change"]
    assert "The given weights need grain, so the index is modelled alone" in " ".join(alone.notes)
    sample = model.prepare(zoo.read_series(TABLE.assign(wool=late)), weights=WEIGHTS | {"wool": 0})
    assert sample.constants["coefficient"].to_series().drop("index").to_dict() == WEIGHTS


@pytest.mark.end_to_end
def test_the_fetched_workbook_is_backtested_although_a_component_starts_late(real, run):
    words = ["index-forecast", real / "macro/imf_2025.xls", "--column", "PALLFNF", "--start", "2003-01", "--json"]
    status, output, notes = run("backtest", *words)
    assert status == 0
    assert "starts late" in notes
    rmsfe = json.loads(output)["rmsfe"]
    np.testing.assert_allclose(rmsfe["indirect"], rmsfe["direct"], rtol=0.1)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("method", "route", "printed", "tolerance"),
    [
        ("ar1", "indirect", [473, 799, 1089, 1342, 1559, 1755, 1911, 2048, 2155, 2244, 2334, 2429], 0.01),
        ("ar1", "direct", [470, 795, 1088, 1343, 1561, 1761, 1919, 2056, 2165, 2251, 2341, 2434], 0.01),
        ("ses", "indirect", [503, 838, 1126, 1374, 1588, 1776, 1927, 2057, 2161, 2250, 2343, 2439], 0.01),
        ("var", "indirect", [595, 1027, 1431, 1803, 2136, 2418, 2643, 2828, 3003, 3157, 3314, 3496], 0.05),
    ],
)
def test_the_thesis_tables(real, run, method, route, printed, tolerance):
    inputs = (
        real / "macro/imf_2017.xls",
        "--column",
        "PALLFNF",
        "--weights",
        real / "macro/imf_2017_weights_derived.csv",
    )
    output = run(
        "backtest",
        "index-forecast",
        *inputs,
        "--start",
        "1992-01",
        "--end",
        "2017-02",
        "--set",
        f"method={method}",
        "--json",
    )[1]
    found = json.loads(output)
    assert found["origins"] == 219
    np.testing.assert_allclose(found["rmsfe"][route], np.array(printed) / 1e4, rtol=tolerance)
