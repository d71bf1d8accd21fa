"""Gather a report's parts, and fill its template."""

import base64
import contextlib
import io
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from PIL import Image

from inference.compiled import precompile
from zoo.commands_shown import without_folders
from zoo.comparison.observations import rankable
from zoo.comparison.result import CAPTIONS, TITLES, Comparison
from zoo.comparison.run import compare, named
from zoo.errors import InputError, some
from zoo.files import PathLike, made_folder, save_bytes, writable
from zoo.plotting import Chart
from zoo.reporting import checks
from zoo.reporting.tables import as_csv, as_latex, as_text
from zoo.results.fit import Fit
from zoo.results.wording import KeyFigure, figures_and_sentences

_LARGEST = 5_000_000
_SHRINKS = (1.0, 0.7, 0.5)
_SENSITIVE = 0.3
_MARKETS_NAMED = 3


def report(
    fits: Fit | Sequence[Fit] | Mapping[str, Fit] | Comparison,
    path: PathLike = "report.html",
    *,
    tables: PathLike | None = None,
) -> Path:
    """Write one offline HTML file with findings, figures and checks.

    Args:
        fits: a fit, a list, fits by name, or the result of `zoo.compare`. Several fits are compared with its defaults.
        path: the file to write.
        tables: a folder in which to write each table as CSV and LaTeX too.

    Returns:
        The path of the file.
    """
    writable(path)
    folder = None if tables is None else made_folder(tables)
    comparison = fits if isinstance(fits, Comparison) else _compared(named(fits))
    found = named(fits) if comparison is None else comparison.fits
    exports: dict[str, str] = {}

    def table(stem: str, title: str, frame: pd.DataFrame) -> dict[str, Any]:
        files = {"csv": as_csv(frame), "tex": as_latex(frame)}
        exports.update({f"{stem}.{suffix}": text for suffix, text in files.items()})
        encoded = {suffix: base64.b64encode(text.encode()).decode() for suffix, text in files.items()}
        return {"title": title, "stem": stem, "rows": as_text(frame), "labels": frame.index.nlevels, "files": encoded}

    sections = [_section(name, fit) for name, fit in found.items()]
    for number, section in enumerate(sections, 1):
        stem = f"{number}-{re.sub('[^A-Za-z0-9]+', '-', section['name']).strip('-')[:40]}"
        section["table"] = table(stem, "Parameters", section["table"])
        section["key_table"] = table(f"{stem}-key-figures", "Key figures", _key_table(section["key_figures"]))
    overview = None
    if comparison is not None:
        overview = {
            "findings": comparison.findings,
            "figures": [_figure(comparison.plot(name), CAPTIONS[name]) for name in comparison.figures],
            "tables": [table(name, TITLES[name], frame) for name, frame in comparison.tables.items()],
        }
    subject = comparison._subject if comparison is not None and not found else _subject(list(found.values()))
    save_bytes(_page(f"Report on {subject}", sections, overview), path)
    if folder is not None:
        for name, text in exports.items():
            save_bytes(text.encode(), folder / name)
    return Path(path)


def _compared(found: dict[str, Any]) -> Comparison | None:
    if len(found) < 2 and all(isinstance(item, Fit) for item in found.values()):
        return None
    return compare(found, rank=rankable(found))


def _subject(fits: list[Fit]) -> str:
    """The markets, and the dates that the fits span."""
    markets = some(
        dict.fromkeys(market for fit in fits for market in fit.model._panel.subjects(fit.sample)), _MARKETS_NAMED
    )
    first = min(fit.sample.dates[0] for fit in fits)
    last = max(fit.sample.dates[-1] for fit in fits)
    return f"{markets}, {first.day} {first:%B %Y} to {last.day} {last:%B %Y}"


def _key_table(figures: list[KeyFigure]) -> pd.DataFrame:
    labels = pd.Index([f"{figure.label}, in %" if figure.unit else figure.label for figure in figures], name="quantity")
    return pd.DataFrame([figure.quantiles() for figure in figures], labels, ["median", "2.5%", "97.5%"])


