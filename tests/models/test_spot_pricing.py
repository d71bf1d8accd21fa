import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate

import zoo
from tests.fixed import equations_of
from zoo.derivatives.black import implied_volatility
from zoo.models.spot_volatility.equations import futures_loadings, thesis_parameters
from zoo.models.spot_volatility.options import unit_calls

YIELD = {"kappa_q": 0.7, "yield_q": 0.05, "yield_volatility": 0.3, "theta": 0.6, "yield_gap": -0.1, "mu": 0.0}
YIELD |= equations_of(zoo.StochasticVolatility())
VARIANCE = {"variance_speed": 3.0, "variance_mean": 0.12, "xi": 0.7, "rho": -0.6}
JUMPS = {"jump_rate": 3.0, "jump_mean": -0.03, "jump_sd": 0.08}
FULL = YIELD | VARIANCE | JUMPS | {"yield_exposure": 0.25, "rho_yield": 0.7, "eta_v": -1.0}
calls = jax.jit(unit_calls)


@pytest.mark.parametrize("theta", [0.05, 0.6, 100.0])
def test_futures_solve_the_pricing_equation(theta):
    values, years = FULL | {"theta": theta}, np.array([1 / 365, 0.5, 5.0, 10.0])
    c, alpha, mean, sigma, eta = map(float, thesis_parameters(values).values())
    cross = 0.7 * sigma * 0.25 / np.sqrt(theta)

    def slopes(_, a):
        return [0.03 + c + alpha * mean * a[1], -1 - (alpha + eta - cross) * a[1] + sigma**2 * a[1] ** 2 / 2]

    a0, a2 = integrate.solve_ivp(slopes, (0, 10), [0, 0], "DOP853", years, rtol=1e-13, atol=1e-13).y
    intercept, slope = futures_loadings(values, 0.03, years)
    np.testing.assert_allclose(intercept + slope * 0.02, a0 + a2 * (0.02 + c), atol=1e-9, rtol=0)


@pytest.mark.parametrize("jumps", [False, True])
@pytest.mark.parametrize("days", [1, 7, 43, 365, 1826])
def test_options_equal_quantlibs_heston_and_bates(days, jumps):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 10, 2012)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    heston = flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), 0.09, *VARIANCE.values()
    if jumps:
        engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*heston, *JUMPS.values())), 1e-12, 1_000_000)
    else:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*heston)), 1e-12, 1_000_000)
    strikes, expected = np.array([0.4, 0.8, 0.97, 1.0, 1.05, 1.3, 2.5]), []
    for strike in strikes:
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        expected.append(option.NPV())
    values = YIELD | {"yield_volatility": 1e-7} | VARIANCE | (JUMPS if jumps else {})
    np.testing.assert_allclose(
        calls(values, 0.09, 0.0, np.log(strikes), days / 365, days / 365 + 0.1)[0], expected, atol=1e-8
    )


@pytest.mark.end_to_end
@pytest.mark.parametrize("years", [1 / 365, 0.5, 5.0])
def test_options_equal_monte_carlo_in_the_full_model(years):
    c, alpha, mean, sigma, eta = map(float, thesis_parameters(FULL).values())
    random, count, steps = np.random.default_rng(0), 40_000, max(20, int(120 * years))
    x, delta, variance, step, exposure = (
        np.zeros(count),
        np.full(count, 0.02 + c),
        np.full(count, 0.09),
        years / steps,
        0.25**2 / 0.6,
    )
    for _ in range(steps):
        z, d, v = random.normal(size=(3, count)) * np.sqrt(step), np.maximum(delta, 0), np.maximum(variance, 0)
        own = 0.64 * v + 0.51 * exposure * d
        x += (
            (c - d - (v + exposure * d) / 2) * step
            - 0.6 * np.sqrt(v) * z[0]
            + 0.7 * np.sqrt(exposure * d) * z[1]
            + np.sqrt(own) * z[2]
        )
        variance += (0.36 - 2.0 * v) * step + 0.7 * np.sqrt(v) * z[0]
        delta += (alpha * mean - (alpha + eta) * d) * step + sigma * np.sqrt(d) * z[1]
    jumps = random.poisson(3 * years, count)
    x += -0.03 * jumps + 0.08 * np.sqrt(jumps) * random.normal(size=count) - 3 * years * np.expm1(-0.03 + 0.0032)
    (later, slope), (now, slope_now) = (np.array(futures_loadings(FULL, 0.0, left)) for left in (1.0, 1.0 + years))
    futures = np.exp(x + later + slope * (delta - c) - now - slope_now * 0.02)
    log_strikes = np.array([-2.5, -1, 0, 1, 2.5]) * 0.4 * np.sqrt(years)
    payoffs = np.maximum(np.where(log_strikes < 0, -1, 1) * (futures[:, None] - np.exp(log_strikes)), 0)
    found = calls(FULL, 0.09, 0.02, log_strikes, years, years + 1.0)[0] - np.maximum(1 - np.exp(log_strikes), 0)
    assert (abs(found - payoffs.mean(0)) < 4 * payoffs.std(0) / np.sqrt(count)).all()


def test_derivatives_in_the_strike_and_implied_volatility():
    log_strikes = 0.1 + 1e-4 * np.arange(-1, 2)
    price, first, second = map(np.asarray, calls(FULL, 0.09, 0.02, log_strikes, 0.3, 0.5))
    np.testing.assert_allclose(
        [first[1], second[1]], [(price[2] - price[0]) / 2e-4, np.diff(price, 2)[0] / 1e-8], rtol=1e-5
    )
    expected = [
        ql.blackFormulaImpliedStdDev(ql.Option.Call, np.exp(0.1), 1.0, price[1], 1.0, 0.0, 0.3, 1e-12) / np.sqrt(0.3)
    ]
    np.testing.assert_allclose(implied_volatility(price, log_strikes, 0.3)[1:2], expected, rtol=1e-8)
