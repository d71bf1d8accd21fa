"""Schwartz's three factors, against the stochastic differential equations (1.5) themselves."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import integrate, linalg

import zoo
from tests.fixed import fit_at
from zoo.data.series import long_form
from zoo.models.schwartz import program

# The rate is far more volatile than real ones, so that its terms matter.
SIGMA = np.array([[0.35, 0, 0], [0.2, 0.2, 0], [0.03, -0.02, 0.04]])
VALUES = {"kappa": 1.3, "yield_q": 0.06, "rate_speed": 0.25, "rate_mean": 0.05, "sigma": SIGMA}
VALUES |= {"mu": 0.08, "eta": -0.1, "eta_rate": 0.004, "sigma_e": 0.004, "sigma_y": 0.001}
SLOPES = np.array([[0, -1, 1], [0, -1.3, 0], [0, 0, -0.25]])
NEUTRAL = np.array([-(0.35**2) / 2, 1.3 * 0.06, 0.25 * 0.05])
STATE = np.array([4.0, 0.1, 0.03])
MODEL = zoo.Schwartz(contracts=4)


def log_futures(values, years):
    intercept, slopes = program.futures_loadings(values, np.asarray(years))
    return intercept + slopes @ STATE


@pytest.fixture(scope="module")
def market():
    return zoo.simulate(MODEL, VALUES, start="2010-01", end="2010-06")


def test_futures_solve_the_pricing_equation_and_bonds_are_quantlibs():
    def derivative(years, loadings):
        slopes = loadings[1:]
        return [slopes @ NEUTRAL + (slopes @ SIGMA) @ (slopes @ SIGMA) / 2, *(slopes @ SLOPES)]

    years = np.array([0.01, 1, 10])
    solved = integrate.solve_ivp(derivative, (0, 10), [0, 1, 0, 0], t_eval=years, rtol=1e-11, atol=1e-13).y
    np.testing.assert_allclose(log_futures(VALUES, years), solved[0] + STATE @ solved[1:], atol=1e-9)
    vasicek = ql.Vasicek(0.03, 0.25, 0.05, np.linalg.norm(SIGMA[2]), 0.0)
    intercept, slope = program.yield_loadings(VALUES, years)
    expected = [vasicek.discountBond(0, one, 0.03) for one in years]
    np.testing.assert_allclose(np.exp(-years * (intercept + slope * 0.03)), expected, rtol=1e-10)


@pytest.mark.end_to_end
def test_prices_are_expectations_in_a_simulation():
    random = np.random.default_rng(0)
    states = np.tile(STATE, (100_000, 1))
    interest = np.zeros(len(states))
    for _ in range(200):
        interest += states[:, 2] / 100
        states += (NEUTRAL + states @ SLOPES.T) / 100 + random.normal(size=states.shape) @ SIGMA.T / 10
    intercept, slope = program.yield_loadings(VALUES, np.array(2.0))
    pairs = (states[:, 0], log_futures(VALUES, 2.0)), (-interest, -2 * (intercept + slope * STATE[2]))
    for logs, log_price in pairs:
        assert np.exp(logs - log_price).mean() == pytest.approx(1, abs=4 * logs.std() / np.sqrt(len(logs)))


def test_with_a_constant_rate_it_is_gibson_and_schwartzs_model():
    values = VALUES | {"sigma": SIGMA * [[1], [1], [0]], "rate_mean": STATE[2]}
    years = np.array([0.5, 3.0])
    kappa, variance, covariance = 1.3, 0.08, 0.07
    fall = 1 - np.exp(-kappa * years)
    expected = (
        STATE[0] - STATE[1] * fall / kappa + (0.03 - 0.06 + variance / (2 * kappa**2) - covariance / kappa) * years
    )
    expected += variance * (1 - np.exp(-2 * kappa * years)) / (4 * kappa**3)
    expected += (0.06 * kappa + covariance - variance / kappa) * fall / kappa**2
    np.testing.assert_allclose(log_futures(values, years), expected, atol=1e-12)


def test_the_transition_is_the_matrix_exponentials(market):
    panel = MODEL.arrays(MODEL.prepare(market).at([0, 1, 100]))
    system = program.state_space(VALUES, panel)
    drift = NEUTRAL + np.array([0.08, -0.1, 0.004])
    for date in (1, 2):
        moved, covariance = integrate.quad_vec(
            lambda years: np.stack([growth := linalg.expm(SLOPES * years), growth @ SIGMA @ SIGMA.T @ growth.T]),
            0,
            panel.elapsed[date],
        )[0]
        np.testing.assert_allclose(system.transition[date], linalg.expm(SLOPES * panel.elapsed[date]), atol=1e-12)
        np.testing.assert_allclose(system.drift[date], moved @ drift, atol=1e-12)
        np.testing.assert_allclose(system.transition_covariance[date], covariance, atol=1e-12)


@pytest.mark.end_to_end
def test_the_states_follow_the_shortest_yield_and_the_curve(market):
    fit = fit_at(MODEL, MODEL.prepare(market), VALUES, 20)
    states = fit.states().mean(("chain", "draw"))
    intercept, slope = program.yield_loadings(VALUES, np.array(0.25))
    np.testing.assert_allclose(
        100 * (intercept + slope * states["rate"].values), market.yields.to_pandas()["3"], atol=2e-3
    )
    np.testing.assert_allclose(states["spot"], market.nearby()[1], rtol=0.1)
    assert float(fit.pricing_errors().std()) == pytest.approx(0.004, rel=0.3)


def series(table):
    return zoo.Series(long_form(table), "rates.csv")


@pytest.mark.parametrize("model", [MODEL, zoo.Yan(), zoo.LiuTang(stochastic_rate=True)], ids=repr)
def test_each_fault_in_the_yields_is_named(model, market):
    futures = zoo.Futures(market.to_pandas(), "oil.csv")
    table = market.yields.to_pandas().abs() + 1
    for yields, message in [
        (None, "needs bond yields"),
        (table, "must be series from zoo.read_series"),
        (series(table / 100), "rates.csv.*looks like decimals.*yield_scale=100"),
        (series(table * 100), "looks like basis points"),
        (series(table.shift(400, "D")), "rates.csv and oil.csv have no dates in common: the yields run from 2011"),
        (series(table.drop(columns="24")), "no yields of 24 months"),
    ]:
        with pytest.raises(zoo.InputError, match=message):
            model.prepare(futures, yields=yields)
    sample = model.prepare(futures, yields=series(table.drop(pd.Timestamp("2010-03-01"))))
    assert "Left out 1 date without every yield: 2010-03-01." in sample.notes
    np.testing.assert_allclose(sample.observed[0, :4], table.iloc[0] / 100)


def test_settings_that_contradict_the_yields_are_refused(market):
    with pytest.raises(zoo.InputError, match="only with stochastic_rate=True"):
        zoo.LiuTang().prepare(market, yields=market.yields)
    with pytest.raises(zoo.InputError, match="leave rate out"):
        zoo.Yan(rate=0.03)
    with pytest.raises(zoo.InputError, match="tenors must rise"):
        zoo.Schwartz(tenors=(12, 3))
