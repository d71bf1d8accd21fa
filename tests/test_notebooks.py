"""Every notebook runs at a reduced size, and what is committed of it is fit to publish."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
each_notebook = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.end_to_end
@each_notebook
def test_it_runs_on_simulated_data_and_draws(path, monkeypatch):
    monkeypatch.setenv("ZOO_REDUCED", "1")
    notebook = NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": FOLDER}}).execute()
    assert "SIMULATED" in str(notebook)
    assert "image/png" in str(outputs(notebook))


@each_notebook
def test_the_committed_outputs_have_figures_and_no_warning_or_path(path):
    found = outputs(nbformat.read(path, 4))
    text = " ".join(output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in found)
    assert "image/png" in str(found)
    assert not re.search(r"Warning|NOT CONVERGED|SIMULATED|(?<![\w.])/\w+/\w+|[A-Z]:\\", text)
