"""The spot models of chapter 1, against their own stochastic differential equations: (1.7), (1.8) and (1.9)."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from numpyro.infer.util import log_density
from scipy import integrate, special, stats

import zoo
from tests.fixed import equations_of, fit_at
from zoo.models.spot_volatility import filters, short_rate
from zoo.models.spot_volatility.distribution import Prices
from zoo.models.spot_volatility.equations import futures_loadings, thesis_parameters
from zoo.models.spot_volatility.options import unit_calls
from zoo.models.spot_volatility.paths import VariancePath, YieldPath
from zoo.models.spot_volatility.pseudo_observations import known_terms, pseudo_observations
from zoo.models.spot_volatility.twisting import twist_of

# The rate is far more volatile than real ones, so that its terms matter.
RATE = {"rate_speed": 0.3, "rate_mean": 0.08, "rate_volatility": 0.2, "eta_rate": 0.1, "sigma_y": 0.001}
YIELD = {"kappa_q": 1.2, "yield_q": 0.03, "yield_volatility": 0.3, "yield_gap": 0.02, "sigma_e": 0.01, "mu": 0.05}
SPOT = {"theta": 0.8, "yield_exposure": 0.2, "spot_volatility": 0.25, "variance_share": 0.4}
LIU_TANG = YIELD | SPOT | RATE | {"rate_exposure": 0.5, "rate_variance": 0.6}
VARIANCE = {"variance_speed": 3.0, "variance_mean": 0.08, "xi": 0.4, "rho": -0.5}
JUMPS = {"jump_rate": 3.0, "jump_mean": -0.04, "jump_sd": 0.08}
SECOND = {"yield_exposure": 0.25, "rho_yield": 0.7}
YAN = YIELD | VARIANCE | JUMPS | SECOND | RATE | {"variance_jump": 0.1}
PATHS = 100_000


def with_equations(values):
    """Those of the model that has these parameters."""
    return values | equations_of(
        zoo.Yan() if "theta" not in values else zoo.StochasticVolatility() if "xi" in values else zoo.LiuTang()
    )


def log_futures(values, years, rate=0.05, net_yield=0.1):
    intercept, slope = futures_loadings(with_equations(values), rate, years)
    return intercept + slope * net_yield


def assert_mean(samples, expected):
    assert samples.mean() == pytest.approx(float(expected), abs=4 * samples.std() / np.sqrt(len(samples)))


@pytest.mark.parametrize("speed", [0.05, 0.3, 2.0])
def test_the_rates_loadings_solve_their_equations(speed):
    values = LIU_TANG | {"rate_speed": speed}
    years = np.array([0.01, 1.0, 5.0])

    def derivative(years, loadings):
        slope = loadings[1]
        return [speed * 0.08 * slope, 1 - (speed - 0.5 * 0.2) * slope + 0.2**2 * slope**2 / 2]

    solved = integrate.solve_ivp(derivative, (0, 5), [0, 0], t_eval=years, rtol=1e-12, atol=1e-14).y
    np.testing.assert_allclose(short_rate.carry_loadings(values, years), solved, rtol=1e-8, atol=1e-12)


def test_bonds_are_quantlibs():
    years = np.array([0.25, 3.0, 30.0])
    intercept, slope = short_rate.yield_loadings(RATE, years)
    model = ql.CoxIngersollRoss(0.05, 0.08, 0.3, 0.2)
    expected = [model.discountBond(0, one, 0.05) for one in years]
    np.testing.assert_allclose(np.exp(-years * (intercept + 0.05 * slope)), expected, rtol=1e-10)


def next_rate(rate, shock, step):
    return np.maximum(rate + 0.3 * (0.08 - rate) * step + 0.2 * np.sqrt(rate * step) * shock, 0)


def test_liu_and_tangs_futures_price_is_the_expected_spot():
    thesis = {name: float(value) for name, value in thesis_parameters(LIU_TANG).items()}
    random = np.random.default_rng(0)
    step = 0.01
    x, delta, rate = (np.full(PATHS, start) for start in (0.0, 0.1 + thesis["c"], 0.05))
    for _ in range(200):
        shocks = random.normal(size=(3, PATHS))
        own = 0.25**2 * (0.6 + 0.4 * delta / 0.8) + 0.6 * rate
        sds = np.sqrt(step * np.stack([0.2**2 * delta / 0.8, 0.5**2 * rate, own]))
        x += (rate + thesis["c"] - delta) * step + (sds * shocks - sds**2 / 2).sum(0)
        pull = thesis["alpha"] * thesis["delta_bar"] - (thesis["alpha"] + thesis["eta_delta"]) * delta
        delta = np.maximum(delta + pull * step + thesis["sigma"] * np.sqrt(delta * step) * shocks[0], 0)
        rate = next_rate(rate, shocks[1], step)
    assert_mean(np.exp(x), np.exp(log_futures(LIU_TANG, 2.0)))


@pytest.mark.end_to_end
def test_yans_futures_and_options_are_expectations():
    random = np.random.default_rng(0)
    step = 0.002
    x, net_yield, rate, variance, interest = (np.full(PATHS, start) for start in (0.0, 0.1, 0.05, 0.06, 0.0))
    mean_yield = 0.03 - 0.7 * 0.25 * 0.3 / 1.2
    for _ in range(250):
        shocks = random.normal(size=(6, PATHS))
        jumped = random.random(PATHS) < 3 * step
        compensator = 3 * np.expm1(-0.04 + 0.08**2 / 2)
        x += (-net_yield - compensator - (0.25**2 + variance) / 2) * step + jumped * (0.08 * shocks[4] - 0.04)
        x += np.sqrt(step) * (0.25 * shocks[0] + np.sqrt(variance) * shocks[1])
        interest += rate * step
        net_yield += 1.2 * (mean_yield - net_yield) * step + 0.3 * np.sqrt(step) * (
            0.7 * shocks[0] + 0.51**0.5 * shocks[2]
        )
        shock = -0.5 * shocks[1] + 0.75**0.5 * shocks[3]
        variance += 3 * (0.08 - variance) * step + 0.4 * np.sqrt(variance * step) * shock
        variance = np.maximum(variance, 0) + jumped * random.exponential(0.1, PATHS)
        rate = next_rate(rate, shocks[5], step)
    assert_mean(np.exp(x + interest + log_futures(YAN, 1.0, rate, net_yield)), np.exp(log_futures(YAN, 1.5)))
    # Options hold the rate where it is.
    growth = np.exp(x + log_futures(YAN, 1.0, 0.0, net_yield))
    growth /= growth.mean()
    strikes = np.array([0.7, 1.0, 1.4])
    calls = unit_calls(YAN, 0.06, 0.1, np.log(strikes), 0.5, 1.5)[0]
    for strike, call in zip(strikes, calls, strict=True):
        assert_mean(np.maximum(growth - strike, 0), call)


def spot_part(values, panel, rate):
    """The log density of the paths and the prices, without that of any yields."""
    total = Prices(values, panel, rate).log_prob(panel.quotes)
    total += YieldPath(values, panel.step).log_prob(values["convenience_yield"])
    if "variance" in values:
        total += VariancePath(values, panel.step).log_prob(values["variance"])
    return total if panel.yields is None else total - short_rate.yield_terms(values, panel.yields, panel.step).sum()


@pytest.mark.end_to_end
def test_each_model_becomes_its_simpler_relative():
    model = zoo.StochasticVolatility(contracts=3, jumps=True, correlated=True)
    market = zoo.simulate(model, YIELD | VARIANCE | JUMPS | SECOND | {"theta": 2.0}, start="2010-01", end="2010-02")
    panel = model.arrays(model.prepare(market))
    net_yield, variance = ({name: market.truth[name]} for name in ("convenience_yield", "variance"))
    still = {"rate_mean": 0.04, "rate_volatility": 1e-4, "eta_rate": 0.0, "mu": 0.01}
    with_yields = panel._replace(yields=short_rate.Yields(np.full((len(panel.maturity), 2), 0.04), np.array([0.25, 1])))
    gaussian = YIELD | VARIANCE | JUMPS | SECOND | net_yield | variance
    pairs = [
        (LIU_TANG | {"rate_exposure": 0.0, "rate_variance": 0.0} | net_yield, YIELD | SPOT | net_yield),
        (YAN | {"variance_jump": 1e-6} | net_yield | variance, gaussian | {"theta": 1e5}),
    ]

    def density(values, *arguments):
        return float(jax.jit(spot_part)(with_equations(values), *arguments))

    for richer, simpler in pairs:
        assert density(richer | still, with_yields, 0.0) == pytest.approx(density(simpler, panel, 0.04), abs=2e-3)
    plain = gaussian | {"theta": 2.0}
    referred = panel._replace(reference=4.0)
    assert density(plain | {"reversion": 0.0}, referred, 0.0) == pytest.approx(density(plain, panel, 0.0))


FILTERED = {
    "yan": (zoo.Yan(contracts=3), YAN | {"jump_rate": 60.0, "sigma_e": 0.3}),
    "liu-tang": (zoo.LiuTang(contracts=3, stochastic_rate=True), LIU_TANG | {"sigma_e": 0.3}),
    "reverting": (
        zoo.StochasticVolatility(contracts=3, reverting=True),
        YIELD | VARIANCE | {"theta": 2.0, "reversion": 40.0, "sigma_e": 0.3},
    ),
}


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("name", "spot"),
    [
        ("yan", True),
        pytest.param("liu-tang", False, marks=pytest.mark.long),
        pytest.param("reverting", True, marks=pytest.mark.long),
    ],
)
def test_the_filter_integrates_the_programs_paths_out(name, spot):
    """Beside plain importance sampling from the paths' own priors."""
    model, values = FILTERED[name]
    # Futures that the model takes as vague, so that paths from their priors have a chance.
    market = zoo.simulate(model, values | {"sigma_e": 1e-3}, start="2010-01", end="2010-02")
    values = with_equations(values)
    inputs = {} if spot else {"yields": market.yields}
    sample = model.prepare(market if spot else zoo.Futures(market.to_pandas(), "futures"), **inputs).at(slice(10, 16))
    panel = model.arrays(sample)

    def log_weight(key):
        paths = {"convenience_yield": YieldPath(values, panel.step).sample(key)}
        if "xi" in values:
            paths["variance"] = VariancePath(values, panel.step).sample(jax.random.fold_in(key, 7))
        site = log_density(model.program, (panel,), {}, values | paths)[1]["log_price"]
        return site["fn"].log_prob(site["value"])

    def estimate(key):
        seen = pseudo_observations(values, panel, 0.0)
        particles = filters.particle_model(values, seen, twist=twist_of(values, seen, panel))
        return known_terms(seen).sum() + filters.run(key, particles, seen, panel, 100, "likelihood").log_likelihood

    found = []
    for function, count in ((log_weight, 400_000), (estimate, 2000)):
        logs = np.asarray(jax.jit(jax.vmap(function))(jax.random.split(jax.random.key(count), count)))
        mean = special.logsumexp(logs) - np.log(count)
        found.append((mean, np.exp(logs - mean).std() / np.sqrt(count)))
    (exact, error), (ours, own_error) = found
    assert error < 0.02
    assert ours == pytest.approx(exact, abs=4 * np.hypot(error, own_error))


