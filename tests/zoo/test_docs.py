"""The guides' Python runs as written, and gives what they say. These programs are the promise to users."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import zoo
from tests.figures import shows
from zoo import registration

ROOT = Path(__file__).parents[2]
whole_fits = pytest.mark.end_to_end
beside_the_shared_oil = pytest.mark.xdist_group("oil")


@pytest.fixture
def guide(tmp_path, monkeypatch):
    """Runs a page's blocks, and gives their variables. `without` marks blocks to leave out, among alternatives."""
    monkeypatch.setattr(registration, "_REGISTERED", {})
    monkeypatch.chdir(tmp_path)

    def run(page, without=None):
        blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
        names = {}
        exec(compile("\n".join(block for block in blocks if not without or without not in block), page, "exec"), names)
        return SimpleNamespace(**names)

    return run


def test_every_page_with_python_is_run():
    pages = [path for path in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")) if "```python" in path.read_text()]
    tests = Path(__file__).read_text()
    assert len(pages) > 10
    assert not [path.name for path in pages if f'guide("{path.relative_to(ROOT).as_posix()}"' not in tests]


def test_books(guide):
    book = guide("docs/books.md").book
    assert (dict(book), book.lots) == ({"winter": {"NGH20": 10, "NGJ20": -10}}, True)


def test_data(guide):
    copper = guide("docs/data.md").copper
    assert list(copper.markets) == ["HG"]
    assert copper.nearby(2).drop_duplicates().values.tolist() == [[3.8, 3.9]]


def test_markets(guide):
    expiries = guide("docs/markets.md").canola.to_pandas()["expiry"].dt.strftime("%Y-%m-%d")
    assert sorted(set(expiries)) == ["2024-01-12", "2024-03-14", "2024-05-14", "2024-07-12"]


@whole_fits
@beside_the_shared_oil
def test_fitting(guide):
    page = guide("docs/fitting.md")
    assert page.fit.converged
    assert page.second_opinion.run["sampler"] == "MCLMC"
    assert page.same.posterior.equals(page.fit.posterior)
    assert page.prior_draws["log_price"].shape == (10, *page.sample.observed.shape)
    gaps = page.estimate.parameters["rho"] - page.fit.posterior["rho"].mean(("chain", "draw"))
    assert (abs(gaps) < page.estimate.standard_errors["rho"]).all()


@whole_fits
@beside_the_shared_oil
def test_updating(guide):
    page = guide("docs/updating.md")
    assert page.fit.converged
    assert set(page.fit.news.surprises.index.month) == {11}
    assert page.moves["move"].abs().max() < 1


@whole_fits
@beside_the_shared_oil
def test_long_runs(guide):
    page = guide("docs/long-runs.md")
    assert page.longer.posterior.sizes["draw"] == page.fit.posterior.sizes["draw"] + 500
    assert page.table["start"].tolist() == ["2010-01", "2012-01"]
    assert page.last.sample.dates.year.unique().tolist() == [2012, 2013, 2014]
    assert shows(page.chart, page.found.quantities.query("quantity == 'alpha0'")["median"])


@whole_fits
def test_processes(guide):
    page = guide("docs/processes.md")
    effect = page.fit.summary().loc["effect"]
    assert effect["mean"] == pytest.approx(page.prices.truth["effect"], abs=4 * effect["sd"])
    assert 0.35 < page.scores["pit"].mean() < 0.65


@whole_fits
def test_own_model(guide):
    page = guide("docs/own-model.md")
    scale = page.fit.summary().loc["scale"]
    assert scale["mean"] == pytest.approx(0.015, abs=3 * scale["sd"])
    assert page.again.forecast(20).equals(page.ahead)
    assert page.draws_only.summary().equals(page.whole.summary())


@whole_fits
def test_building_blocks(guide):
    page = guide("docs/building-blocks.md")
    scales = page.mcmc.get_samples()["scales"]
    assert (abs(scales.mean(0) - np.array([0.3, 1.0])) < 3 * scales.std(0)).all()
    assert np.isfinite(page.state.logdensity)
    assert 0 < page.turbulent.mean() < 0.1  # The returns are all of the calm regime.


@whole_fits
@pytest.mark.xdist_group("index-forecast")
def test_backtests(guide):
    page = guide("docs/backtests.md")
    rmsfe = page.table["rmsfe"]
    assert rmsfe.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert (rmsfe.loc[6] > rmsfe.loc[1]).all()
    assert shows(page.found.plot(), rmsfe["no_change"])


@whole_fits
@pytest.mark.xdist_group("index-forecast")
def test_comparison(guide):
    page = guide("docs/comparison.md")
    assert page.comparison.tables["evidence"].index[0] == "Momentum"
    assert "Smoothing" in page.page.read_text("utf-8")
    assert "Momentum" in Path("tables/ranking.csv").read_text("utf-8")


@whole_fits
def test_options(guide):
    page = guide("docs/options.md")
    puts = page.puts["price"]
    assert ((puts[..., 0] > 0) & (puts[..., 0] < puts[..., 1])).all()
    assert (page.interval.diff("strike") < 0).all()
    assert (page.average["price"] > 0).all()


@whole_fits
@pytest.mark.xdist_group("curve-risk")
def test_risk(guide):
    page = guide("docs/risk.md")
    assert page.risk.loc["total, hedged", "volatility"] < page.risk.loc["total", "volatility"]
    scores = page.later.scores.query("forecast == 'model' and position == 'second'")
    assert shows(page.chart, 100 * scores["value_at_risk"])


@pytest.fixture
def downloaded(real, tmp_path, monkeypatch):
    """The workbook is put in the cache by hand, as the offline message advises, so nothing is downloaded."""
    (tmp_path / "data").mkdir()
    shutil.copy(real / "eia/NG_PRI_FUT_S1_D.xls", tmp_path / "data")
    monkeypatch.setenv("ZOO_CACHE", str(tmp_path))


@whole_fits
@pytest.mark.xdist_group("gas")
@pytest.mark.usefixtures("downloaded")
def test_the_start_leads_to_forecasts_that_hold(guide):
    page = guide("docs/start.md", without="zoo.simulate")
    assert page.fit.converged
    assert not page.fit.contradictions
    assert page.risk.loc["second", "value_at_risk"] == pytest.approx(0.19, abs=0.015)
    assert (page.later.summary().xs("model", level="forecast")["kupiec"] > 0.05).all()


@pytest.mark.long
def test_the_start_runs_on_simulated_prices(guide):
    page = guide("docs/start.md", without="zoo.fetch")
    assert page.fit.converged
    assert zoo.load("gas.nc").posterior.equals(page.fit.posterior)


@whole_fits
@pytest.mark.xdist_group("gas")
@pytest.mark.usefixtures("downloaded")
def test_readme(guide):
    page = guide("README.md")
    assert page.fit.converged
    assert [panel.get_title("left").partition(":")[0] for panel in page.chart.axes] == list(page.book)
    assert "natural gas (NG)" in Path("report.html").read_text("utf-8")
