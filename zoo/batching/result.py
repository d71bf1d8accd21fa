"""What a batch found."""

import html
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from zoo.console import Printable
from zoo.errors import InputError, counted, unknown

if TYPE_CHECKING:
    from zoo.plotting import Chart

KEYS = ["model", "market", "start", "end"]
CONVERGED = "converged"
UNCONVERGED = "NOT CONVERGED"
FAILED = "FAILED"
_PANELS = 4


@dataclass(frozen=True, eq=False)
class Batch(Printable):
    """What `zoo.batch` returns.

    Attributes:
        folder: holds the fit files. `zoo.load(folder / file)` opens any of them.
        quantities: each fit's last date, and the median and central 95% interval of each of its quantities.
    """

    folder: Path
    _fits: pd.DataFrame
    quantities: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """How each fit went.

        Returns:
            A row for each `model`, `market`, `start` and `end`, with its `status`, `max_r_hat`, `min_ess`,
            `divergences`, `seconds`, `file` and any `problem`.
        """
        return self._fits.copy()

    @property
    def converged(self) -> bool:
        """Whether every fit ran and converged."""
        return bool((self._fits["status"] == CONVERGED).all())

    def plot(self, *quantities: str) -> "Chart":
        """Medians and 95% intervals over the windows. A cross marks a fit that did not converge.

        Args:
            *quantities: names from the column `quantity` of `quantities`; by default each model's first few.

        Returns:
            A matplotlib figure with a panel for each quantity.
        """
        from zoo.batching.figures import over_windows

        known = self.quantities["quantity"].unique().tolist()
        if not known:
            raise InputError("Every fit failed, so there is nothing to plot.")
        for name in quantities:
            if name not in known:
                raise unknown("quantity", name, known)
        place = self.quantities.groupby(KEYS).cumcount().sort_values(kind="stable")
        usual = self.quantities["quantity"][place.index].unique()[:_PANELS]
        return over_windows(self.quantities, list(quantities or usual))

    def _heading(self) -> str:
        counts = ", ".join(f"{count:,} {status}" for status, count in self._fits["status"].value_counts().items())
        return f"{counted(len(self._fits), 'fit')}: {counts}."

    def _shown(self) -> pd.DataFrame:
        alike = [name for name in KEYS[:2] if self._fits[name].nunique() == 1]
        return self._fits.drop(columns=[*alike, "file", "problem"]).round({"max_r_hat": 3, "min_ess": 0})

    def _problems(self) -> list[str]:
        troubled = self._fits[self._fits["status"] != CONVERGED]
        return [
            f"{row.model} on {row.market}, {row.start} to {row.end}: {row.problem}" for row in troubled.itertuples()
        ]

    def __repr__(self) -> str:
        table = self._shown().to_string(index=False, na_rep="", float_format="{:g}".format)
        return "\n".join([self._heading(), table, *self._problems()])

    def _repr_html_(self) -> str:
        problems = "".join(f"<li>{html.escape(problem)}</li>" for problem in self._problems())
        return f"<p><b>{self._heading()}</b></p>{self._shown().to_html(index=False, na_rep='')}<ul>{problems}</ul>"
