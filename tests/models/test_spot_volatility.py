from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import log_density

import zoo
from tests.fixed import equations_of
from zoo.fitting.plan import target_of, tuning_of
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.data import with_padding
from zoo.models.spot_volatility.options import unit_calls
from zoo.models.spot_volatility.pmmh import require_no_collapse
from zoo.models.spot_volatility.pseudo_observations import pseudo_observations
from zoo.models.spot_volatility.quasi_posterior import quasi_posterior
from zoo.models.spot_volatility.tuning import twist_at
from zoo.models.spot_volatility.twisting import twist_of

TRUTH = {
    "kappa_q": 1.2,
    "yield_q": 0.03,
    "yield_volatility": 0.25,
    "theta": 2.0,
    "yield_gap": 0.0,
    "sigma_e": 0.003,
    "mu": 0.05,
}
TRUTH |= {
    "variance_speed": 4.0,
    "variance_mean": 0.12,
    "xi": 0.6,
    "rho": -0.5,
    "jump_rate": 8.0,
    "jump_mean": 0.0,
    "jump_sd": 0.1,
}
SETTINGS = {"jumps": True, "contracts": 4, "rate": 0.02}
MODEL = zoo.StochasticVolatility(**SETTINGS)


@pytest.fixture(scope="module")
def market():
    return zoo.simulate(MODEL, TRUTH, start="2010-01", end="2010-09")


@pytest.fixture(scope="module")
def fit(market):
    return zoo.fit(MODEL, market, end="2010-07")


@pytest.mark.long
def test_parameters_and_paths_are_recovered(market, fit):
    assert fit.converged
    for name in (*TRUTH, "variance", "convenience_yield"):
        truth = np.ravel(market.truth[name])[: len(fit.sample.dates)]
        low, high = fit.posterior[name].quantile([0.002, 0.998], ("chain", "draw")).values
        assert np.mean((low < truth) & (truth < high)) > 0.95, name
    assert "theta" in fit.barely_informed()
    assert "sigma_e" not in fit.barely_informed()
    np.testing.assert_allclose(fit.posterior["yield_rn"], fit.posterior["yield_q"], atol=1e-9)
    assert "yield_rn" not in fit.summary().index
    assert fit.residual_tests()["ks_p_value"].min() > 0.05
    assert (fit.geweke().abs() < 5).all(axis=None)


RICHEST = zoo.StochasticVolatility(jumps=True, seasonal=True, correlated=True)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("model", "spot"),
    [
        (RICHEST, True),
        (zoo.LiuTang(), False),
        pytest.param(RICHEST, False, marks=pytest.mark.long),
        pytest.param(zoo.LiuTang(), True, marks=pytest.mark.long),
    ],
)
def test_the_samplers_density_is_the_programs_times_the_jacobian(model, market, spot):
    sample = model.prepare(market if spot else zoo.read_futures(market.to_pandas()), end="2010-02-05")
    target, inputs = target_of(tuning_of(model), sample, shortcut=False)
    position = 0.3 * np.random.default_rng(0).normal(size=target.size)
    position[5] = -5
    if "variance" in dict(target.layout):
        parameters = quasi_posterior(model, sample)[0]
        twist = twist_at(parameters, position[: parameters.size], inputs)
        assert twist.precision[1:-1].min() > 0
        inputs = inputs._replace(fitted=jax.device_put(twist))

    def latent(position):
        values = target.values(position, inputs)
        return {name: values[name] for name, _ in target.layout}

    @jax.jit
    def both(position):
        jacobian = jax.jacfwd(lambda x: jax.flatten_util.ravel_pytree(latent(x))[0])(position)
        of_program = log_density(model.program, (sample,), {}, latent(position))[0]
        return target(position, inputs), of_program + jax.numpy.linalg.slogdet(jacobian)[1]

    np.testing.assert_allclose(*both(position), rtol=1e-9)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "extra",
    [pytest.param({}, marks=pytest.mark.long), {"yield_exposure": 0.2, "rho_yield": 0.6}],
    ids=["plain", "correlated"],
)
def test_the_twist_keeps_the_likelihood_and_lessens_its_noise(extra):
    # Precise futures, so that the noise is the variance's.
    model, values = zoo.StochasticVolatility(**SETTINGS, correlated=bool(extra)), TRUTH | extra | {"sigma_e": 1e-4}
    arrays = with_padding(model.arrays(model.prepare(zoo.simulate(model, values, start="2010", end="2010"))))
    values |= equations_of(model)

    @jax.jit(static_argnums=0)
    def estimates(steered):
        seen = pseudo_observations(values, arrays, model.rate)
        particles = filters.particle_model(values, seen, twist=twist_of(values, seen, arrays) if steered else None)
        return jax.lax.map(
            lambda key: filters.run(key, particles, seen, arrays, 128, "likelihood").log_likelihood,
            jax.random.split(jax.random.key(steered), 1000),
        )

    plain, steered = np.asarray(estimates(0)), np.asarray(estimates(1))
    a, b = np.exp(plain - plain.mean()), np.exp(steered - plain.mean())
    assert abs(a.mean() - b.mean()) < 4 * np.sqrt((a.var() + b.var()) / len(a)) < 0.1
    assert steered.var() < plain.var() / 2


