import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpyro.infer import Predictive
from scipy import stats
from statsmodels.tsa.vector_ar.vecm import VECM, coint_johansen

import zoo
from tests.fixed import fit_at
from tests.small import made_up
from zoo.models.cointegration.persistence import half_lives

BETA = np.array([[1.0], [-2.0], [0.5]]) / np.sqrt(5.25)
TRUTH = {
    "beta": BETA,
    "alpha": -0.3 * BETA,
    "noise": np.array([[1, 0.3, 0], [0.3, 1, 0.2], [0, 0.2, 1.0]]),
    "drift": 0.0,
}
FACTORS = {"loadings": np.array([[0.3, 0], [0.1, 0.3], [0, 0.2]]), "transition": np.diag([0.7, 0.2])}
MODEL = zoo.Cointegration()


@pytest.fixture(scope="module")
def market():
    return zoo.simulate(MODEL, TRUTH | FACTORS, start="2010-01-11", end="2010-12-28")


@pytest.fixture(scope="module")
def fit(market):
    return zoo.fit(MODEL, market)


@pytest.fixture(scope="module")
def soy(real):
    return zoo.read_futures([real / f"agriculture/soybean{part}.csv" for part in ("", "_oil", "_meal")])


@pytest.mark.long
def test_the_space_and_the_rank_are_recovered(fit):
    assert fit.converged
    assert zoo.space_distance(fit.space()["beta"], BETA) < 0.15
    assert (
        abs(fit.posterior["pi"].mean(("chain", "draw")) + 0.3 * BETA @ BETA.T)
        < 3.5 * fit.posterior["pi"].std(("chain", "draw"))
    ).all()
    np.testing.assert_allclose(
        fit.posterior["alpha"].values @ fit.posterior["beta"].values.mT, fit.posterior["pi"], atol=1e-12
    )
    assert fit.rank_probabilities(600, alpha_scales=())["probability"].idxmax() == 1


@pytest.mark.long
def test_a_stationary_prior_gives_the_reverting_part_of_the_posterior():
    walks = np.random.default_rng(0).normal(size=(60, 2)).cumsum(axis=0)
    prices = zoo.read_series(pd.DataFrame(100 + walks, pd.bdate_range("2010-01-01", periods=60), ["a", "b"]))
    settings = {"rank": 2, "factors": 0, "seasonal": False}
    whole = zoo.fit(zoo.Cointegration(**settings), prices, draws=2000).posterior["spread_radius"].values
    fit = zoo.fit(zoo.Cointegration(**settings, stationary=True), prices, draws=2000)
    kept = fit.posterior["spread_radius"].values
    assert fit.run["sampler"] == "Gibbs"
    assert np.mean(whole >= 1) > 0.05
    assert kept.max() < 1
    assert stats.ks_2samp(whole[whole < 1][::4], kept.ravel()[::4]).pvalue > 0.001
    assert fit._prior_draws(100, 0)["spread_radius"].max() < 1
    ranks = fit.rank_probabilities(600, alpha_scales=[0.1])
    assert ranks["probability"].sum() == pytest.approx(1)
    # A narrow prior costs a needless spread less.
    assert ranks["alpha_scale=0.1"][0] < ranks["probability"][0]


@pytest.mark.long
def test_results_survive_saving_and_every_figure_draws(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = zoo.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.forecast(3), fit.forecast(3))
    assert zoo.report(loaded, tmp_path / "report.html").read_text().count("<img") == 5 + 3
    step = fit.forecast(3)[:, :, 0] - fit.sample.observed[-1].values
    np.testing.assert_allclose(step.std(("chain", "draw")), 1.1, rtol=0.2)
    assert fit.trend().shape[2:] == fit.residuals().shape == (251, 3)