def _page(title: str, sections: list[dict[str, Any]], overview: dict[str, Any] | None) -> bytes:
    """The page, with its figures as large as its size allows."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("zoo.reporting", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    template = templates.get_template("report.html")
    for shrink in _SHRINKS:
        png = partial(_png, shrink=shrink)
        page = template.render(title=title, sections=sections, comparison=overview, png=png).encode()
        if len(page) < _LARGEST:
            break
    return page


def _png(image: Image.Image, shrink: float) -> str:
    """In base 64, with few colours."""
    size = round(shrink * image.width), round(shrink * image.height)
    smaller = image.resize(size, Image.Resampling.LANCZOS).quantize(128, Image.Quantize.MAXCOVERAGE)
    buffer = io.BytesIO()
    smaller.save(buffer, "png")
    return base64.b64encode(buffer.getvalue()).decode()


def _figure(chart: Chart, caption: str) -> dict[str, Any]:
    return {"caption": caption, "image": Image.open(io.BytesIO(chart.render("png"))).convert("RGB")}


def _checks(fit: Fit, table: pd.DataFrame) -> tuple[list[str], list[dict[str, Any]]]:
    """The verdicts and figures of the checks that this fit allows. `table` is that of its parameters."""
    verdicts = []
    figures = []

    def show(chart: Chart, caption: str) -> None:
        figures.append(_figure(fit._flagged(chart), caption))

    if not fit._has_program:
        verdicts.append("The fit was loaded without its program, so it is not checked against its data or its priors.")
    elif fit._checks:
        caption = "Each series in the data, and in samples simulated from the posterior. A curve's spreads come last."
        show(checks.predictive(fit), caption)
        subjects = some(check.kind.subject for check in fit._checks.values())
        verdicts += fit.contradictions or [f"No series contradicts the model in these: {subjects}."]
    if not fit._scalars():
        return verdicts, figures
    if fit._restorable:
        caption = "The first parameters' posteriors, and their priors over the same range. A flat prior had little say."
        with contextlib.suppress(NotImplementedError):  # An improper prior cannot be drawn from.
            show(checks.prior_and_posterior(fit), caption)
        swayed = table.index[table[["mean_shift", "sd_change"]].abs().max(axis=1) > _SENSITIVE]
        robust = "No parameter depends much on its prior."
        verdicts.append(f"These depend much on their priors: {some(swayed)}." if len(swayed) else robust)
    caption = "The slowest parameters by chain. Chains that agree overlap, and their ranks stay near one level."
    show(checks.chains(fit), caption)
    return verdicts, figures


def _compile_soon(fit: Fit) -> None:
    """So that the programs behind the figures compile side by side."""
    if fit._restorable and not fit._change:
        precompile(fit.checks)
        for name in fit.figures:
            precompile(partial(fit.plot, name))
        precompile(fit.prior_sensitivity)
        with contextlib.suppress(NotImplementedError):  # As in `_checks`.
            precompile(partial(checks.prior_and_posterior, fit))


def _section(name: str, fit: Fit) -> dict[str, Any]:
    _compile_soon(fit)
    table = checks.parameters(fit)
    verdicts, figures = _checks(fit, table)
    descriptions = fit.model._descriptions()
    key_figures, sentences = figures_and_sentences(fit._shown_findings())
    charts = []
    for figure, (caption, _) in fit._figures().items():
        try:
            charts.append(_figure(fit.plot(figure), caption))
        except InputError as refusal:
            verdicts.append(f"The figure {figure!r} is left out. {refusal}")
    return {
        "name": name,
        "fit": fit,
        "key_figures": key_figures,
        "findings": sentences,
        "figures": charts,
        "verdicts": verdicts,
        "checks": figures,
        "table": table,
        "meanings": {name: descriptions[name].meaning for name in fit._identified if name in descriptions},
        "command": without_folders(fit.run.get("command", "")) or _call(fit),
    }


def _call(fit: Fit) -> str:
    names = ("start", "end", "drop_nonpositive", "seed", "chains", "warmup", "draws", "max_draws")
    usual = {"thin": 1, "device": "cpu"}
    arguments = [
        f"{name}={fit.run[name]!r}" for name in names if fit.run.get(name) not in (None, False) or name == "seed"
    ]
    arguments += [f"{name}={fit.run[name]!r}" for name, value in usual.items() if fit.run.get(name, value) != value]
    arguments += [f"sampler={fit.run['algorithm']!r}"] if fit.run["algorithm"] else []
    inputs = [f"{name}={name}" for name in fit.run.get("inputs", ())]
    model = "model" if "class" in fit.model._record() else f"zoo.{fit.model!r}"
    return f"zoo.fit({model}, {', '.join(['data', *inputs, *arguments])})  # data: {fit.sample.source}"
