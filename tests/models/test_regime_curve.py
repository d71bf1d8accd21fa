import json

import jax
import numpy as np
import pytest
import xarray as xr
from numpyro.infer import Predictive
from numpyro.infer.util import log_density

import zoo
from tests.figures import assert_readable
from tests.fixed import process_of
from zoo.models.regime_curve import pricing
from zoo.models.regime_curve.factors import delivery_effects, factor_tests
from zoo.models.regime_curve.program import system

GAS = zoo.RegimeFutures()
BONDS = zoo.RegimeBonds(factors=2, regimes=3, maturities=(1, 3, 12, 24))
# Large shocks and gaps, so that convexity and switching matter more than the Monte Carlo error.
BOND_VALUES = {
    "mu": [[0.1, 0.0], [-0.2, 0.1], [0.0, -0.1]],
    "phi": [[0.95, 0.1], [-0.05, 0.8]],
    "sigma": [[[0.5, 0], [0.2, 0.3]], [[1.0, 0], [-0.3, 0.6]], [[0.2, 0], [0.0, 0.2]]],
    "lambda0": [[-0.1, 0.05], [0.1, 0.0], [0.0, 0.1]],
    "lambda1": [[-0.02, 0.05], [0.03, -0.1]],
    "stay_p": [0.9, 0.7, 0.8],
    "stay_q": [0.95, 0.8, 0.6],
    "switch_p": [[0.5, 0.5], [0.9, 0.1], [0.3, 0.7]],
    "switch_q": [[0.2, 0.8], [0.6, 0.4], [0.5, 0.5]],
    "level": 0.004,
    "gap": [0.004, 0.002],
    "delta1": [0.004, -0.003],
    "sigma_e": [0.1, 0.05],
}
BOND_Q = [[0.95, 0.01, 0.04], [0.12, 0.8, 0.08], [0.2, 0.2, 0.6]]
BOND_P = [[0.9, 0.05, 0.05], [0.27, 0.7, 0.03], [0.06, 0.14, 0.8]]
SHIFT = np.multiply.outer([[0.2, -0.1], [0.1, 0.3]], [-1.0, 0.3, 0.7])
CASES = {
    "futures": (GAS, GAS.published(), [[0.907, 0.093], [0.194, 0.806]], [[0.9776, 0.0224], [0.0187, 0.9813]]),
    "bonds": (BONDS, BOND_VALUES, BOND_P, BOND_Q),
    "switching slopes": (BONDS, BOND_VALUES | {"slope_shift": SHIFT}, BOND_P, BOND_Q),
}


def complete(model, values):
    values = {name: np.array(value) for name, value in values.items()}
    values["delta0"] = pricing.ordered_intercepts(model._instrument, values)
    return {name: np.asarray(value) for name, value in values.items()}


def walk(values, switching, regime, x, months, neutral, paths=200_000):
    """Yield each month's regimes and factors on many paths."""
    random, regime, x = np.random.default_rng(0), np.full(paths, regime), np.tile(x, (paths, 1))
    mu, phi = values["mu"] - neutral * values["lambda0"], values["phi"] - neutral * values["lambda1"]
    shift = np.moveaxis(values.get("slope_shift", np.zeros((*phi.shape, len(mu)))), -1, 0) * (not neutral)
    for _ in range(months):
        yield regime, x
        x = (
            mu[regime]
            + np.einsum("pij,pj->pi", (phi + shift)[regime], x)
            + np.einsum("pij,pj->pi", values["sigma"][regime], random.normal(size=x.shape))
        )
        regime = (random.random((paths, 1)) > np.cumsum(switching, axis=1)[regime, :-1]).sum(axis=1)


def assert_mean(samples, expected):
    assert samples.mean() == pytest.approx(float(expected), abs=4 * samples.std() / np.sqrt(len(samples)))


def test_table_1_2_gives_table_1_4():
    a, b = pricing.log_prices(GAS._instrument, complete(GAS, GAS.published()))
    printed = [
        [1.3743, 1.3948, 1.4142, 1.4326, 1.4502, 1.4670, 1.4831],
        [1.4959, 1.4734, 1.4515, 1.4304, 1.4099, 1.3901, 1.3711],
        [0.3767, 0.3774, 0.3781, 0.3788, 0.3794, 0.3801, 0.3808],
    ]
    np.testing.assert_allclose(np.hstack([a, b]).T, printed, atol=4e-4)


