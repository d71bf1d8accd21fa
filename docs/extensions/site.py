"""Two directives, `notebook-figure` and `notebook-gallery`, and the pages that are written at each build."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from docs.extensions import reference
from docs.extensions.stored_figures import Notebook, notebooks

_MARKUP = re.compile(r"(?P<code>`[^`]*`)|[|*]|--")
"""A bar, a star or a flag's hyphens. It also matches code between backticks, so as to pass over it."""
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
        caption += [nodes.Text(" From the notebook "), _link(notebook), nodes.Text(".")]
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


def _tidy_docstring(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Docstrings here are plain text, in which bars and stars are not markup. NumPyro's stay in its own manual."""
    if what == "method" and item.__doc__ is None and not name.startswith("zoo."):
        lines[:] = ["As for any NumPyro distribution.", ""]
    lines[:] = [_MARKUP.sub(lambda found: found["code"] or f"\\{found[0]}", line) for line in lines]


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
    app.connect("autodoc-process-docstring", _tidy_docstring, priority=400)  # Before Napoleon.
    app.connect("builder-inited", _write_reference)
    app.connect("build-finished", _write_front_door)
    return {"parallel_read_safe": True}
