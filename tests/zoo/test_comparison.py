import json
import re
import shutil

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy import signal, special, stats

import zoo
from tests.fixed import fit_at
from zoo.comparison import future
from zoo.reporting.tables import as_csv, as_latex
from zoo.storage.packing import pack

ATTACK = "<script>alert(1)</script>"
AR1 = zoo.IndexForecast(indirect=False)


@pytest.fixture(scope="module")
def index():
    return zoo.simulate(AR1, {"phi": [0.6], "scale": [0.04]}, start="2000", end="2009")


@pytest.fixture(scope="module")
def fits(index):
    walk = zoo.IndexForecast(indirect=False, priors={"phi": dist.Normal(0.0, 0.01)})
    return {ATTACK: zoo.fit(AR1, index, draws=1000), "=walk": zoo.fit(walk, index, draws=1000)}


@pytest.fixture(scope="module")
def comparison(fits):
    return zoo.compare(fits, holdout=0.8, evidence=True)


def exact(index, spread=0.3):
    """By quadrature, since the errors are Student t: the log evidence of each number of dates, and φ's last moments."""
    changes = np.diff(np.log(index.to_pandas().to_numpy()[22:, 0]))
    z, log_scale = np.meshgrid(np.linspace(-5, 5, 301), np.log(0.05) + np.linspace(-5, 5, 201))
    log_prior = stats.norm.logpdf(z) + stats.norm.logpdf(log_scale, np.log(0.05))
    squares = np.cumsum((changes[1:] - spread * z[..., None] * changes[:-1]) ** 2, axis=-1)
    count, psi = np.arange(1, 97), 5 * np.exp(2 * log_scale)[..., None]
    terms = special.gammaln((7 + count) / 2) - special.gammaln(3.5) - count / 2 * np.log(np.pi)
    joint = terms + 3.5 * np.log(psi) - (7 + count) / 2 * np.log(psi + squares)
    joint += (log_prior - special.logsumexp(log_prior))[..., None]
    weights = special.softmax(joint[..., -1])
    mean = (weights * spread * z).sum()
    return special.logsumexp(joint, axis=(0, 1)), mean, (weights * (spread * z - mean) ** 2).sum() ** 0.5


@pytest.mark.end_to_end
def test_leave_future_out_and_the_evidence_equal_exact_refitting(index, comparison):
    for name, spread in ((ATTACK, 0.3), ("=walk", 0.01)):
        evidence, found = exact(index, spread)[0], comparison.tables["evidence"].loc[name]
        expected = np.diff(evidence)[-77:]
        np.testing.assert_allclose(comparison.scores[name], expected, atol=0.15)
        assert comparison.scores[name].sum() == pytest.approx(expected.sum(), abs=0.5)
        assert found["log_evidence"] == pytest.approx(evidence[-1], abs=4 * found["error"])
    assert comparison.tables["ranking"].index[0] == ATTACK
    assert comparison.tables["ranking"]["refits"].sum() > 0
    assert "clearly worse" in comparison.findings[1]


@pytest.mark.end_to_end
def test_prior_sensitivity_is_the_derivative_in_the_priors_power(index, fits):
    _, mean, sd = exact(index)
    _, tighter, narrower = exact(index, 0.3 / 1.01**0.5)
    found = fits[ATTACK].prior_sensitivity().loc["phi[index]"]
    assert found["mean_shift"] == pytest.approx((tighter - mean) / sd / 0.01, rel=0.15)
    assert found["sd_change"] == pytest.approx((narrower / sd - 1) / 0.01, abs=0.08)
    assert fits["=walk"].prior_sensitivity().loc["phi[index]", "sd_change"] == pytest.approx(-0.5, abs=0.2)


@pytest.mark.end_to_end
def test_equal_models_cannot_be_told_apart(index, fits):
    found = zoo.compare([fits[ATTACK], zoo.fit(AR1, index, seed=1)])
    assert "cannot tell the two apart" in found.findings[1]


@pytest.fixture
def ranked(index, monkeypatch):
    """The comparison of two models whose scores on the held-out dates differ by the given gaps."""
    sample = AR1.prepare(index)
    fit = fit_at(AR1, sample, {"phi": [0.6], "scale": [0.04], "correlation": 0.1}, draws=8)
    monkeypatch.setattr(type(fit), "converged", True)
    monkeypatch.setattr("zoo.comparison.posteriors.shared", lambda fits: {})
    monkeypatch.setattr("zoo.comparison.ranking.stacking_weights", lambda scores: np.full(2, 0.5))

    def ranked(gaps):
        scores = {"a": gaps, "b": np.zeros(len(gaps))}
        monkeypatch.setattr(future, "packed_scores", lambda name, *request: pack([scores[name], 0, 0]))
        return zoo.compare({"a": fit, "b": fit}, holdout=len(gaps) / len(sample.dates))

    return ranked


@pytest.mark.parametrize(
    ("dates", "persistence"),
    [
        (20, 0.92),
        pytest.param(75, 0.92, marks=pytest.mark.end_to_end),
        pytest.param(75, 0.0, marks=pytest.mark.end_to_end),
    ],
)
def test_equally_good_models_are_seldom_told_apart_however_their_gaps_persist(ranked, dates, persistence):
    shocks = np.random.default_rng(0).normal(size=(100, 200 + dates))
    found = [ranked(gaps) for gaps in signal.lfilter([1], [1, -persistence], shocks)[:, 200:]]
    lags = np.abs(np.subtract.outer(np.arange(dates), np.arange(dates)))
    true_se = np.sqrt((persistence**lags).sum() / (1 - persistence**2))
    assert sum("clearly worse" in each.findings[1] for each in found) <= stats.binom.ppf(0.99, 100, 0.05)
    assert 2 / 3 < np.median([each.tables["ranking"]["se"].max() for each in found]) / true_se < 3 / 2


