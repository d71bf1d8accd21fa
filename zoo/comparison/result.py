"""The outcome of a comparison, in tables and in words."""

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.comparison.stacking import stacked_forecast
from zoo.console import Printable
from zoo.errors import InputError, require_count, unknown
from zoo.results.estimate import plain
from zoo.results.fit import Fit

if TYPE_CHECKING:
    from zoo.plotting import Chart

TITLES = {
    "ranking": "Log predictive density of each date given the earlier ones: higher is better",
    "positions": "Each position's mean log score, and the share of its outcomes outside the 98% interval",
    "evidence": "Marginal likelihoods, with Monte Carlo errors",
    "differences": "Differences between the posteriors",
    "forecasts": "Scores on the forecasts that all backtests share, and tests against no change",
}
CAPTIONS = {
    "ranking": "Each model's predictive score less the best one's, and how that gap built up.",
    "posteriors": "The posteriors of the quantities that the fits share.",
    "forecasts": "Forecast errors and the coverage of intervals.",
}


def _number(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.4g}"


@dataclass(frozen=True, eq=False)
class Comparison(Printable):
    """What `zoo.compare` returns, and `zoo.report` takes."""

    findings: tuple[str, ...]
    """What the tables mean, in sentences."""
    tables: dict[str, pd.DataFrame]
    """Those of `ranking`, `positions`, `evidence`, `differences` and `forecasts` that apply."""
    fits: dict[str, Fit] = field(default_factory=dict)
    """The fits by name; empty where backtests were compared."""
    scores: pd.DataFrame | None = None
    """Each model's log predictive density on each held-out date."""
    _draws: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    _subject: str = ""
    """Where there are no fits, what a report's title names."""

    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        return tuple(name for name in CAPTIONS if name in self.tables or (name == "posteriors" and self._draws))

    def plot(self, figure: str | None = None) -> "Chart":
        """Draw the comparison.

        Args:
            figure: one of `figures`; by default the first.

        Returns:
            A matplotlib figure.
        """
        # Imported here, so that a comparison which draws nothing does not wait for matplotlib.
        from zoo.comparison import figures
        from zoo.plotting import densities

        name = next(iter(self.figures), None) if figure is None else figure
        if name not in self.figures:
            raise unknown("figure", name, self.figures)
        if name == "ranking":
            return figures.ranking(self.tables["ranking"], self.scores)
        if name == "forecasts":
            return figures.forecasts(self.tables["forecasts"])
        return densities(self._draws)

    def forecast(self, steps: int, *, seed: int = 0) -> xr.DataArray:
        """Paths from the mixture of the fits' forecasts, with the ranking's stacking weights.

        Args:
            steps: the number of dates, on the models' calendar.
            seed: the same seed gives the same paths.

        Returns:
            What `fit.forecast` does, in one chain. The coordinate `model` says where each draw came from.
        """
        require_count("seed", seed, 0)
        if "ranking" not in self.tables:
            raise InputError("The mixture's weights come from a ranking of fits, and this comparison has none.")
        return stacked_forecast(self.fits, self.tables["ranking"]["weight"].dropna(), steps, seed)

    def to_dict(self) -> dict[str, Any]:
        """Plain text, numbers and lists, as `zoo compare --json` prints them."""
        tables = {
            name: [{key: plain(value) for key, value in row.items()} for row in table.reset_index().to_dict("records")]
            for name, table in self.tables.items()
        }
        return {"findings": list(self.findings), **tables}

    def __repr__(self) -> str:
        tables = (f"{TITLES[name]}\n{table.to_string(float_format=_number)}" for name, table in self.tables.items())
        return "\n\n".join(["\n".join(self.findings), *tables])

    def _repr_html_(self) -> str:
        findings = "".join(f"<li>{html.escape(finding)}</li>" for finding in self.findings)
        tables = (f"<p>{TITLES[name]}</p>{table.to_html(float_format=_number)}" for name, table in self.tables.items())
        return f"<div class='tex2jax_ignore mathjax_ignore'><ul>{findings}</ul>{''.join(tables)}</div>"