@pytest.mark.end_to_end
def test_prior_prediction_is_of_the_size_of_real_markets():
    spot = Predictive(zoo.StochasticVolatility(jumps=True).program, num_samples=200)(jax.random.key(0))["log_price"][
        ..., 0
    ]
    low, high = np.quantile(np.diff(spot).std(axis=1) * np.sqrt(252), [0.1, 0.9])
    assert 0.1 < low < 0.3 < 0.5 < high < 1.5


@pytest.mark.long
def test_new_days_forecasts_and_risk(market, fit):
    assert fit.futures_errors(market)["rmse"] == pytest.approx(fit.futures_errors()["rmse"], rel=0.4)
    forecast, risk = fit.forecast(1), fit.risk({"spot": 1}, level=0.9)
    volatility = float(fit.posterior["variance"][..., -1].mean()) ** 0.5 / np.sqrt(252)
    assert risk.loc["total", "value_at_risk"] == pytest.approx(1.28 * volatility, rel=0.2)
    assert (risk["expected_shortfall"] > risk["value_at_risk"]).all()
    assert forecast["delivery"].values[0, :2].tolist() == ["spot", "2010-09"]


@pytest.mark.long
@pytest.mark.parametrize("eta_v", [-3.0, 6.0])
def test_the_variance_risk_premium_is_recovered(market, fit, eta_v):
    strikes, last = np.arange(30.0, 80.0, 2.5), len(fit.sample.dates) - 1
    state = market.truth["variance"][last], market.truth["convenience_yield"][last]
    unit = np.asarray(unit_calls(TRUTH | {"eta_v": eta_v}, *state, np.log(strikes / 50), 1.0, 1.0)[0])
    prices = np.exp(-0.02) * (50 * unit - np.maximum(50 - strikes, 0))
    quotes = pd.DataFrame({"type": np.where(strikes < 50, "put", "call"), "strike": strikes, "price": prices})
    found = fit.option_premia(quotes, futures_price=50, days=365.25, american=False, draws=200)
    low, middle, high = np.quantile(found["eta_v"], [0.025, 0.5, 0.975])
    assert low < eta_v < high
    assert np.sign(middle) == np.sign(eta_v)


@pytest.mark.end_to_end
def test_the_quasi_likelihood_estimate(market):
    found = zoo.estimate(MODEL, market)
    for name in ("yield_volatility", "sigma_e"):
        assert abs(found.parameters[name] - TRUTH[name]) < 3.5 * found.standard_errors[name] < TRUTH[name]


def test_without_a_spot_the_front_contract_stands_in(market):
    sample = MODEL.prepare(zoo.read_futures(market.to_pandas()))
    assert "front contract stands in" in sample.notes[-1]
    assert float(np.exp(sample.observed[0, 0])) == pytest.approx(market.to_pandas()["price"][0])


def test_a_collapse_names_the_date():
    with pytest.raises(zoo.InputError, match="collapsed on 2020-01-03"):
        require_no_collapse([-1, 1], SimpleNamespace(dates=pd.date_range("2020-01-01", periods=5), source="prices.csv"))


def test_april_2020(real, wti):
    window = {"start": "2020-01", "end": "2020-06", "spot": zoo.read_series(real / "energy/wti_spot.csv")}
    with pytest.raises(zoo.InputError, match=r"CL 2020-05 on 2020-04-20 \(-37.63\).*drop_nonpositive"):
        MODEL.prepare(wti, **window)
    with pytest.raises(zoo.InputError, match=r"the spot on 2020-04-20 \(-36.98\)"):
        MODEL.prepare(wti.select(deliveries="2020-06:"), **window)
    assert pd.Timestamp("2020-04-20") not in MODEL.prepare(wti, **window, drop_nonpositive=True).dates
