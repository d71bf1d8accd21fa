"""How a fit's value at risk held up, beside simple benchmarks."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zoo.console import Printable
from zoo.errors import unknown
from zoo.risk.benchmarks import BENCHMARKS, LEAST_HISTORY, benchmark
from zoo.risk.coverage_tests import christoffersen, kupiec
from zoo.risk.predictive import ByStep, quantile
from zoo.risk.scoring import OutOfSample

if TYPE_CHECKING:
    from zoo.plotting import Chart

_FIGURES = ("losses", "pit")


@dataclass(frozen=True, eq=False, repr=False)
class RiskBacktest(Printable):
    """One-step forecasts of a book's positions against their outcomes. `fit.backtest_risk` returns one."""

    scores: pd.DataFrame
    """The columns of `fit.out_of_sample`, with `value_at_risk`, for each `forecast`: the model, EWMA and GARCH-t."""
    level: float
    """The level of the value at risk, such as 0.99."""
    notes: tuple[str, ...]
    """What was left out, and why."""

    def summary(self) -> pd.DataFrame:
        """A row for each position and forecast.

        Returns:
            The number of `dates`, the mean `log_score`, the losses beyond the value at risk (`breaches`) and their
            `expected` number, the p-values `kupiec` of that number and `christoffersen` of their independence, and the
            share of outcomes `outside` the quantiles on either side.
        """
        chance = 1 - self.level
        rows = {}
        for position, forecasts in self.scores.groupby("position", sort=False):
            for forecast, scores in forecasts.groupby("forecast", sort=False):
                breaches = (scores["pit"] < chance).to_numpy()
                rows[position, forecast] = {
                    "dates": len(scores),
                    "log_score": scores["log_score"].mean(),
                    "breaches": breaches.sum(),
                    "expected": chance * len(scores),
                    "kupiec": kupiec(breaches, chance),
                    "christoffersen": christoffersen(breaches),
                    "outside": (breaches | (scores["pit"] > self.level)).mean(),
                }
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["position", "forecast"]))

    def plot(self, figure: str = "losses") -> "Chart":
        """A matplotlib figure with a panel for each of the first six positions.

        Args:
            figure: "losses" against the value at risk, or the histograms of the "pit", which should be flat.
        """
        from zoo.risk import backtest_figures

        if figure not in _FIGURES:
            raise unknown("figure", figure, _FIGURES)
        return getattr(backtest_figures, figure)(self.scores, self.level)

    @property
    def _heading(self) -> str:
        dates = self.scores["date"]
        return f"One-step value at risk at {100 * self.level:g}%, {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"

    def __repr__(self) -> str:
        return "\n".join([self._heading, self.summary().round(3).to_string(), *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        table = self.summary().round(3).to_html()
        return f"<div class='tex2jax_ignore mathjax_ignore'><p>{self._heading}</p>{table}<ul>{notes}</ul></div>"


def risk_backtest(found: OutOfSample, history: ByStep, level: float) -> RiskBacktest:
    """`history` holds the positions' outcomes within the fit's sample, on which the benchmarks are estimated."""
    forecasts = {"model": (found.predictive, found.ahead)}
    for name in BENCHMARKS:
        simple = benchmark(name, history, found.outcomes)
        forecasts[name] = simple, simple
    parts = [
        found.scores(predictive, ahead, value_at_risk=-quantile(ahead, 1 - level)).assign(forecast=name)
        for name, (predictive, ahead) in forecasts.items()
    ]
    scores = pd.concat(parts).dropna(subset="mean").reset_index(drop=True)
    notes = [
        f"{position.name!r} moved on fewer than {LEAST_HISTORY} of the fit's dates, so it has no benchmarks."
        for position, past in zip(found.positions, history.T, strict=True)
        if np.count_nonzero(np.nan_to_num(past)) < LEAST_HISTORY
    ]
    return RiskBacktest(scores, level, (*found.notes, *notes))
