"""The directives `notebook-figure` and `notebook-gallery`, the generated pages, and hints for laying out tables."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from docs.extensions import reference
from docs.extensions.stored_figures import Notebook, notebooks

_NUMERIC = re.compile(r"[-+−]?\d[^a-zA-Z]{0,20}")
"""Such as "0.98 (0.01)"."""
_SHORTEST_PROSE = 40
_FRONT_DOOR = """<!doctype html>
<meta charset="utf-8">
<meta http-equiv="refresh" content="0; url=docs/index.html">
<title>commodity-zoo</title>
<a href="docs/index.html">The manual</a>
"""


class NotebookFigure(SphinxDirective):
    """For the argument NAME, the image of the cell tagged `figure-NAME`. The content is its caption."""

    required_arguments = 1
    has_content = True

    def run(self) -> list[nodes.Node]:
        self.assert_has_content()
        tag = f"figure-{self.arguments[0]}"
        found = [(notebook, image) for notebook in notebooks() if (image := notebook.figure(tag))]
        if len(found) != 1:
            raise self.error(f"One notebook must have an image in a cell tagged {tag}, but {len(found)} do.")
        notebook, image = found[0]
        text, messages = self.parse_inline(" ".join(self.content), lineno=self.lineno)
        caption = nodes.caption("", "", *text)
        picture = nodes.image(uri=image, alt=caption.astext())
        caption += [nodes.Text(" (Notebook: "), _link(notebook), nodes.Text(")")]
        return [nodes.figure("", picture, caption), *messages]


class NotebookGallery(SphinxDirective):
    """A card for every notebook, with its title and one of its figures."""

    def run(self) -> list[nodes.Node]:
        gallery = nodes.container(classes=["gallery"])
        for notebook in notebooks():
            card = nodes.container(classes=["gallery-card"])
            if image := notebook.thumbnail():
                card += nodes.image(uri=image, alt="")
            card += nodes.paragraph("", "", _link(notebook))
            gallery += card
        return [gallery]


def _link(notebook: Notebook) -> addnodes.pending_xref:
    return addnodes.pending_xref(
        "",
        nodes.inline(text=notebook.title),
        refdomain="std",
        reftype="doc",
        reftarget=f"/notebooks/{notebook.path.stem}",
        refexplicit=True,
        refwarn=True,
    )


def _classify_cells(app: Sphinx, doctree: nodes.document) -> None:
    """Lets the style sheet keep a number on one line, and give a sentence room, in a narrow table."""
    for cell in doctree.findall(nodes.entry):
        if _NUMERIC.fullmatch(cell.astext()):
            cell["classes"].append("numeric")
        elif len(cell.astext()) >= _SHORTEST_PROSE:
            cell["classes"].append("prose")


def _write_reference(app: Sphinx) -> None:
    folder = Path(app.confdir) / "reference"
    folder.mkdir(exist_ok=True)
    for earlier in folder.glob("*.rst"):
        earlier.unlink()
    for name, text in reference.pages().items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def _write_front_door(app: Sphinx, error: Exception | None) -> None:
    """Sphinx puts the landing page in `docs/`, while a browser or a server looks at the top."""
    if error is None:
        (Path(app.outdir) / "index.html").write_text(_FRONT_DOOR, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("notebook-figure", NotebookFigure)
    app.add_directive("notebook-gallery", NotebookGallery)
    app.connect("doctree-read", _classify_cells)
    app.connect("builder-inited", _write_reference)
    app.connect("build-finished", _write_front_door)
    return {"parallel_read_safe": True}
