import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, Predictive, init_to_value

import zoo
from tests.small import made_up

MODEL = zoo.AffineFutures()
WINDOWS = {2: {"start": "1990-01", "end": "2004-12"}, 3: {"start": "2005-01", "end": "2011-06"}}


def edited(futures, change):
    return dataclasses.replace(futures, _quotes=change(futures.to_pandas()))


def test_simulated_parameters_are_recovered(oil, oil_fit):
    assert oil_fit.converged
    for name, truth in oil.truth.items():
        draws = oil_fit.posterior[name]
        assert (np.abs(draws.mean(("chain", "draw")) - truth) <= 3.5 * draws.std(("chain", "draw"))).all(), name


def test_price_units_change_nothing(oil, oil_fit):
    cents = zoo.fit(MODEL, edited(oil, lambda quotes: quotes.assign(price=100 * quotes["price"])))
    for ours, theirs in [
        (cents.risk_premium(), oil_fit.risk_premium()),
        (cents.posterior["rho"], oil_fit.posterior["rho"]),
    ]:
        gap = ours.mean(("chain", "draw")) - theirs.mean(("chain", "draw"))
        assert (abs(gap) < 0.1 * theirs.std(("chain", "draw"))).all()


@pytest.mark.long
def test_prior_prediction_spans_real_markets_without_dwarfing_them(oil_fit):
    prices = oil_fit.prior_predictive(2000).prior_predictive["log_price"].values[0]
    weekly, quarterly = np.abs(prices[:, 1, 1] - prices[:, 0, 1]), np.abs(prices[:, 12, 1] - prices[:, 0, 1])
    assert np.quantile(weekly, 0.1) < 0.02 < 0.15 < np.quantile(weekly, 0.9) < 0.5
    assert 0.1 < np.median(quarterly) < 1.5


def test_posterior_prediction_matches_the_weekly_volatility(oil_fit):
    replicates = oil_fit.posterior_predictive().posterior_predictive["log_price"]
    share = (replicates.diff("date").std("date") > oil_fit.sample.observed.diff("date").std("date")).mean(
        ("chain", "draw")
    )
    assert ((share > 0.02) & (share < 0.98)).all()


@pytest.mark.end_to_end
def test_forecasts_agree_with_the_expected_spot_price(oil):
    fit = zoo.fit(MODEL, oil, end="2014-11-25")
    forecast = fit.forecast(8)
    assert str(forecast["date"].values[-1])[:10] == "2015-01-20"
    assert forecast["delivery"].values[-1].tolist() == ["2015-02", "2015-03", "2015-04"]
    assert float((forecast[..., -1, 0] / fit.expected_spot(8)[..., -1]).mean()) == pytest.approx(1, abs=0.008)


def test_quantities_agree_with_each_other(oil_fit):
    expiry = oil_fit.sample.constants["week_of_month"].values == 4
    second, third = oil_fit.sample.observed.values[expiry, 1:].T
    factors = oil_fit.factors()
    np.testing.assert_allclose(
        factors[0, 0, expiry], np.column_stack([(second + third) / 2, third - second]), atol=1e-10
    )
    premium = np.log(oil_fit.expected_spot(8)[0, 0, expiry]) - third
    np.testing.assert_allclose(oil_fit.risk_premium(8)[0, 0, expiry], premium, atol=1e-10)
    draw = oil_fit.posterior.isel(chain=1, draw=2)
    np.testing.assert_allclose(
        oil_fit.price_of_risk()[1, 2],
        draw["lambda0"].values + factors.values[1, 2] @ draw["lambda1"].values.T,
        atol=1e-12,
    )
    form = oil_fit.reduced_form()
    assert (abs(form["model"].mean(("chain", "draw")) - form["ols"]) < 4 * form["se"]).all()


@pytest.mark.long
def test_program_runs_under_numpyro(oil, oil_fit):
    """NumPyro's NUTS sees the program alone, without the coordinates and cross products that `fit` uses."""
    sample = MODEL.prepare(oil)
    kernel = NUTS(
        MODEL.program, dense_mass=True, init_strategy=init_to_value(values=MODEL.published()), max_tree_depth=7
    )
    mcmc = MCMC(kernel, num_warmup=500, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0), sample)
    draws = mcmc.get_samples()
    ours = oil_fit.summary().filter(like="sigma_e", axis=0)
    ess = np.minimum(effective_sample_size(np.asarray(draws["sigma_e"])[None]), 300)
    assert ess.min() > 20
    error = ours["sd"] * np.sqrt(1 / ess + 1 / ours["ess_bulk"])
    assert (abs(np.asarray(draws["sigma_e"]).mean(0) - ours["mean"]) < 4 * error).all()
    # The chain starts at the truth, so it must also spread as the posterior does.
    np.testing.assert_allclose(draws["sigma_e"].std(0), oil_fit.posterior["sigma_e"].std(("chain", "draw")), rtol=0.35)
    assert Predictive(MODEL.program, draws)(jax.random.key(1), sample, observe=False)["log_price"].std(0).min() > 0
    assert Predictive(MODEL.program, num_samples=3)(jax.random.key(2))["lambda1"].shape == (3, 2, 2)


