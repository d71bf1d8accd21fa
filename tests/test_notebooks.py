"""Every notebook runs at a reduced size, and what is committed of it is fit to publish."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
IN_CI = "01-quick-start"
"""Each starts a kernel and compiles its own models, so the others are among the long tests."""


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in str(output.get("data")) for output in outputs(notebook))


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "path",
    [pytest.param(path, id=path.stem, marks=() if path.stem == IN_CI else pytest.mark.long) for path in NOTEBOOKS],
)
def test_it_runs_on_simulated_data_and_draws_each_figure(path, monkeypatch):
    monkeypatch.setenv("ZOO_REDUCED", "1")
    notebook = NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": FOLDER}}).execute()
    assert "SIMULATED" in str(notebook)
    assert figures(notebook) == figures(nbformat.read(path, 4)) > 0


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_committed_outputs_have_figures_and_no_warning_or_path(path):
    found = outputs(nbformat.read(path, 4))
    text = " ".join(output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in found)
    assert "image/png" in str(found)
    assert not re.search(r"Warning|NOT CONVERGED|SIMULATED|(?<![\w.])/\w+/\w+|[A-Z]:\\", text)
