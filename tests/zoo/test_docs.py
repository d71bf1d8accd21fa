"""The manual's Python examples run as written."""

import re
import shutil
from pathlib import Path

import pytest

from zoo import registration

pytestmark = pytest.mark.end_to_end
ROOT = Path(__file__).parents[2]


def run_examples(page, without=None):
    """`without` is text that marks the blocks to leave out, where a page offers alternatives."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    blocks = [block for block in blocks if without is None or without not in block]
    assert blocks
    names = {}
    exec(compile("\n".join(blocks), page, "exec"), names)
    return names


@pytest.mark.parametrize(
    ("page", "last"),
    [
        ("data", "copper"),
        ("markets", "canola"),
        ("fitting", "same"),
        ("own-model", "again"),
        ("building-blocks", "turbulent"),
        ("backtests", "tests"),
        ("risk", "chart"),
        ("updating", "moves"),
        ("options", "interval"),
        ("comparison", "page"),
        ("long-runs", "last"),
    ],
)
def test_pages(page, last, tmp_path, monkeypatch):
    monkeypatch.setattr(registration, "_REGISTERED", {})
    monkeypatch.chdir(tmp_path)
    assert last in run_examples(f"docs/{page}.md")


@pytest.fixture
def downloaded(real, tmp_path, monkeypatch):
    """The workbooks are put in the cache by hand, as the offline message advises, so nothing is downloaded."""
    (tmp_path / "data").mkdir()
    for name in ("PET_PRI_FUT_S1_D.xls", "NG_PRI_FUT_S1_D.xls"):
        shutil.copy(real / "eia" / name, tmp_path / "data")
    monkeypatch.setenv("ZOO_CACHE", str(tmp_path))
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("downloaded")
def test_the_start_leads_to_forecasts_that_hold():
    names = run_examples("docs/start.md", without="zoo.simulate")
    assert names["fit"].converged
    assert not names["fit"].contradictions
    assert names["risk"].loc["second", "value_at_risk"] == pytest.approx(0.19, abs=0.015)
    assert (names["later"].summary().xs("model", level="forecast")["kupiec"] > 0.05).all()


@pytest.mark.long
def test_the_start_runs_on_simulated_prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("docs/start.md", without="zoo.fetch")
    assert names["fit"].converged
    assert names["page"].exists()


@pytest.mark.usefixtures("downloaded")
def test_readme(tmp_path):
    assert run_examples("README.md")["fit"].converged
    assert (tmp_path / "report.html").exists()
