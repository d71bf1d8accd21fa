"""The spot models' results against a NumPy simulation of the thesis's own equations, in its own parameters."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, signal, stats

import zoo
from inference.keys import wrap_key
from tests.fixed import continued_sample, fit_at
from zoo.analysis.projection import Projection
from zoo.data.markets import find_market

RATE = 0.03
DT = 1 / 252
OIL = find_market("CL")


def _filtered_means(build, data, key, dates):
    prices, value = build(data)
    means = prices.particles_on(wrap_key(key), value, dates, "terms")[1].means
    return {"variance": means.variance, "convenience_yield": means.net_yield}


@dataclass(frozen=True)
class Thesis:
    """(4.7) with the season of (3.2), and V₀ + V_δ δ of (4.1) if `liu_tang`."""

    mu: float = 0.1
    c: float = 1.0
    alpha: float = 1.5
    delta_bar: float = 1.2
    sigma: float = 0.4
    eta_delta: float = 0.3
    sigma_delta: float = 0.3
    rho_delta: float = 0.7
    beta: float = 4.0
    v_bar: float = 0.09
    xi: float = 0.4
    rho: float = -0.5
    jump_rate: float = 12.0
    jump_mean: float = -0.03
    jump_sd: float = 0.08
    sine: float = 0.04
    cosine: float = -0.06
    sigma_e: float = 0.001
    liu_tang: bool = False
    v_0: float = 0.0
    v_delta: float = 0.0

    @property
    def kappa(self):
        return self.alpha + self.eta_delta - self.rho_delta * self.sigma * self.sigma_delta  # (4.15)

    def model(self, **settings):
        if self.liu_tang:
            return zoo.LiuTang(rate=RATE, **settings)
        parts = {"jumps": self.jump_rate > 0, "seasonal": self.sine != 0, "correlated": self.sigma_delta != 0}
        return zoo.StochasticVolatility(rate=RATE, **parts, **settings)

    def values(self):
        """The sampled parameters, by the manual's table."""
        theta = self.alpha * self.delta_bar / self.kappa
        found = {
            "theta": theta,
            "kappa_q": self.kappa,
            "yield_q": theta - self.c,
            "yield_volatility": self.sigma * np.sqrt(theta),
            "yield_gap": theta * np.log(self.delta_bar / theta),
            "sigma_e": self.sigma_e,
            "mu": self.mu,
        }
        if self.sigma_delta:
            found["yield_exposure"] = self.sigma_delta * np.sqrt(theta)
        if self.liu_tang:
            variance = self.v_0 + self.v_delta * theta
            return found | {"spot_volatility": np.sqrt(variance), "variance_share": 1 - self.v_0 / variance}
        found |= {"variance_speed": self.beta, "variance_mean": self.v_bar, "xi": self.xi, "rho": self.rho}
        if self.sigma_delta:
            found["rho_yield"] = self.rho_delta
        if self.jump_rate:
            found |= {"jump_rate": self.jump_rate, "jump_mean": self.jump_mean, "jump_sd": self.jump_sd}
        if self.sine:
            found["season"] = [self.sine, self.cosine]
        return found

    def season(self, time):
        return self.sine * np.sin(2 * np.pi * time) + self.cosine * np.cos(2 * np.pi * time)

    def log_futures(self, x, delta, time, years):
        """(3.7), with (4.12) solved numerically."""

        def slopes(_, a):
            return [
                RATE + self.c + self.alpha * self.delta_bar * a[1],
                -1 - self.kappa * a[1] + (self.sigma * a[1]) ** 2 / 2,
            ]

        solution = integrate.solve_ivp(slopes, (0, 3), [0, 0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-12).sol
        a0, a2 = solution(np.ravel(years)).reshape(2, *np.shape(years))
        return self.season(time + years) + a0 + x + a2 * delta

    def step(self, random, x, delta, variance, dt=DT, eta_v=None):
        """The next x, δ and V, and the shocks. With `eta_v` the measure is the risk-neutral one of (4.10)."""
        to_yield, to_variance, first, second = random.normal(size=(4, *np.shape(x)))
        level = np.maximum(delta, 0)
        own = self.v_0 + self.v_delta * level if self.liu_tang else np.maximum(variance, 0)
        total = own + self.sigma_delta**2 * level
        diffusion = np.sqrt(own) * (self.rho * to_variance + np.sqrt(1 - self.rho**2) * first)
        diffusion += (
            self.sigma_delta * np.sqrt(level) * (self.rho_delta * to_yield + np.sqrt(1 - self.rho_delta**2) * second)
        )
        jumps = random.poisson(self.jump_rate * dt, np.shape(x))
        jump = jumps * self.jump_mean + np.sqrt(jumps) * self.jump_sd * random.normal(size=np.shape(x))
        growth = self.mu
        yield_drift = self.alpha * (self.delta_bar - delta)
        variance_drift = self.beta * (self.v_bar - variance)
        if eta_v is not None:
            growth = RATE - self.jump_rate * np.expm1(self.jump_mean + self.jump_sd**2 / 2)
            yield_drift -= self.eta_delta * delta
            variance_drift -= eta_v * variance
        shocks = {"spot": diffusion / np.sqrt(total), "yield": to_yield, "variance": to_variance, "jump": jumps > 0}
        return (
            x + (growth + self.c - delta - total / 2) * dt + diffusion * np.sqrt(dt) + jump,
            delta + yield_drift * dt + self.sigma * np.sqrt(level * dt) * to_yield,
            variance + variance_drift * dt + self.xi * np.sqrt(own * dt) * to_variance,
            shocks,
        )


FULL = Thesis()
_NO_EXTRAS = {"jump_rate": 0, "sine": 0, "cosine": 0}
BASIC = Thesis(sigma_delta=0, **_NO_EXTRAS)
LIU_TANG = Thesis(liu_tang=True, rho_delta=1, v_0=0.03, v_delta=0.03, rho=0, **_NO_EXTRAS)
BOTH = pytest.mark.parametrize("thesis", [FULL, LIU_TANG], ids=["full", "liu-tang"])


def time_of_year(dates):
    return (pd.DatetimeIndex(dates).day_of_year.to_numpy() - 1) / 365.25


class History:
    """One simulated path of the states, the spot and the four nearest contracts of crude oil."""

    def __init__(self, thesis, days, seed=0):
        random = np.random.default_rng(seed)
        self.thesis = thesis
        self.dates = pd.DatetimeIndex(np.busday_offset("2010-01-04", np.arange(days), busdaycal=OIL.calendar.trading))
        states = [(np.log(50), thesis.delta_bar, thesis.v_bar)]
        shocks = []
        for _ in range(days - 1):
            *state, shock = thesis.step(random, *states[-1])
            states.append(state)
            shocks.append(shock)
        self.x, self.delta, self.variance = np.array(states).T
        self.shocks = pd.DataFrame(shocks)
        self.time = time_of_year(self.dates)
        dates = self.dates.values.astype("datetime64[D]")[:, None]
        self.delivery = np.column_stack([OIL.nearby(dates[:, 0], place) for place in range(1, 5)])
        self.years = (OIL.expiries(self.delivery.ravel()).reshape(days, 4) - dates).astype(int) / 365.25
        self.exact = thesis.log_futures(self.x[:, None], self.delta[:, None], self.time[:, None], self.years)
        self.quoted = self.exact + thesis.sigma_e * random.normal(size=(days, 4))  # (4.9)
        self.spot = zoo.read_series(pd.DataFrame({"spot": np.exp(self.x + thesis.season(self.time))}, self.dates))

    def futures(self, kept=slice(None)):
        table = {
            "date": self.dates.repeat(4),
            "delivery": self.delivery.ravel().astype(str),
            "price": np.exp(self.quoted).ravel(),
        }
        return zoo.read_futures(pd.DataFrame(table)[kept], "CL")

    def fit(self, days=None, draws=1, spot=True, futures=None, **settings):
        """A fit of the first `days`, all of whose draws are the truth."""
        model = self.thesis.model(**settings)
        end = self.dates[:days][-1]
        sample = model.prepare(futures or self.futures(), spot=self.spot if spot else None, end=end)
        paths = {"convenience_yield": self.delta[:days] - self.thesis.c}
        if not self.thesis.liu_tang:
            paths["variance"] = self.variance[:days]
        return fit_at(model, sample, self.thesis.values() | paths, draws)

    def filtered(self, fit, futures=None, spot=None):
        """The particle filter's states and terms on the dates after a fit's, by (chain, draw, date)."""
        sample = continued_sample(fit, futures or self.futures(), spot=spot)
        projection = Projection(fit.model, fit.sample, sample, fit._values())
        return projection.map(_filtered_means, fit._keys(0)) | {"terms": projection.log_densities(fit._keys(0))}

    def onward(self, day, steps, count, dt=DT, eta_v=None):
        """x and δ on `count` paths, for each step after a day."""
        random = np.random.default_rng(1)
        state = [np.full(count, path[day]) for path in (self.x, self.delta, self.variance)]
        for _ in range(steps):
            *state, _ = self.thesis.step(random, *state, dt, eta_v)
            yield state[:2]


@BOTH
def test_derived_parameters_are_the_thesis_own(thesis):
    posterior = History(thesis, 30).fit().posterior
    for name in ("c", "alpha", "delta_bar", "sigma", "eta_delta"):
        assert posterior[name].item() == pytest.approx(getattr(thesis, name))


@pytest.mark.parametrize("thesis", [BASIC, FULL, LIU_TANG], ids=["basic", "full", "liu-tang"])
def test_the_risk_neutral_yield_is_that_of_a_risk_neutral_simulation(thesis):
    history = History(thesis, 30)
    history.delta[-1] = 2.5
    found = {name: value.item() for name, value in history.fit().posterior.items() if value.size == 1}
    means = [delta.mean() for _, delta in history.onward(-1, 600, 4000, dt=0.01, eta_v=0)]
    long_run = np.mean(means[400:])
    assert found["theta_rn"] == pytest.approx(long_run, abs=0.012)
    assert found["yield_rn"] == pytest.approx(long_run - thesis.c, abs=0.012)
    assert found["yield_gap_rn"] == pytest.approx(thesis.delta_bar - long_run, abs=0.012)
    # The Euler step shrinks the gap by 1 − speed × dt.
    left = (means[49] - long_run) / (2.5 - long_run)
    assert found["kappa_rn"] == pytest.approx((1 - left ** (1 / 50)) / 0.01, abs=0.05)
    assert (abs(found["yield_q"] - found["yield_rn"]) > 0.04) == bool(thesis.sigma_delta)


def test_a_yield_that_does_not_revert_has_no_risk_neutral_mean():
    history = History(replace(LIU_TANG, eta_delta=-1.6, sigma_delta=-0.8), 30)
    means = [delta.mean() for _, delta in history.onward(-1, 300, 500, dt=0.1, eta_v=0)]
    assert means[299] > 2 * means[199] > 4 * means[99]
    fit = history.fit()
    assert fit.posterior["kappa_rn"].item() == pytest.approx(-0.1)
    assert fit.posterior["yield_rn"].item() == np.inf
    assert "no risk-neutral long-run mean is above 99%" in " ".join(map(str, fit._findings()))


@pytest.mark.end_to_end
@pytest.mark.parametrize("spot", [True, pytest.param(False, marks=pytest.mark.long)])
def test_backwardation_is_where_the_curve_falls_from_the_spot(spot):
    history = History(FULL, 500)
    near, now = (FULL.log_futures(history.x, history.delta, history.time, years) for years in (1e-6, 0.0))
    falls = near < now
    np.testing.assert_array_equal(history.fit(spot=spot).backwardation_probability(), falls)
    # A day that the yield alone would get wrong.
    day = 20 + np.flatnonzero((falls != (history.delta - FULL.c > RATE))[20:])[0]
    (said,) = (line for line in map(str, history.fit(day + 1, spot=spot)._findings()) if "fell from the spot" in line)
    assert ("above 99%" if falls[day] else "below 1%") in said


@pytest.mark.parametrize("thesis", [replace(FULL, jump_rate=0), LIU_TANG], ids=["full", "liu-tang"])
@pytest.mark.parametrize("spot", [True, False])
@pytest.mark.end_to_end
def test_residuals_are_the_simulated_shocks(thesis, spot):
    # A variance far above 0.002, where the package bends it to keep it positive and the thesis does not.
    history = History(replace(thesis, sigma_e=1e-7, v_bar=0.5), 120)
    found = history.fit(spot=spot).residual_tests()
    assert len(found) == 3 - thesis.liu_tang
    for name, row in found.iterrows():
        shocks = history.shocks[name]
        expected = stats.kstest(shocks, "norm").pvalue, stats.skew(shocks), stats.kurtosis(shocks, fisher=False)
        np.testing.assert_allclose(row, expected, atol=0.01)


def test_jump_probabilities_are_the_frequencies_of_simulated_jumps():
    history = History(replace(FULL, jump_rate=25, jump_sd=0.04), 4000)
    fit = history.fit()
    chance = fit.jump_probability().values.ravel()
    for low, high in ((0, 0.05), (0.05, 0.2), (0.2, 0.8), (0.8, 1)):
        chosen = (low < chance) & (chance <= high)
        assert chosen.sum() > 50
        sd = np.sqrt((chance * (1 - chance))[chosen].sum())
        assert abs((history.shocks["jump"] - chance)[chosen].sum()) < 3.5 * sd
    assert fit.residual_tests().loc["spot", "kurtosis"] == pytest.approx(3, abs=0.3)


@BOTH
@pytest.mark.end_to_end
def test_futures_errors_are_those_around_the_pricing_equation(thesis):
    history = History(thesis, 120)
    errors = np.exp(history.quoted) - np.exp(history.exact)
    np.testing.assert_allclose(history.fit().futures_errors(), [np.sqrt((errors**2).mean()), abs(errors).mean()], 1e-6)


@pytest.mark.parametrize(
    ("thesis", "spot"),
    [
        (FULL, False),
        (LIU_TANG, True),
        *(pytest.param(*case, marks=pytest.mark.long) for case in [(FULL, True), (LIU_TANG, False)]),
    ],
)
@pytest.mark.end_to_end
def test_forecasts_and_risk_are_those_of_simulated_paths(thesis, spot):
    # A steep curve, so that a roll would show. One comes at the first step, and one later.
    history = History(replace(thesis, delta_bar=2.2, sigma_e=1e-4), 80)
    day = 33
    steps = 25
    assert history.years[day, 0] == 0
    fit = history.fit(day + 1, 2000, spot)
    position = np.zeros(50_000)
    before = history.exact[day] + position[:, None]
    for date, (x, delta) in enumerate(history.onward(day, steps, len(position)), day + 1):
        curve = history.thesis.log_futures(x[:, None], delta[:, None], history.time[date], history.years[date])
        position += curve[:, 0] - before[:, int(history.years[date - 1, 0] == 0)]
        before = curve
    if spot:
        curve = np.column_stack([x + thesis.season(history.time[date]), curve])
        position = curve[:, 0] - history.x[day] - thesis.season(history.time[day])
    forecast = fit.forecast(steps)[0, :, -1]
    assert forecast["date"] == history.dates[date]
    assert forecast["delivery"].values.tolist() == ["spot"] * spot + history.delivery[date].astype(str).tolist()
    found = np.log(forecast.values)
    for ours, theirs in zip([*found.T, *np.diff(found).T], [*curve.T, *np.diff(curve).T], strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4
    leg = "spot" if spot else 1
    risk = fit.risk({"long": {leg: 1}, "short": {leg: -1}}, steps=steps, level=0.9)
    for side, losses in (("long", -position), ("short", position)):
        threshold = np.quantile(losses, 0.9)
        expected = threshold, losses[losses > threshold].mean()
        np.testing.assert_allclose(risk.loc[side, ["value_at_risk", "expected_shortfall"]], expected, atol=0.012)


def bootstrap_filter(history, first, spot, count=200_000):
    """Terms and filtered means after a known state, from the joint normal density of all of a day's prices."""
    thesis = history.thesis
    random = np.random.default_rng(2)
    delta = np.full(count, history.delta[first])
    variance = np.full(count, history.variance[first])
    for day in range(first + 1, len(history.dates)):
        if spot:
            prices = np.r_[history.x[day] + thesis.season(history.time[day]), history.quoted[day]]
            years = np.r_[0, history.years[day]]
            x = history.x[day - 1]
        else:
            prices = history.quoted[day]
            years = history.years[day]
            held = int(history.years[day - 1, 0] == 0)
            basis = thesis.log_futures(0, delta, history.time[day - 1], history.years[day - 1, held])
            x = history.quoted[day - 1, held] - basis
        own = thesis.v_0 + thesis.v_delta * delta if thesis.liu_tang else variance
        to_yield, to_variance = random.normal(size=(2, count))
        shared = (
            thesis.sigma_delta * thesis.rho_delta * np.sqrt(delta) * to_yield + thesis.rho * np.sqrt(own) * to_variance
        )
        mean = (
            x + (thesis.mu + thesis.c - delta - (own + thesis.sigma_delta**2 * delta) / 2) * DT + shared * np.sqrt(DT)
        )
        rest = ((1 - thesis.rho**2) * own + (1 - thesis.rho_delta**2) * thesis.sigma_delta**2 * delta) * DT
        delta = delta + thesis.alpha * (thesis.delta_bar - delta) * DT + thesis.sigma * np.sqrt(delta * DT) * to_yield
        variance = variance + thesis.beta * (thesis.v_bar - variance) * DT + thesis.xi * np.sqrt(own * DT) * to_variance
        implied = prices - thesis.log_futures(0, delta[:, None], history.time[day], years)
        chance = -np.expm1(-thesis.jump_rate * DT)
        weights = (1 - chance) * stats.norm.pdf(implied[:, 0], mean, np.sqrt(rest))
        weights += chance * stats.norm.pdf(implied[:, 0], mean + thesis.jump_mean, np.sqrt(rest + thesis.jump_sd**2))
        weights *= stats.norm.pdf(implied[:, 1:], implied[:, :1], thesis.sigma_e).prod(axis=1)
        chosen = random.choice(count, count, p=weights / weights.sum())
        delta = delta[chosen]
        variance = variance[chosen]
        yield np.log(weights.mean()), delta.mean() - thesis.c, variance.mean()


@pytest.mark.parametrize("thesis", [BASIC, FULL, LIU_TANG], ids=["basic", "full", "liu-tang"])
@pytest.mark.parametrize("spot", [True, False])
@pytest.mark.end_to_end
def test_the_filter_equals_a_bootstrap_filter(thesis, spot):
    history = History(replace(thesis, sigma_e=0.004), 40)
    history.quoted[:, 0] = history.exact[:, 0]
    fit = history.fit(30, 20, spot)
    filtered = history.filtered(fit, spot=history.spot if spot else None)
    found = {name: value.mean((0, 1)) for name, value in filtered.items()}
    terms, net_yield, variance = np.array(list(bootstrap_filter(history, 29, spot, 50_000))).T
    np.testing.assert_allclose(found["terms"], terms, atol=0.08)
    np.testing.assert_allclose(found["convenience_yield"], net_yield, atol=0.002)
    if not thesis.liu_tang:
        np.testing.assert_allclose(found["variance"], variance, atol=0.002)


def simulated_options(history, strikes, eta_v, kind=1, days=180, count=40_000):
    """Discounted payoffs on a futures price of 50, whose contract runs 90 days longer than the option."""
    thesis = history.thesis
    years = days / 365.25
    *_, (x, delta) = history.onward(-1, 45, count, years / 45, eta_v)
    now = thesis.log_futures(history.x[-1], history.delta[-1], 0, years + 90 / 365.25)
    futures = 50 * np.exp(thesis.log_futures(x, delta, years, 90 / 365.25) - now)
    return np.exp(-RATE * years) * np.maximum(kind * (futures[:, None] - strikes), 0)


@pytest.mark.parametrize(
    ("thesis", "eta_v"),
    [(FULL, 2.0), (FULL, -5.0), (LIU_TANG, 0.0), (replace(LIU_TANG, eta_delta=-1.6, sigma_delta=-0.5), 0.0)],
    ids=["full", "exploding-variance", "liu-tang", "exploding-yield"],
)
@pytest.mark.end_to_end
def test_option_prices_are_mean_simulated_payoffs(thesis, eta_v):
    history = History(thesis, 30)
    strikes = np.array([35.0, 50.0, 65.0])
    for kind, sign in (("call", 1), ("put", -1)):
        found = history.fit().options(strikes, futures_price=50, days=180, futures_days=270, kind=kind, eta_v=eta_v)
        payoffs = simulated_options(history, strikes, eta_v, sign)
        assert (abs(found["price"].values.ravel() - payoffs.mean(0)) < 4 * stats.sem(payoffs)).all()


@pytest.mark.end_to_end
def test_vega_and_the_variance_risk_premium_agree_with_simulated_prices():
    history = History(replace(FULL, jump_rate=0), 30)
    fit = history.fit(draws=200)
    contract = {"futures_price": 50, "days": 180, "futures_days": 270}
    strikes = np.array([35.0, 42.0, 48.0, 52.0, 60.0, 70.0])
    sign = np.where(strikes < 50, -1, 1)
    prices = simulated_options(history, strikes, -2.0, sign).mean(0)
    quotes = pd.DataFrame({"type": np.where(sign < 0, "put", "call"), "strike": strikes, "price": prices})
    assert float(fit.option_premia(quotes, american=False, **contract)["eta_v"].median()) == pytest.approx(-2, abs=0.3)
    vega = fit.options(strikes, **contract, draws=1)["vega"].values.ravel()
    volatility = np.sqrt(history.variance[-1])
    bumped = []
    for bump in (-0.01, 0.01):
        history.variance[-1] = (volatility + bump) ** 2
        bumped.append(simulated_options(history, strikes, 0.0, sign).mean(0))
    np.testing.assert_allclose(vega, (bumped[1] - bumped[0]) / 0.02, rtol=0.06)


def test_gewekes_scores_are_standard_normal_until_a_chain_drifts():
    fit = History(BASIC, 30).fit(draws=4000)
    names = list(BASIC.values())
    posterior = fit.posterior[names].isel(chain=[0] * 40).assign_coords(chain=np.arange(40))
    noise = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(len(names), 40, 4100)))[..., 100:]
    noise[0, :, :400] += 1
    paths = fit.posterior[["variance", "convenience_yield"]].isel(chain=0, drop=True)
    fit._groups["posterior"] = posterior.copy(data=dict(zip(names, noise, strict=True))).assign(paths)
    found = fit.geweke()
    assert found.drop(names[0]).values.std() == pytest.approx(1, abs=0.12)
    # An AR(1)'s mean has the variance 1 / (n (1 − φ)²).
    assert found.loc[names[0]].mean() == pytest.approx(0.3 / np.sqrt(1 / 400 + 1 / 2000), rel=0.12)