@pytest.mark.parametrize("regime", [0, 1])
@pytest.mark.parametrize(
    "kind", ["futures", *(pytest.param(kind, marks=pytest.mark.end_to_end) for kind in list(CASES)[1:])]
)
def test_prices_and_expected_returns_agree_with_monte_carlo(kind, regime):
    model, values, actual, neutral = CASES[kind]
    values, x = complete(model, values), np.array([0.5, -0.3])[: model.factors]
    a, b = map(np.asarray, pricing.log_prices(model._instrument, values))

    def shortest(switching, neutral):
        states = walk(values, switching, regime, x, len(a), neutral)
        return np.array([values["delta0"][s] + factors @ values["delta1"] for s, factors in states])

    priced = shortest(neutral, True)
    assert_mean(np.exp(-priced.sum(axis=0) if model._bonds else priced[-1]), np.exp(a[-1, regime] + b[-1] @ x))
    *_, (later, factors) = walk(values, actual, regime, x, 2, False)
    excess = a[-2, later] + factors @ b[-2] - a[-1, regime] - b[-1] @ x - model._bonds * priced[0]
    for logs, samples, link in ((True, excess, float), (False, np.exp(excess), np.exp)):
        intercepts, slopes = pricing.expected_returns(model._instrument, values, logs)
        assert_mean(samples, link(intercepts[-1, regime] + slopes[-1, regime] @ x))
    if model._bonds:
        intercepts, slopes = pricing.expected_short_rates(values, len(a))
        assert_mean(shortest(actual, False).sum(axis=0), intercepts[regime] + slopes[regime] @ x)


@pytest.mark.end_to_end
def test_terms_by_date_add_up_and_use_no_later_month():
    sample = BONDS.prepare(zoo.simulate(BONDS, BOND_VALUES, start="2000", end="2002"))
    values, observed = {name: np.array(value) for name, value in BOND_VALUES.items()}, sample.observed.values
    curves = process_of(BONDS, values, BONDS.arrays(sample))
    terms = curves.log_prob_by_date(observed)
    for length in (1, 20, 36):
        assert terms[:length].sum() == pytest.approx(float(curves.log_prob(observed[:length])))
    assert log_density(BONDS.program, (sample,), {}, values)[1]["factors_and_curve"]["fn"].log_prob(
        observed
    ) == pytest.approx(terms.sum())


@pytest.mark.long
def test_prior_prediction_is_of_the_size_of_real_markets():
    draws = jax.jit(Predictive(GAS.program, num_samples=300))(jax.random.key(0))["factors_and_curve"][:, :24, 1]
    low, high = np.quantile(np.diff(draws).std(axis=1), [0.1, 0.8])
    assert 0.01 < low < 0.08 < high < 1
    assert zoo.simulate(zoo.RegimeBonds()).to_pandas().shape == (240, 9)


def test_factor_tests_and_delivery_effects_find_what_was_planted():
    assert factor_tests(np.array([9.0, 4.0, 0.02, 0.015, 0.01, 0.01, 0.008])).idxmax().iloc[1:].tolist() == [2, 2]
    assert factor_tests(np.array([4.0, 2.0, 1.0])).loc[1, "growth_ratio"] == pytest.approx(np.log(7 / 3) / np.log(3))
    random, months = np.random.default_rng(0), (np.arange(30)[:, None] + np.arange(5)) % 12
    season = np.cos(np.arange(12) * np.pi / 6)
    np.testing.assert_allclose(
        delivery_effects(random.normal(size=(30, 1)) + random.normal(size=5) + season[months], months),
        season,
        atol=1e-10,
    )


@pytest.fixture(scope="module")
def market():
    return zoo.simulate(GAS, GAS.published(), start="1995", end="2014-06")


@pytest.fixture(scope="module")
def fit(market):
    return zoo.fit(GAS, market)


