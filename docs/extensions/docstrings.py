"""The docstrings are plain text with Google's sections. These hooks keep Sphinx from finding markup in their prose."""

import re
from typing import Any

from sphinx.application import Sphinx

_MARKUP = re.compile(r"(?P<code>`[^`]*`)|[|*]|--|(?<=: )\w\.$")
"""A bar, a star, a flag's hyphens, or a lone letter that looks like a list's. It matches code only to pass over it."""
_HIDDEN_COLON = "\N{RATIO}"
_NAPOLEONS_PRIORITY = 500


def _escaped(found: re.Match[str]) -> str:
    return found["code"] or f"\\{found[0]}"


def _before_napoleon(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    if what == "method" and item.__doc__ is None and not name.startswith("zoo."):
        lines[:] = ["As for any NumPyro distribution.", ""]  # In place of the docstring that it inherits.
    for number, line in enumerate(lines):
        lines[number] = _MARKUP.sub(_escaped, line)
        # In these places Napoleon takes the words before a colon for a type.
        opens_an_attribute = number == 0 and what in ("attribute", "property")
        opens_a_result = number > 0 and lines[number - 1] == "Returns:"
        if opens_an_attribute or opens_a_result:
            lines[number] = lines[number].replace(":", _HIDDEN_COLON)


def _after_napoleon(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [line.replace(_HIDDEN_COLON, ":") for line in lines]


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("autodoc-process-docstring", _before_napoleon, priority=_NAPOLEONS_PRIORITY - 1)
    app.connect("autodoc-process-docstring", _after_napoleon, priority=_NAPOLEONS_PRIORITY + 1)
    return {"parallel_read_safe": True}
