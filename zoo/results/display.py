"""A fit in a notebook's cell."""

import base64
import html
from collections.abc import Iterable, Sequence

from zoo.fitting.convergence import Verdict
from zoo.results.wording import Finding, KeyFigure, figures_and_sentences

_GREEN = "#009E73"
_VERMILION = "#D55E00"
_ORANGE = "#E69F00"


def _listed(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{html.escape(item)}</li>" for item in items) + "</ul>"


def _table(figures: Sequence[KeyFigure]) -> str:
    rows = []
    for figure in figures:
        median, low, high = figure.cells()
        label = f"<td style='text-align:left'>{html.escape(figure.label)}</td>"
        rows.append(f"<tr>{label}<td>{median}</td><td style='white-space:nowrap'>{low} to {high}</td></tr>")
    header = "<thead><tr><th></th><th>Median</th><th>95% interval</th></tr></thead>"
    return f"<table>{header}<tbody>{''.join(rows)}</tbody></table>" if rows else ""


def _marked(text: str, colour: str) -> str:
    return f"<p style='border-left:4px solid {colour};padding-left:.5em'>{html.escape(text)}</p>"


def fit_as_html(
    *,
    model: str,
    sample: str,
    verdict: Verdict,
    contradictions: Sequence[str],
    findings: Sequence[Finding],
    image: bytes,
    caption: str,
    notes: Sequence[str],
) -> str:
    figures, sentences = figures_and_sentences(findings)
    parts = [
        f"<p><b>{html.escape(model)}</b> on {html.escape(sample)}</p>",
        _marked(str(verdict), _GREEN if verdict.converged else _VERMILION),
        *(_marked(sentence, _ORANGE) for sentence in contradictions),
        _table(figures),
        _listed(sentences),
        f"<img alt=\"{html.escape(caption)}\" src='data:image/png;base64,{base64.b64encode(image).decode()}'>",
    ]
    if notes:
        parts.append(f"<details><summary>Notes on the data and the run</summary>{_listed(notes)}</details>")
    return f"<div class='tex2jax_ignore mathjax_ignore'>{''.join(parts)}</div>"