def test_likelihood_equals_the_papers_dense_gaussian():
    model = zoo.Cointegration(lags=2, seasonal=False)
    values = (
        TRUTH
        | FACTORS
        | {"drift": np.array([[0.1], [0], [-0.2]]), "gamma": np.random.default_rng(0).normal(0, 0.1, (2, 3, 3))}
    )
    prices = made_up(model, "2010-01", "2010-02")
    sample, y = model.prepare(prices), prices.to_pandas().values
    changes = np.diff(y, axis=0)
    surprises = changes[2:] - (y[2:-1] - y[0]) @ (values["alpha"] @ BETA.T).T - values["drift"].T
    surprises -= changes[1:-1] @ values["gamma"][0].T + changes[:-2] @ values["gamma"][1].T
    eye = np.eye(len(surprises))
    spread = np.kron(eye, values["loadings"]) @ np.linalg.inv(
        np.eye(2 * len(eye)) - np.kron(np.eye(len(eye), k=-1), values["transition"])
    )
    expected = stats.multivariate_normal(cov=np.kron(eye, values["noise"]) + spread @ spread.T).logpdf(
        surprises.ravel()
    )

    @jax.jit
    def ours(data):
        law = model._trace(values, data).sites["price"]["fn"]
        return (
            law.log_prob(data.prices),
            law.log_prob_by_date(data.prices).sum(),
            law._levels(surprises, y[:3], np.arange(len(surprises))),
        )

    *totals, levels = ours(model.arrays(sample))
    np.testing.assert_allclose(totals, expected, rtol=1e-6)
    np.testing.assert_allclose(levels, y[3:])
    generate = Predictive(model.program, num_samples=2)
    assert jax.eval_shape(lambda key: generate(key, sample, observe=False), jax.random.key(0))["price"].shape == (
        2,
        len(eye),
        3,
    )


@pytest.mark.long
def test_gibbs_and_nuts_agree_in_any_units(market):
    """A short sample with a centred prior and a lag, where the prior and its Jacobians matter."""
    prices = market.to_pandas().iloc[:100, :2]
    settings = {"factors": 1, "lags": 1, "seasonal": False, "dispersion": 0.3}
    units = np.array([1000.0, 0.1])
    gibbs = zoo.fit(zoo.Cointegration(**settings, centre=(1, -2)), zoo.read_series(prices), draws=2000)
    model = zoo.Cointegration(**settings, centre=(1 / units[0], -2 / units[1]))
    nuts = zoo.fit(model, zoo.read_series(prices * units), draws=1000, sampler="nuts")
    factors = {
        "pi": units[:, None] / units,
        "gamma": units[:, None] / units,
        "noise": np.outer(units, units),
        "spread_radius": 1,
        "factor_radius": 1,
    }
    for name, factor in factors.items():
        ours, theirs = gibbs.posterior[name].values, nuts.posterior[name].values / factor
        ess = [result.summary().filter(regex=rf"^{name}\b", axis=0)["ess_bulk"].min() for result in (gibbs, nuts)]
        assert (
            abs(ours.mean((0, 1)) - theirs.mean((0, 1))) < 4 * ours.std((0, 1)) * np.sqrt(1 / ess[0] + 1 / ess[1])
        ).all(), name


@pytest.mark.long
@pytest.mark.parametrize("rank", [0, 2, 3])
def test_other_ranks(market, rank):
    result = zoo.fit(zoo.Cointegration(rank=rank, factors=0, seasonal=False), market)
    assert result.converged
    assert np.linalg.matrix_rank(result.posterior["pi"][0, 0].values, tol=1e-10) == rank
    assert "<img" in result._repr_html_()