@pytest.mark.long
def test_table_1_2_and_its_regimes_are_recovered(market, fit):
    assert fit.converged
    for name, truth in market.truth.items():
        draws = fit.posterior[name]
        assert (abs(draws.mean(("chain", "draw")) - truth) < 3.5 * draws.std(("chain", "draw"))).all(), name
    assert fit.modes()["share"].tolist() == [1]

    values = complete(GAS, GAS.published())
    path, x, y = system(GAS._instrument, values).simulate(jax.random.key(1), np.zeros(1), 234)
    other = fit.sample.observed.copy(data=np.hstack([x, y]))
    refit = type(fit)(GAS, type(fit.sample)(other, fit.sample.constants, ""), fit._groups, fit.run)
    assert (refit.regime_probabilities().mean(("chain", "draw")).argmax("regime") == path).mean() >= 0.95
    assert (refit.regime_paths().values == path + 1).mean() >= 0.95


@pytest.mark.long
def test_results_follow_from_the_draws(fit):
    draws = fit.posterior
    np.testing.assert_allclose(fit.durations().sel(measure="risk-neutral"), 1 / (1 - draws["stay_q"]))
    np.testing.assert_allclose(
        fit.regime_risk_price().sel(regime=2, next_regime=1),
        np.log((1 - draws["stay_p"]) / (1 - draws["stay_q"]))[..., 1],
    )
    np.testing.assert_allclose(fit.switch_returns().sel(regime=1, next_regime=2, maturity=3), draws["gap"][..., 0])
    errors = np.log(fit.fitted_curves().mean(("chain", "draw"))) - fit._quotes
    np.testing.assert_allclose(errors.std("date"), GAS.published()["sigma_e"], rtol=0.15)
    first = {name: value.values[0, 0] for name, value in draws.items()}
    intercepts, slopes = pricing.expected_returns(GAS._instrument, first, logs=False)
    by_month = np.expm1(intercepts[0] + fit._factors * slopes[0].T)
    expected = np.average(by_month, 0, fit.regime_probabilities()[0, 0])
    np.testing.assert_allclose(fit.expected_returns()[0, 0].sel(maturity=4), expected)
    forecast = fit.forecast(2)
    assert forecast["delivery"].values[:, 0].tolist() == ["2014-11", "2014-12"]
    assert float(np.log(forecast[:, :, 0, 3]).std()) == pytest.approx(0.3767 * 0.235, rel=0.2)


@pytest.mark.end_to_end
def test_the_two_stages_recover_table_1_2(market):
    found = zoo.estimate(GAS, market)
    for name, truth in market.truth.items():
        assert (abs(found.parameters[name] - truth) < 3.5 * found.standard_errors[name]).all(), name
    assert found.statistics["df"] == 13
    assert found.statistics["p_value"] > 0.001
    assert found.tables["wald"].loc["delta0[1 - 2]", "t"] < -8


@pytest.mark.long
def test_one_regime_of_bonds():
    model = zoo.RegimeBonds(regimes=1, factors=1, maturities=(1, 6, 24, 60))
    truth = {"mu": 0, "phi": 0.9, "sigma": 0.4, "lambda0": -0.05, "lambda1": -0.05, "level": 0.003, "delta1": 0.001}
    yields = zoo.simulate(model, truth | {"sigma_e": 0.03}, start="2000", end="2009")
    fit = zoo.fit(model, yields)
    assert fit.converged
    assert float(fit.posterior["lambda1"].mean() - fit.posterior["phi"].mean()) == pytest.approx(-0.95, abs=0.002)
    assert np.abs(fit.term_premium(1)).max() < 1e-12
    returns = fit.excess_returns(24)
    surprise = (returns["observed"] - returns["expected"].mean(("chain", "draw"))).values
    assert abs(surprise.mean()) < 0.3 * surprise.std()
    assert np.corrcoef(returns["observed"], returns["fitted"][0, 0])[0, 1] > 0.98
    for name in fit.figures:
        assert_readable(fit.plot(name))


