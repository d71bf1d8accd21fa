"""Fill the report's template."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from zoo.core.result import Fit
from zoo.errors import InputError
from zoo.files import PathLike, replacing, writable


def report(fits: Fit | Sequence[Fit] | Mapping[str, Fit], path: PathLike = "report.html") -> Path:
    """Write the findings, figures and diagnostics of one fit, a list of fits, or fits by name, and return the path."""
    writable(path)
    sections = [_section(name, fit) for name, fit in _named(fits).items()]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("zoo.reporting", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template("report.html").render(sections=sections)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return Path(path)


def _named(fits: Any) -> dict[str, Fit]:
    listed = (
        list(fits.values() if isinstance(fits, Mapping) else fits) if isinstance(fits, Mapping | Sequence) else [fits]
    )
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError("Give one or more fits, from zoo.fit or zoo.load.")
    if isinstance(fits, Mapping):
        return {str(name): fit for name, fit in fits.items()}
    names = [f"{fit.model!r}, {fit.sample.dates[0]:%Y-%m} to {fit.sample.dates[-1]:%Y-%m}" for fit in listed]
    if len(set(names)) < len(names):
        names = [f"{number}. {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))


def _section(name: str, fit: Fit) -> dict[str, Any]:
    figures = [
        {"caption": caption, "png": base64.b64encode(fit.plot(figure).render("png")).decode()}
        for figure, caption in fit._captions().items()
    ]
    return {
        "name": name,
        "fit": fit,
        "findings": fit._findings(),
        "figures": figures,
        "table": fit._parameter_table(),
        "meanings": {name: item.meaning for name, item in fit.model._quantities().items() if item.identified},
    }
