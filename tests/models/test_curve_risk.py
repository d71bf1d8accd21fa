"""CurveRisk against a plain loop over named contracts, its own simulations, and SciPy's quadrature."""

import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, stats

import zoo
from benchmarks.risk_errors import allowed, gaps_between_seeds
from tests.fixed import fit_at
from tests.small import made_up
from zoo.models.curve_risk.positions import Exposure, OneDay
from zoo.risk.predictive import Pooled

MODEL = zoo.CurveRisk(contracts=4)
SHARED = {
    "reaction": np.array([0.1, 0.06]),
    "memory": np.array([0.85, 0.9]),
    "slow_reaction": np.array([0.02, 0.01]),
    "sharing": np.array([0.5, 0.3, 0.2]),
    "learning": 0.04,
    "forgetting": 0.02,
    "roughness_reaction": 0.2,
    "roughness_memory": 0.9,
    "far_excess_df": 4.0,
    "excess_df": 5.0,
    "skew": -0.2,
    "coupling": 0.2,
}
OWN = {
    "first_volatility": np.array([1.3, 0.8]),
    "scale": np.array([0.002, 0.015]),
    "weekend": np.array([0.1, 0.2]),
    "season": 0.3 * np.cos(np.arange(12) * np.pi / 6),
    "leverage": 0.4,
    "far_correlation": 0.3,
    "smooth_share": 0.9,
    "neighbour_correlation": 0.7,
    "novelty": 0.5,
    "maturity_effect": -0.6,
    "expiry_effect": 1.0,
}
VALUES = SHARED | OWN
VIOLENT = VALUES | {"scale": np.array([0.2, 0.2])}
"""Every ceiling binds."""


@pytest.fixture(scope="module")
def prices():
    return zoo.simulate(MODEL, VALUES, start="2010-01", end="2010-04")


def naive_log_densities(quotes, v):
    """docs/models/curve-risk.md, with the state in pandas objects that are labelled by delivery."""
    log_prices = np.log(quotes.pivot(index="date", columns="delivery", values="price"))
    expiry = quotes.groupby("delivery")["expiry"].first()
    kind = np.array([0, 0, 0, 1])
    load = np.array([v["far_correlation"]] * 3 + [1.0])
    along = v["smooth_share"] * v["neighbour_correlation"] ** np.abs(np.subtract.outer(range(3), range(3)))
    target = np.outer(load, load)
    target[:3, :3] += (1 - load[0] ** 2) * (along + (1 - v["smooth_share"]) * np.eye(3))
    fast, slow, q, rough, names = np.zeros(4), np.log(v["first_volatility"])[kind], target, 0.0, None
    for (before, bought), (date, sold) in zip(log_prices.iterrows(), log_prices[1:].iterrows(), strict=False):
        held = bought.dropna().index
        if names is not None and held[0] != names[0]:
            fast, slow, q = fast[[1, 2, 2, 3]], slow[[1, 2, 2, 3]], q[np.ix_([1, 2, 2, 3], [1, 2, 2, 3])]
            q = q + np.diag([0, 0, v["novelty"], 0])
        names = held
        returns = (sold - bought)[held].to_numpy()
        days = np.maximum((expiry[held] - date).dt.days.to_numpy(), 0)
        of_spread = v["maturity_effect"] * np.log((days + 30) / 180) + v["expiry_effect"] * np.exp(-days / 4)
        scale = v["scale"][kind] * (date - before).days ** v["weekend"][kind]
        sd = scale * np.exp((1 - kind) * (of_spread + v["season"][held.month - 1]) + fast + slow)
        surprises = np.r_[-np.diff(returns), returns[-1]] / sd
        seen = ~np.isnan(surprises)
        sd = np.minimum(sd, 0.08 / np.sqrt(np.diag(q)))
        sd[:3] *= min(1, 0.12 / (seen * sd * np.sqrt(np.diag(q)))[:3].sum())
        slope = np.exp(np.maximum(np.abs(returns) - 0.3, 0) / 0.1)
        moves = np.where(slope > 1, np.sign(returns) * (0.3 + 0.1 * (slope - 1)), returns)
        z = np.r_[-np.diff(moves), moves[-1]] / sd
        own, shocks = q[np.ix_(seen, seen)], z[seen]
        main = np.array([kind, 1 - kind])[:, seen]
        smooth = own @ main.T @ np.linalg.solve(main @ own @ main.T, main @ own)
        whole = smooth + np.exp(rough) * (own - smooth)
        slopes = whole[:-1, -1] / whole[-1, -1]
        rest = (whole[:-1, :-1] - np.outer(slopes, whole[-1, :-1])) * (1 - v["coupling"] + v["coupling"] * z[-1] ** 2)
        df = 2 + v["excess_df"]
        others = stats.multivariate_t(slopes * z[-1], rest * (df - 2) / df, df).logpdf(shocks[:-1])
        lead = SkewStudent().loglikelihood([2 + v["far_excess_df"], v["skew"]], z[-1:], np.ones(1))
        yield lead + others - np.log(sd[seen] / slope[seen]).sum()

        wiggles = shocks - smooth @ np.linalg.solve(own, shocks)
        size = wiggles @ np.linalg.solve(own, wiggles) / (seen.sum() - 2) / np.exp(rough)
        rough = v["roughness_memory"] * rough + np.log(1 + v["roughness_reaction"] * (4 * size / (3 + size) - 1))
        z = np.nan_to_num(surprises)
        g = np.where(seen, (np.abs(z) - v["leverage"] * kind * z) / 0.75, 1.0)
        neighbours = np.array([g[1], (g[0] + g[2]) / 2, g[1]])
        surprise = np.r_[v["sharing"] @ [g[:3], neighbours, np.full(3, g[:3].mean())], g[3]] - 1
        fast = v["memory"][kind] * fast + np.log(1 + v["reaction"][kind] * surprise)
        slow = 0.9975 * slow + np.log(1 + v["slow_reaction"][kind] * surprise)
        products = np.outer(z, z) * 34 / (33 + np.mean(z**2)) + np.diag(~seen)
        q = (1 - v["forgetting"]) * ((1 - v["learning"]) * q + v["learning"] * products) + v["forgetting"] * target