def test_the_four_weeks_of_september_2008():
    sample = MODEL.prepare(made_up(MODEL, "2008", "2009"))
    weeks = sample.constants.sel(date=slice("2008-08-25", "2008-09-25"))
    assert list(weeks.indexes["date"].strftime("%m-%d")) == ["08-29", "09-08", "09-15", "09-22"]
    assert weeks["week_of_month"].values.tolist() == [1, 2, 3, 4]
    assert set(weeks["front_delivery"].values) == {"2008-10"}


def test_a_missing_week_is_listed_and_no_transition_spans_it(oil):
    sample = MODEL.prepare(edited(oil, lambda quotes: quotes[quotes["date"] != "2012-03-07"]))
    assert len(sample.dates) == len(MODEL.prepare(oil).dates) - 2
    assert "2012-03-07" in sample.notes[0]
    assert "2012-03-14" in sample.notes[1]
    assert np.isfinite(sample.constants["given"].sel(date="2012-03-20")).all()


@pytest.mark.parametrize(
    ("change", "window", "message"),
    [
        (None, {"start": "2012", "end": "2011"}, "reversed"),
        (None, {"start": "2030"}, "empty.*2010-01-08 to 2014-12-31"),
        (None, {"start": "2012-01", "end": "2012-06"}, "too short"),
        (None, {"start": "2012-01-09", "end": "2012-01-09"}, "too short"),
        (None, {"start": "03/04/2012"}, "not a date"),
        (lambda quotes: quotes.groupby("date").head(1), {}, "three nearest"),
        (lambda quotes: quotes.assign(price=50.0), {}, "constant"),
    ],
)
def test_unusable_samples(oil, change, window, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(MODEL, edited(oil, change) if change else oil, **window)


def test_the_negative_price_matters_only_when_it_is_observed(wti):
    assert pd.Timestamp("2020-04-21") in MODEL.prepare(wti, start="2019").dates
    without_expiry = edited(wti, lambda quotes: quotes[quotes["date"] != "2020-04-21"])
    with pytest.raises(zoo.InputError, match=r"CL 2020-05 on 2020-04-20 \(-37.63\).*--drop-nonpositive"):
        MODEL.prepare(without_expiry, start="2019")
    sample = MODEL.prepare(without_expiry, start="2019", drop_nonpositive=True)
    assert np.isfinite(sample.observed).all()
    assert any("-37.63" in note for note in sample.notes)


@pytest.mark.parametrize(("table", "chi2"), [(2, 86.57), (3, 151.87)])
def test_tables_2_to_4(wti, table, chi2):
    estimate = zoo.estimate(MODEL, wti, **WINDOWS[table])
    for name, printed in MODEL.published(table).items():
        assert (abs(estimate.parameters[name] - printed) <= estimate.standard_errors[name]).all(), name
    found = estimate.statistics
    assert (found["chi2"], found["df"]) == (pytest.approx(chi2, rel=0.03), 36)
    assert found["chi2_phi"] + found["chi2_omega"] + found["chi2_gamma"] == pytest.approx(found["chi2"])


@pytest.mark.end_to_end
def test_least_squares_and_the_break_test_equal_statsmodels(oil):
    import statsmodels.api as sm

    estimate = zoo.estimate(zoo.AffineFutures(break_date="2012-06"), oil)
    sample = estimate.sample
    front, second, third = sample.observed.values.T
    week = sample.constants["week_of_month"].values
    now = np.column_stack([(second + third) / 2, third - second])
    before = sm.add_constant(np.vstack([sample.constants["given"].values[0], now[:-1]]))

    def maximum(rows):
        # Level, slope given level, and front given both: the same joint density, as three regressions.
        systems = [
            (now[:, 0], before),
            (now[:, 1], np.column_stack([before, now[:, 0]])),
            (front, sm.add_constant(now)),
        ]
        return sum(
            sm.OLS(y[rows & (week == j)], x[rows & (week == j)]).fit().llf for y, x in systems for j in range(1, 5)
        )

    later = sample.dates >= "2012-06"
    assert estimate.statistics["break_chi2"] == pytest.approx(
        2 * (maximum(later) + maximum(~later) - maximum(week > 0))
    )
    oracle, rows = sm.OLS(now[week == 2, 1], before[week == 2]).fit(), (week == 2).sum()
    ours = estimate.tables["reduced_form"].loc["slope on lagged slope", 2]
    assert (ours["ols"], ours["se"]) == pytest.approx((oracle.params[2], oracle.bse[2] * np.sqrt(1 - 3 / rows)))


@pytest.mark.end_to_end
@pytest.mark.parametrize("seasonal", [False, True])
@pytest.mark.parametrize("window", [*WINDOWS.values(), {}])
def test_real_data_converge(wti, window, seasonal):
    assert zoo.fit(zoo.AffineFutures(seasonal=seasonal), wti, **window).converged


@pytest.mark.end_to_end
def test_seasonal_estimate_fits_the_dynamics_exactly(wti):
    found = zoo.estimate(zoo.AffineFutures(seasonal=True), wti, **WINDOWS[2]).statistics
    assert found["df"] == 9
    assert found["chi2_phi"] < 1e-8
    assert found["p_value"] > 0.05
