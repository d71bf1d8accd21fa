"""The scores of a backtest."""

import html
import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from zoo.backtesting import scores
from zoo.console import Printable
from zoo.errors import unknown
from zoo.results.estimate import plain

if TYPE_CHECKING:
    from zoo.plotting import Chart

BENCHMARK = "no_change"


@dataclass(frozen=True, eq=False)
class Backtest(Printable):
    """What `zoo.backtest` returns.

    Attributes:
        method: the model, and whether its point or posterior forecasts are scored.
        target: what is forecast, in words.
        scores: `mean`, `error`, `crps`, `log_score` and `covered` by forecast, origin and horizon, and the `outcome`.
        notes: what was set aside or assumed.
        converged: whether all the fits behind it did.
    """

    method: str
    target: str
    scores: xr.Dataset
    notes: tuple[str, ...] = ()
    converged: bool = True
    _in_logs: xr.Dataset | None = None
    """For positive price levels, the scores of their logs, to compare with a model that forecasts those."""

    def summary(self) -> pd.DataFrame:
        """The scores, averaged over the origins.

        Returns:
            A row for each horizon, and columns by score and forecast: `rmsfe` and `crps`, where lower is better;
            `log_score`, where higher is; and the `coverage` of 90% intervals.
        """
        means = self.scores[["crps", "log_score", "covered"]].mean("origin")
        table = xr.Dataset(
            {"rmsfe": (self.scores["error"] ** 2).mean("origin") ** 0.5, **means.rename(covered="coverage")}
        )
        return pd.concat({name: part.to_pandas().T for name, part in table.items()}, axis=1)

    def tests(self, loss: Literal["squared_error", "crps", "log_score"] = "squared_error") -> pd.DataFrame:
        """Diebold-Mariano tests of each pair of forecasts. A negative statistic favours the first.

        Args:
            loss: what is compared. For "log_score" it is the score's negative.

        Returns:
            A row for each horizon, and for each pair a `statistic` and its two-sided `p_value`. They allow for
            forecasts that overlap, and for differences that persist.

        References:
            Diebold and Mariano (1995), "Comparing predictive accuracy".
        """
        losses = {
            "squared_error": self.scores["error"] ** 2,
            "crps": self.scores["crps"],
            "log_score": -self.scores["log_score"],
        }
        if loss not in losses:
            raise unknown("loss", loss, losses)
        horizons = self.scores.indexes["horizon"]
        overlaps = {ahead: math.ceil(ahead / self.scores.attrs["every"]) for ahead in horizons}
        tables = {}
        for first, second in itertools.combinations(self.scores.indexes["forecast"], 2):
            differences = (losses[loss].sel(forecast=first) - losses[loss].sel(forecast=second)).values
            rows = [scores.diebold_mariano(differences[:, ahead - 1], overlaps[ahead]) for ahead in horizons]
            tables[f"{first} - {second}"] = pd.DataFrame(rows, horizons, ["statistic", "p_value"])
        return pd.concat(tables, axis=1)

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers and lists by horizon, as `zoo backtest --json` prints them.

        Returns:
            `method`, `target`, the number of `origins`, the `horizons`, each score of `summary` by forecast, and the
            `diebold_mariano` tests of squared errors by pair.
        """

        def nested(table: pd.DataFrame) -> dict[str, Any]:
            return {
                outer: {name: plain(part) for name, part in table[outer].items()} for outer in table.columns.unique(0)
            }

        about = {"method": self.method, "target": self.target, "origins": self.scores.sizes["origin"]}
        return about | {
            "horizons": plain(self.scores["horizon"]),
            **nested(self.summary()),
            "diebold_mariano": nested(self.tests()),
        }

    def plot(self) -> "Chart":
        """RMSFE and coverage by horizon.

        Returns:
            A matplotlib figure of two panels, with a line for each forecast.
        """
        from zoo.plotting import by_horizon

        table = self.summary()
        return by_horizon(table["rmsfe"], table["coverage"], scores.LEVEL)

    def _heading(self) -> str:
        first, last = np.datetime_as_string(self.scores["origin"].values[[0, -1]], "D")
        return f"{self.method} of {self.target}, from {self.scores.sizes['origin']} origins, {first} to {last}"

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        summary = self.summary()
        tests = self.tests()
        return [
            ("Errors", summary[["rmsfe", "crps"]]),
            ("Log scores, and coverage of 90% intervals", summary[["log_score", "coverage"]]),
            ("Diebold-Mariano tests of squared errors; negative favours the first", tests),
        ]

    def __repr__(self) -> str:
        tables = (f"{title}\n{table.to_string(float_format='{:.4f}'.format)}" for title, table in self._tables())
        return "\n\n".join([self._heading(), *tables])

    def _repr_html_(self) -> str:
        tables = "".join(
            f"<p>{title}</p>{table.to_html(float_format='{:.4f}'.format)}" for title, table in self._tables()
        )
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"<p><b>{html.escape(self._heading())}</b></p>{tables}<ul>{notes}</ul>"