def crashed(prices, date):
    """The first two contracts fall by three fifths on that date, the others by a third, and none recovers."""
    quotes = prices.to_pandas()
    is_near = quotes["delivery"].isin(quotes.loc[quotes["date"] == date, "delivery"].iloc[:2])
    quotes["price"] *= np.where(quotes["date"] < date, 1, np.where(is_near, 0.4, 0.67))
    return prices._with(quotes)


@pytest.mark.parametrize("values", [VALUES, VIOLENT], ids=["ordinary", "violent"])
def test_the_likelihood_is_that_of_the_equations(prices, values):
    if values is VIOLENT:
        prices = crashed(prices, "2010-02-01")
    fit = fit_at(MODEL, MODEL.prepare(prices), values)
    assert fit.sample.observed.isnull().sum() == 4  # The front contract, after each expiry.
    expected = list(naive_log_densities(prices.to_pandas(), values))
    np.testing.assert_allclose(fit.log_likelihood()[0, 0], expected, atol=1e-8)


@pytest.mark.end_to_end
def test_the_headline_volatility_is_the_forecast_from_the_last_close(prices):
    prices = crashed(prices, "2010-02-01")
    fit, longer = (fit_at(MODEL, MODEL.prepare(prices, end=end), VALUES) for end in ("2010-02-01", "2010-02-02"))
    before, after = 100 * longer.volatility().sel(series="CL 1").values[0, 0, -2:]
    assert after > 2 * before
    headline = fit._findings()[0]
    assert headline.label == "Annual volatility of CL 1 on 2010-02-01"
    np.testing.assert_allclose(headline.draws, after)
    quotes = prices.to_pandas()
    without_front = prices._with(quotes.drop(quotes.index[quotes["date"] == "2010-02-01"][0]))
    fit = fit_at(MODEL, MODEL.prepare(without_front, end="2010-02-01"), VALUES)
    assert fit._findings()[0].label == "Annual volatility of CL 2 on 2010-02-01"


@pytest.mark.end_to_end
def test_at_the_bounds_a_contract_simulates_as_it_scores_and_a_spread_scores_no_less_risk(prices):
    fit = fit_at(MODEL, MODEL.prepare(prices, end="2010-02-01"), VIOLENT, 500)
    book = {"short": {1: -3}, "far": {4: 1}, "spread": {1: 1, 2: -1}, "wide": {1: 1, 4: -1}}
    scores = fit.backtest_risk(prices, book, end="2010-02-02").scores.query("forecast == 'model'")
    table = fit.risk(book)[: len(book)]
    assert table["value_at_risk"]["short"] > 3 * 0.3
    gaps = (scores["value_at_risk"].values - table["value_at_risk"]) / table["value_at_risk_error"]
    assert (gaps[["short", "far"]].abs() < 4).all()
    # A spread's compression is approximate in the scores.
    assert (gaps[["spread", "wide"]] > -4).all()


@pytest.mark.end_to_end
def test_after_a_crash_money_differs_between_seeds_by_its_stated_error(prices):
    fit = fit_at(MODEL, MODEL.prepare(crashed(prices, "2010-02-01"), end="2010-02-01"), VALUES, 500)
    table, gaps = gaps_between_seeds(fit, {"long": {1: 2}, "short": {2: -1}}, 3, steps=20, hedge=3)
    assert gaps.max() < allowed(len(gaps))
    assert (table["expected_shortfall_error"] < 0.1 * table["expected_shortfall"]).all()