@pytest.fixture(scope="module")
def yields():
    table = zoo.simulate(BONDS, BOND_VALUES | {"delta1": [0.001, -0.001]}, start="2000", end="2004").to_pandas()
    return table.set_axis(["DGS1MO", "3 Mo", "SVENY01", "2Y"], axis=1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table.drop(columns="2Y"), "no quotes with a maturity of 24 months.*It has 1, 3, 12"),
        (lambda table: table.drop(table.index[14]), "gap in 2001-03. 2001-03 has no quotes"),
        (
            lambda table: table.assign(SVENY01=table["SVENY01"].mask(table.index.year == 2002)),
            "lacks the maturity of 12",
        ),
        (lambda table: table / 100, "looks like decimals.*scale=100"),
        (lambda table: table * 100, "looks like basis points"),
        (lambda table: table[:20], "20 months with every maturity"),
        (lambda table: table.assign(**{"2Y": 3.0}), "24 months are constant"),
        (lambda table: table.assign(**{"12M": table["2Y"]}), "SVENY01 and 12M are both 12 months"),
        (lambda table: table.set_axis(list("abcd"), axis=1), "neither Svensson parameters nor columns named"),
    ],
)
def test_bad_yields_are_refused_with_the_cause(yields, damage, message):
    with pytest.raises(zoo.InputError, match=message):
        BONDS.prepare(zoo.read_series(damage(yields)))


def test_decimals_can_be_scaled(yields):
    scaled = zoo.RegimeBonds(**BONDS._settings() | {"scale": 100}).prepare(zoo.read_series(yields / 100))
    xr.testing.assert_allclose(scaled.observed, BONDS.prepare(zoo.read_series(yields)).observed)


@pytest.mark.end_to_end
def test_a_regime_with_almost_no_months_is_named():
    model = zoo.RegimeFutures(regimes=1)
    truth = {"mu": 0, "phi": 0.9, "sigma": 0.2, "lambda0": 0, "lambda1": -0.1, "level": 1.4, "delta1": 0.4}
    quotes = zoo.simulate(model, truth | {"sigma_e": 0.002}, start="2000", end="2004").to_pandas()
    quotes.loc[140:146, "price"] *= np.linspace(1.5, 0.7, 7)
    with pytest.raises(zoo.InputError, match="almost no observations: 1 month of 60"):
        zoo.fit(GAS, zoo.read_futures(quotes), draws=10)


@pytest.mark.end_to_end
def test_tables_2_1_and_2_3(real, run):
    arguments = real / "macro/gsw_parameters.csv", "--start", "1990-01", "--end", "2007-12", "--json"
    found = json.loads(run("estimate", "regime-bonds", *arguments)[1])
    values = {name: np.array(item["value"]) for name, item in found["parameters"].items()}
    assert found["statistics"]["log_likelihood"] == pytest.approx(4487.3, abs=0.05)
    assert found["statistics"]["df"] == 23
    printed = [
        [36, 108, 218, 452, 965, 2101, 2706, 5281, 5951],
        [34, 106, 220, 460, 967, 2079, 2680, 5296, 5983],
        [5, 15, 31, 63, 122, 220, 262, 402, 432],
        [-6, -19, -35, -55, -46, 79, 165, 546, 640],
        [13, 24, 18, -34, -158, -221, -164, 315, 457],
    ]
    np.testing.assert_array_equal(np.round(1e4 * np.hstack([values["A"], values["B"]]).T), printed)
    lambda1 = [[-0.0148, -0.1060, -0.0982], [0.0031, 0.0021, 0.1599], [-0.0015, 0.0008, -0.0141]]
    errors = np.array([[0.0122, 0.0328, 0.1767], [0.0056, 0.0154, 0.0815], [0.0025, 0.0067, 0.0362]])
    assert (abs(values["lambda1"] - lambda1) < 2 * errors).all()


def test_the_gas_panel(real):
    gas = zoo.read_futures(real / "energy/gas_nearby.csv")
    sample = GAS.prepare(gas, start="2007-01", end="2014-06")
    by_position = gas.select(start="2007-01", end="2014-06").month_ends().nearby(9).loc[:, 3:]
    np.testing.assert_allclose(np.exp(sample.observed[:, 1:]), by_position)
    assert factor_tests(sample.constants["eigenvalues"].values).loc[1, "explained"] == pytest.approx(0.985, abs=5e-4)
    with pytest.raises(zoo.InputError, match="maturity of 48 months"):
        zoo.RegimeFutures(maturities=(3, 6, 48)).prepare(gas)
