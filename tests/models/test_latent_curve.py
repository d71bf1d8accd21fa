import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpyro.distributions import Normal
from numpyro.infer import Predictive

import zoo
from zoo.data.window import Window
from zoo.fitting.plan import target_of, tuning_of
from zoo.models.latent_curve.program import state_space
from zoo.models.latent_curve.reparameterisations import ReturnCovariance
from zoo.spec.curves import Curve, with_distinct_maturities

MODEL = zoo.LatentCurve(seasonal=True, weekly=True, contracts=8)
TRUTH = {
    "kappa": np.array([1.5]),
    "sigma": np.array([[0.15, 0], [0.08, 0.28]]),
    "mu": 0.02,
    "mu_q": -0.01,
    "lambda0": np.array([0.15]),
    "season": 0.05 * np.cos(np.arange(12) * np.pi / 6),
    "sigma_e": 0.005,
}


@pytest.fixture(scope="module")
def market():
    whole = zoo.simulate(MODEL, TRUTH)
    return dataclasses.replace(whole, _quotes=whole.to_pandas().sample(frac=0.9, random_state=0).sort_index())


@pytest.fixture(scope="module")
def fit(market):
    return zoo.fit(MODEL, market)


@pytest.mark.parametrize("risk_neutral", [False, True])
def test_prices_and_transitions_equal_a_fine_simulation(risk_neutral):
    values = TRUTH | {"kappa": np.array([0.7, 3.0]), "lambda0": np.array([0.1, -0.2]), "season": np.zeros(12)}
    values["sigma"] = np.array([[0.2, 0, 0], [0.1, 0.25, 0], [-0.1, 0.1, 0.3]])
    random, start, steps = np.random.default_rng(0), np.array([0.3, 0.2, -0.1]), 300
    push = np.r_[values["mu_q"], -values["lambda0"]] if risk_neutral else np.r_[values["mu"], 0, 0]
    x = np.tile(start, (60_000, 1))
    for _ in range(steps):
        shock = random.normal(size=(30_000, 3)) @ values["sigma"].T / np.sqrt(steps)
        x += (push - np.r_[0, values["kappa"]] * x) / steps + np.r_[shock, -shock]
    system = state_space(values, Curve(None, np.ones((1, 1)), np.zeros((1, 1), int), np.ones(1), 0.0))
    if risk_neutral:
        assert float(system.loadings[0, 0] @ start + system.offset[0, 0]) == pytest.approx(
            np.log(np.exp(x.sum(1)).mean()), abs=0.003
        )
    else:
        np.testing.assert_allclose(system.transition[0] @ start + system.drift[0], x.mean(0), atol=3e-4)
        np.testing.assert_allclose(system.transition_covariance[0], np.cov(x.T), atol=1e-3)


@pytest.mark.end_to_end
def test_gradient(market):
    target, inputs = target_of(tuning_of(MODEL), MODEL.prepare(market), shortcut=True)
    density = jax.jit(lambda position: target(position, inputs))
    check_grads(density, target.positions([TRUTH], inputs), order=1, modes=["rev"], eps=1e-6, rtol=1e-5)


def test_the_samplers_reparameterisation_has_the_right_jacobian():
    transform = ReturnCovariance({"kappa": np.array([0.5, 2.0])}, 3, 2.0)
    free = jax.numpy.array(np.random.default_rng(0).normal(size=6))
    jacobian = jax.jit(jax.jacfwd(lambda free: transform(free)[np.tril_indices(3)]))(free)
    assert float(transform.log_abs_det_jacobian(free, transform(free))) == pytest.approx(np.linalg.slogdet(jacobian)[1])
    np.testing.assert_allclose(transform.inv(transform(free)), free)


@pytest.mark.long
def test_both_estimators_recover_a_ragged_panel(market, fit):
    estimate = zoo.estimate(MODEL, market)
    assert fit.converged
    for name, truth in TRUTH.items():
        draws = fit.posterior[name]
        assert (abs(draws.mean(("chain", "draw")) - truth) <= 3.5 * draws.std(("chain", "draw"))).all(), name
        assert (abs(estimate.parameters[name] - truth) <= 3.5 * estimate.standard_errors[name]).all(), name
    np.testing.assert_allclose(estimate.standard_errors["kappa"], fit.posterior["kappa"].std(), rtol=0.15)
    assert float(fit.log_likelihood().sum("date").max()) == pytest.approx(
        estimate.statistics["log_likelihood"] - 3, abs=3
    )