def test_a_steady_gap_is_clear_and_the_figure_shows_the_verdicts_margin(ranked):
    found = ranked(np.random.default_rng(0).normal(1, 1, 60))
    behind = found.tables["ranking"].loc["b"]
    (low, _), (high, _) = found.plot("ranking").axes[0].collections[1].get_segments()[0]
    assert "clearly worse" in found.findings[1]
    assert (low, high) == pytest.approx(behind["difference"] + np.array([-1, 1]) * behind["margin"])
    assert "cannot tell" in ranked(np.zeros(60)).findings[1]


@pytest.mark.end_to_end
def test_other_observations_are_never_ranked(index, fits, oil_fit):
    early = zoo.fit(AR1, index, end="2006")
    scaled = zoo.fit(AR1, zoo.read_series(2 * index.to_pandas()))
    for other, cause in (
        (early, "the dates differ"),
        (scaled, "96 values differ"),
        (oil_fit, "one scores log_price by series"),
    ):
        with pytest.raises(zoo.InputError, match=f"cannot be ranked by likelihood, because {cause}"):
            zoo.compare({"a": fits[ATTACK], "b": other})
    found, gap = zoo.compare({"a": fits[ATTACK], "b": early}, rank=False), zoo.difference(fits[ATTACK], early, "phi")
    a, b = fits[ATTACK].posterior["phi"], early.posterior["phi"]
    assert list(found.tables) == ["differences"]
    assert found.tables["differences"].loc[("phi[index]", "b − a"), "median"] == pytest.approx(
        float(b.mean() - a.mean()), abs=0.01
    )
    assert float(gap.var()) == pytest.approx(float(a.var() + b.var()), rel=0.15)


def test_backtests_are_compared_on_the_forecasts_that_they_share(index):
    whole, some = (
        zoo.backtest(AR1, index, horizon=3),
        zoo.backtest(zoo.IndexForecast(method="ar"), index, origins=["2007-01", "2008-06"]),
    )
    table = zoo.compare({"a": whole, "b": some}).tables["forecasts"]
    errors = whole.scores["error"].sel(forecast="direct", horizon=3, origin=["2007-01-01", "2008-06-01"])
    assert table.index.unique("horizon").tolist() == [1, 2, 3]
    assert table.loc[(3, "a, direct"), "rmsfe"] == pytest.approx(float((errors**2).mean() ** 0.5))
    with pytest.raises(zoo.InputError, match="share no forecast"):
        zoo.compare([some, zoo.backtest(AR1, index, origins=["2006-01"])])


def test_users_text_stays_text_in_exports():
    table = pd.DataFrame({"x": [-1.5]}, pd.Index([r"=1+\input{a}&50%"], name="model"))
    assert as_csv(table) == "model,x\n'=1+\\input{a}&50%,-1.5\n"
    assert r"=1+\textbackslash input\{a\}\&50\% & -1.5 \\" in as_latex(table)


@pytest.mark.end_to_end
def test_the_command_line(run, fits, tmp_path):
    for name, fit in zip("ab", fits.values(), strict=True):
        fit.save(tmp_path / f"{name}.nc")
    status, output, _ = run("compare", tmp_path / "b.nc", tmp_path / "a.nc", "--json")
    assert (status, json.loads(output)["ranking"][0]["model"]) == (0, "a")
    assert run("compare", tmp_path / "a.nc")[0] == 2


@pytest.mark.end_to_end
def test_a_browser_opens_the_report_offline_and_shows_names_as_text(comparison, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no chromium on PATH")
    path, trouble = zoo.report(comparison, tmp_path / "report.html", tables=tmp_path / "tables"), []
    assert path.stat().st_size < 5e6
    assert pd.read_csv(tmp_path / "tables/ranking.csv")["model"].tolist() == [ATTACK, "'=walk"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(viewport={"width": 375, "height": 700})
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda item: trouble.append(item))
        page.on(
            "request", lambda request: request.url.startswith(("data:", path.as_uri())) or trouble.append(request.url)
        )
        page.goto(path.as_uri())
        assert page.locator("h3").first.inner_text() == ATTACK
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        page.emulate_media(media="print")
        lines = """cells => cells.map(cell => {
            const text = document.createRange();
            text.selectNodeContents(cell);
            return text.getClientRects().length;
        })"""
        assert set(page.locator("td", has_text=re.compile(r"^\d+\.\d+$")).evaluate_all(lines)) == {1}
    assert not trouble


@pytest.mark.long
@pytest.mark.parametrize("kind", ["regimes", "rank"])
def test_the_true_model_wins_or_ties_with_one_that_nests_it(kind):
    if kind == "regimes":
        models = [zoo.RegimeFutures(regimes=count) for count in (2, 1)]
        data = zoo.simulate(models[0], models[0].published(), end="2014")
    else:
        models = [zoo.Cointegration(rank=rank, factors=0, seasonal=False) for rank in (1, 0, 2)]
        truth = {
            "beta": np.array([[2], [-1], [-2]]) / 3,
            "alpha": [[-0.4], [0.1], [0.2]],
            "noise": np.eye(3),
            "drift": 0,
        }
        data = zoo.simulate(models[0], truth)
    fits = {str(k): zoo.fit(model, data) for k, model in enumerate(models)}
    found = zoo.compare(fits, holdout=0.4, evidence=True)
    ranking = found.tables["ranking"]
    assert ranking.loc["0", "elpd"] > ranking.loc["1", "elpd"]
    assert ranking.loc["0", "difference"] >= -max(2, 2 * ranking.loc["0", "se"])
    assert found.tables["evidence"].index[0] == "0"
