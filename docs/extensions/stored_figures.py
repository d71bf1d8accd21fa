"""Figures from the outputs that the notebooks store. Nothing is executed."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[2] / "notebooks"
_PNG = "data:image/png;base64,"


@dataclass(frozen=True)
class Notebook:
    """A notebook's file, and its cells."""

    path: Path
    cells: list[dict[str, Any]]

    @property
    def title(self) -> str:
        """The heading on the first line."""
        first_line = "".join(self.cells[0]["source"]).splitlines()[0]
        return first_line.removeprefix("# ")

    def figure(self, tag: str) -> str | None:
        """The first image of the cell with that tag, as a data URI."""
        tagged = [cell for cell in self.cells if tag in _tags(cell)]
        return next(_images(tagged), None)

    def thumbnail(self) -> str | None:
        """The image of the cell tagged `thumbnail`, or else a model's figure, or else the first, as a data URI."""
        of_models = [cell for cell in self.cells if any(tag.startswith("figure-") for tag in _tags(cell))]
        return self.figure("thumbnail") or next(_images(of_models + self.cells), None)


def notebooks() -> list[Notebook]:
    """Every notebook, in the order of the files' names."""
    return [Notebook(path, json.loads(path.read_bytes())["cells"]) for path in sorted(FOLDER.glob("*.ipynb"))]


def _tags(cell: dict[str, Any]) -> list[str]:
    return cell["metadata"].get("tags", [])


def _images(cells: list[dict[str, Any]]) -> Iterator[str]:
    """A plot is an output of its own, while a displayed fit has its figure inside its HTML."""
    for cell in cells:
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                yield _PNG + "".join(data["image/png"]).strip()
            yield from re.findall(rf"{_PNG}[\w+/=]+", "".join(data.get("text/html", "")))