@pytest.mark.end_to_end
def test_yans_simulated_prices_jump_with_their_variance_and_leave_normal_shocks():
    model = zoo.Yan(contracts=3)
    values = YAN | {"jump_rate": 20.0, "variance_jump": 0.05, "variance_speed": 10.0, "mu": 1.0}
    market = zoo.simulate(model, values, start="2000", end="2019", seed=1)  # The shocks are drawn with seed 0.
    fit = fit_at(model, model.prepare(market), market.truth)
    assert float(fit.jump_probability().mean()) == pytest.approx(-np.expm1(-20 / 252), rel=0.12)
    for shocks in (fit._shocks[name].ravel() for name in ("spot", "yield", "variance")):
        assert stats.kstest(shocks, "norm").pvalue > 0.002
    returns = np.diff(np.log(market.spot.to_pandas()["spot"]))
    soared = np.diff(market.truth["variance"]) > 0.06
    assert_mean(returns[soared], -0.04)
    rate = fit.short_rate().values.ravel()
    drift = (0.3 * (0.08 - rate[:-1]) + 0.1 * rate[:-1]) / 252
    usual = rate[:-1] > 0.005
    shocks = (np.diff(rate) - drift)[usual] / (0.2 * np.sqrt(rate[:-1][usual] / 252))
    assert stats.kstest(shocks, "norm").pvalue > 0.002


@pytest.mark.end_to_end
def test_a_reverting_spot_is_pulled_at_its_speed():
    model, values = FILTERED["reverting"]
    spot = np.log(zoo.simulate(model, values, start="2000", end="2009").spot.to_pandas()["spot"].to_numpy())
    found = stats.linregress(spot[:-1], np.diff(spot))
    assert found.slope == pytest.approx(-40 / 252, abs=4 * found.stderr)