@pytest.mark.long
def test_a_short_lot_of_gas_in_november_2018(real):
    """From 2007 to 2025 the most that the second contract rose in ten days was 48%."""
    gas = zoo.read_futures(real / "energy/gas_nearby.csv")
    fit = zoo.fit(zoo.CurveRisk(), gas, start="2018-01", end="2018-11-20")
    table, gaps = gaps_between_seeds(fit, {2: -1}, 6, steps=10)
    assert gaps.max() < allowed(len(gaps))
    assert 0.48 * 45_000 < table["value_at_risk"]["total"] < table["expected_shortfall"]["total"] < 1.5 * 45_000


@pytest.mark.end_to_end
@pytest.mark.parametrize(("to_lead", "rest"), [(1.0, 0.0), (1.0, 0.03), (-0.7, 1.0), (0.0, 1.0)])
def test_the_quadrature_holds_far_into_the_tails(to_lead, rest):
    outcomes = np.array([[-25.0, -2.5, 0.3, 8.0]])
    exposure = Exposure(*(np.full((1, 1, 1, 4), part) for part in (to_lead, rest, 100.0)))
    log_density, below = Pooled(
        OneDay(exposure, *np.reshape([5.0, -0.2, 4.0, 0.2], (4, 1, 1))), np.zeros((1, 1, 1, 4))
    ).at(outcomes)

    def lead(z):
        return np.exp(SkewStudent().loglikelihood([5.0, -0.2], np.array([z]), np.ones(1)))

    def mixed(function, outcome):
        def integrand(z):
            return lead(z) * function(outcome, 4.0, to_lead * z, rest * np.sqrt((0.8 + 0.2 * z**2) / 2))

        return integrate.quad(integrand, -300, 300, points=[0, outcome / (to_lead or 1)], limit=200, epsrel=1e-5)[0]

    for index, outcome in enumerate(outcomes[0]):
        density = mixed(stats.t.pdf, outcome) if rest else lead(outcome)
        chance = mixed(stats.t.cdf, outcome) if rest else SkewStudent().cdf(outcome, [5.0, -0.2])
        assert log_density[0, index] == pytest.approx(np.log(density), abs=0.01)
        assert below[0, index] == pytest.approx(chance, rel=0.01, abs=1e-6)


def two_markets(prices):
    """The second has its own moves, a day without prices, a ragged far end, and a contract that misses a day."""
    first = prices.to_pandas()
    second = zoo.simulate(MODEL, VALUES, start="2010-01", end="2010-04", seed=1).to_pandas().assign(market="XX")
    day, place = second["date"].rank(method="dense"), second.groupby("date").cumcount()
    kept = (day != 10) & ~((place == 3) & day.between(20, 30)) & ~((place == 1) & (day == 40))
    return prices._with(pd.concat([first, second[kept]]))


@pytest.mark.end_to_end
def test_two_ragged_markets_use_every_return_and_simulate_as_they_score(prices):
    data = two_markets(prices)
    sample = MODEL.prepare(data, end="2010-03")
    assert "Left out 1 date that a market lacks: 2010-01-15." in sample.notes
    assert (MODEL.arrays(sample).schedule.seen.sum(axis=1) == sample.observed.notnull().sum("series")).all()
    fit = fit_at(MODEL, sample, VALUES | {"market_cholesky": [[1, 0], [0.8, 0.6]]}, 500)
    book = {"crack": {"CL2": 1, "XX2": -1}, "fly": {"XX1": 1, "XX2": -2, "XX3": 1}}
    scores = fit.backtest_risk(data, book, level=0.9).scores.query("forecast == 'model'").head(2)
    np.testing.assert_allclose(fit.risk(book, level=0.9)["value_at_risk"][:2], scores["value_at_risk"], rtol=0.05)
    forecast = fit.forecast(30)
    assert np.isfinite(forecast).all()
    assert list(forecast["market"].values) == ["CL"] * 4 + ["XX"] * 4
    with pytest.raises(zoo.InputError, match="must say which market 2 is in"):
        fit.risk({2: 1})


def test_what_is_no_daily_curve_is_refused(prices):
    quotes = prices.to_pandas()
    with pytest.raises(zoo.InputError, match="one contract of CL a day"):
        MODEL.prepare(prices._with(quotes.groupby("date").head(1)))
    with pytest.raises(zoo.InputError, match="typically 7 days apart"):
        MODEL.prepare(made_up(zoo.LatentCurve(weekly=True), "2010", "2010"))