@pytest.mark.long
def test_gibson_and_schwartzs_formula_gives_the_same_curve(fit):
    form, draw = (
        fit.gibson_schwartz(0.04).isel(chain=0, draw=0, date=-1),
        {name: value[0, 0] for name, value in fit._values().items()},
    )
    spot, delta, kappa, mean, s1, s2, rho, premium = (float(value) for value in form.data_vars.values())
    years, neutral = 1.7, mean - premium / kappa
    decayed = 1 - np.exp(-kappa * years)
    # Schwartz (1997), model 2.
    intercept = (0.04 - neutral + s2**2 / (2 * kappa**2) - s1 * s2 * rho / kappa) * years
    intercept += (
        s2**2 * (1 - np.exp(-2 * kappa * years)) / (4 * kappa**3)
        + (neutral * kappa + s1 * s2 * rho - s2**2 / kappa) * decayed / kappa**2
    )
    system = state_space(
        draw | {"season": np.zeros(12)}, Curve(None, np.full((1, 1), years), np.zeros((1, 1), int), np.ones(1), 0.0)
    )
    ours = system.loadings[0, 0] @ fit.factors().values[0, 0, -1] + system.offset[0, 0]
    assert float(ours) == pytest.approx(np.log(spot) - delta * decayed / kappa + intercept)
    assert float(fit.volatility(0)[0, 0]) == pytest.approx(s1)
    fair = state_space(
        draw | {"mu_q": draw["mu"], "lambda0": np.zeros(1), "season": np.zeros(12)},
        Curve(None, np.full((1, 1), years), np.zeros((1, 1), int), np.ones(1), 0.0),
    )
    assert float(fit.risk_premium([years * 365.25 / 7])[0, 0, 0]) == pytest.approx(
        float(fair.offset[0, 0] - system.offset[0, 0])
    )


@pytest.mark.long
def test_forecast_saving_and_figures(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = zoo.load(tmp_path / "fit.nc")
    week = np.log(loaded.forecast(2)[:, :, 0, 0])
    assert float(week.mean()) == pytest.approx(float(fit.sample.observed[-1, 0]), abs=0.03)
    assert float(week.std()) == pytest.approx(float(fit.volatility(3).mean()) / np.sqrt(52), rel=0.25)
    assert float(loaded.pricing_errors().std()) == pytest.approx(0.005, rel=0.2)
    assert zoo.report(loaded, tmp_path / "report.html").read_text().count("<img") == 8 + 3
    replicate = fit.posterior_predictive().posterior_predictive["log_price"][0, 0]
    np.testing.assert_array_equal(replicate.isnull(), fit.sample.observed.isnull())


@pytest.mark.long
def test_prior_prediction_is_of_the_size_of_real_markets():
    prices = Predictive(zoo.LatentCurve(factors=3).program, num_samples=200)(jax.random.key(0))["log_price"]
    low, high = np.quantile(np.diff(prices[..., 0]).std(axis=1) * np.sqrt(252), [0.1, 0.9])
    assert 0.1 < low < 0.5 < 1 < high < 5


def test_bad_input(market):
    quotes = market.to_pandas()
    negative = dataclasses.replace(
        market, _quotes=quotes.assign(price=quotes["price"].where(quotes.index != quotes.index[0], -1.0))
    )
    for data, settings, window, message in [
        (negative, {}, {}, "CL 2010-02 on 2010-01-08.*drop_nonpositive"),
        (market, {"factors": 3, "contracts": 3}, {}, "fewer factors"),
        (market, {}, {"end": "2010-02"}, "too short"),
    ]:
        with pytest.raises(zoo.InputError, match=message):
            zoo.LatentCurve(**settings).prepare(data, **window)


@pytest.mark.long
def test_schwartz_and_smiths_oil(real):
    result = zoo.fit(zoo.LatentCurve(), zoo.read_futures(real / "energy/wti_weekly_1990_1995.csv"))
    assert result.converged
    assert "Left out 2 quotes after expiry." in result.notes
    assert 1.3 < result.posterior["kappa"].mean() < 1.6


def test_a_function_of_the_distinct_maturities_is_that_of_all_and_of_no_replaced_ones():
    model = zoo.LatentCurve(contracts=6)
    curve = with_distinct_maturities(model.arrays(model._template(Window.of("2010-01", "2010-06"), {})))
    assert len(curve.distinct[0]) < curve.maturity.size / 3
    np.testing.assert_allclose(curve.by_maturity(lambda years: jnp.exp(-years)), np.exp(-curve.maturity), rtol=1e-15)
    assert np.isnan(curve._replace(maturity=curve.maturity + 1).by_maturity(jnp.exp)).all()


@pytest.mark.end_to_end
def test_a_factor_that_barely_decays_converges(real):
    oil = zoo.read_futures(real / "energy/wti_nearby.csv")
    fit = zoo.fit(zoo.LatentCurve(contracts=6), oil, start=2019, end="2020-03-19")
    assert fit.converged
    assert float(fit.posterior["kappa"].mean()) < 0.05


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("file", "market", "start", "end"), [("gold_micro", "MGC", "2018-08", "2022-03"), ("silver", "SI", "2008", "2011")]
)
def test_a_metals_nearly_straight_curve_needs_no_restart(real, file, market, start, end):
    prices = zoo.read_futures(real / f"contracts/{file}.csv.gz", market=market)
    verdict = zoo.fit(zoo.LatentCurve(), prices, start=start, end=end).verdict
    assert (verdict.converged, verdict.history.discarded_runs) == (True, 0)


@pytest.mark.end_to_end
def test_a_tight_prior_on_the_drift_makes_no_ridge(real):
    corn = zoo.read_futures(real / "contracts/corn.csv.gz", market="corn")
    model = zoo.LatentCurve(contracts=5, weekly=True, priors={"mu_q": Normal(0.2, 0.001)})
    fit = zoo.fit(model, corn, start=2018, end=2018)
    assert fit.converged
    assert fit.idata.sample_stats["n_steps"].mean() < 50