def test_johansen_equals_statsmodels(market):
    prices = market.to_pandas().values
    found = zoo.estimate(zoo.Cointegration(rank=2, lags=2, seasonal=False), market)
    oracle, tests = VECM(prices, k_ar_diff=2, coint_rank=2, deterministic="co").fit(), coint_johansen(prices, 0, 2)
    pairs = [
        (found.parameters["beta"], oracle.beta),
        (found.parameters["alpha"], oracle.alpha),
        (found.standard_errors["alpha"], oracle.stderr_alpha),
        (found.standard_errors["beta"], oracle.stderr_beta),
        (np.hstack(found.parameters["gamma"].values), oracle.gamma),
        (found.statistics["log_likelihood"], oracle.llf),
        (found.statistics["trace"], tests.lr1),
        (found.statistics["max_eigenvalue"], tests.lr2),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.end_to_end
def test_half_life_of_an_autoregression_and_of_a_simulated_path():
    def one(values):
        return half_lives({name: np.asarray(value)[None] for name, value in values.items()})[0, 0]

    assert one(TRUTH) == pytest.approx(np.log(0.5) / np.log(0.7))
    assert one(TRUTH | {"alpha": 0.01 * BETA}) == np.inf
    values = TRUTH | {
        "loadings": 3 * FACTORS["loadings"],
        "transition": np.diag([0.9, 0.5]),
        "gamma": 0.2 * np.eye(3)[None],
    }
    spread = (
        zoo.simulate(zoo.Cointegration(lags=1, seasonal=False), values, start="1900", end="2050").to_pandas()
        @ BETA[:, 0]
    )
    lag = one(values)
    assert np.interp(lag, range(30), [spread.autocorr(k) for k in range(30)]) == pytest.approx(0.5, abs=0.03)


def test_distances():
    angle = 0.3
    first, second = [2, 0, 0], [np.cos(angle), np.sin(angle), 0]
    assert zoo.space_distance(first, second) == pytest.approx(np.sin(angle))
    assert zoo.space_distance(first, second, "frobenius") == pytest.approx(np.sqrt(2) * np.sin(angle))
    assert zoo.space_distance(np.eye(3, 2), second) == pytest.approx(0)
    assert zoo.space_threshold() == pytest.approx(np.sqrt(1 - 0.99**2), abs=0.005)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda p: p.iloc[:, :1], {}, "two or more"),
        (lambda p: p.assign(flat=3.0), {}, "flat is constant"),
        (lambda p: p.assign(twin=2 * p["series 1"]), {}, "series 1, twin are duplicates"),
        (lambda p: pd.concat([p.iloc[:100, :1], p.iloc[100:, 1:]]), {}, "no dates in common.*series 1 2010-01-11"),
        (lambda p: p[:12], {}, "too short"),
        (lambda p: p, {"rank": 4}, "rank=4 is impossible"),
        (lambda p: p, {"hierarchy": True, "factors": 3}, "fewer factors than the 3 series"),
        (lambda p: p, {"hierarchy": True, "factors": 0}, "needs factors of 1 or more"),
        (lambda p: p, {"rank": -1}, "rank must be"),
        (lambda p: p, {"centre": (1, 2)}, "centre has 2 entries"),
        (lambda p: p, {"roll": "open_interest"}, "Did you mean 'open-interest'"),
        (lambda p: p, {"sampler": "nuts"}, "Leave it out, or give zoo.fit sampler="),
    ],
)
def test_bad_input(market, change, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(zoo.Cointegration(**settings), zoo.read_series(change(market.to_pandas())))


def test_dates_that_one_market_lacks_are_reported(market):
    prices = market.to_pandas()
    prices.loc["2010-03-03", "series 2"] = np.nan
    assert MODEL.prepare(zoo.read_series(prices)).notes[:1] == ("Left out 1 date that series 2 lacks: 2010-03-03.",)


def test_the_table_by_year_drops_the_hierarchy_with_the_factors(market, monkeypatch):
    values = TRUTH | FACTORS | {"noise_scale": 1.0, "loading_variance": 0.1, "transition_variance": 0.5}
    fitted = []

    def at_the_truth(model, data, start, end, seed):
        fitted.append(model)
        return fit_at(model, model.prepare(data, start=start, end=end), values)

    monkeypatch.setattr("zoo.models.cointegration.studies.fit", at_the_truth)
    monkeypatch.setattr(zoo.Fit, "converged", True)
    model = zoo.Cointegration(hierarchy=True)
    table = zoo.cointegration_by_year(model, market, [2010], reference=BETA)
    assert fitted == [model, zoo.Cointegration(factors=0)]
    assert table.loc[2010, ["to_no_factors", "to_reference"]].max() < 1e-8


@pytest.mark.long
def test_the_crush_is_close_to_table_5(soy):
    table = zoo.cointegration_by_year(
        zoo.Cointegration(roll="open-interest"), soy, [2007, 2008, 2009], reference=(1, -11, -2.2)
    )
    assert table["converged"].all()
    for year, printed in {2007: (1, -12.15, -2.00), 2008: (1, -11.10, -2.14), 2009: (1, -12.92, -2.03)}.items():
        assert zoo.space_distance(table.loc[year, ["S", "BO", "SM"]], printed) < 0.08


@pytest.mark.long
def test_lutkepohls_e6_gives_bvartools_posterior(real):
    result = zoo.fit(
        zoo.Cointegration(factors=0, lags=3, shrinkage=1e-4),
        zoo.read_series(real / "macro/lutkepohl_e6.csv"),
        draws=2000,
    )
    pi = result.posterior["pi"]
    assert (
        abs(pi.mean(("chain", "draw")) - [[-0.106, 0.382], [0.145, -0.556]]) < 0.25 * pi.std(("chain", "draw"))
    ).all()
    assert str(result.forecast(2)["date"].values[-1])[:10] == "1999-04-01"
