"""Every notebook runs at a reduced size, and what is committed of it is fit to publish."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
SLOW = {"10-your-own-model", "13-desk-day", "14-interest-rates"}
"""Minutes of compiling each, even at a reduced size."""


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "path",
    [pytest.param(path, id=path.stem, marks=pytest.mark.long if path.stem in SLOW else ()) for path in NOTEBOOKS],
)
def test_it_runs_on_simulated_data_and_draws(path, monkeypatch):
    monkeypatch.setenv("ZOO_REDUCED", "1")
    notebook = NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": FOLDER}}).execute()
    assert "SIMULATED" in str(notebook)
    assert "image/png" in str(outputs(notebook))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_committed_outputs_have_figures_and_no_warning_or_path(path):
    found = outputs(nbformat.read(path, 4))
    text = " ".join(output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in found)
    assert "image/png" in str(found)
    assert not re.search(r"Warning|NOT CONVERGED|SIMULATED|(?<![\w.])/\w+/\w+|[A-Z]:\\", text)
