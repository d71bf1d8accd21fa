"""The manual's Python examples run as written."""

import re
import shutil
from pathlib import Path

import pytest

from zoo import registration

pytestmark = pytest.mark.end_to_end
ROOT = Path(__file__).parents[2]


def run_examples(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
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


def test_readme(real, tmp_path, monkeypatch):
    """The workbook is put in the cache by hand, as the offline message advises, so nothing is downloaded."""
    (tmp_path / "data").mkdir()
    shutil.copy(real / "eia/PET_PRI_FUT_S1_D.xls", tmp_path / "data")
    monkeypatch.setenv("ZOO_CACHE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert run_examples("README.md")["fit"].converged
    assert (tmp_path / "report.html").exists()
