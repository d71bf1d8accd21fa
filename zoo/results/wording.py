"""Draws, put in words."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from zoo.fitting.convergence import element_labels
from zoo.spec.structure import runs_by_date

_MOST_ADDED_DIGITS = 6
_LEVELS = (0.5, 0.025, 0.975)


def scalars(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Each element's draws (chain, draw) by its label, apart from constants and paths through time."""
    found: dict[str, np.ndarray] = {}
    for variable in draws.data_vars.values():
        if not runs_by_date(variable.dims):
            columns = np.moveaxis(variable.values.reshape(*variable.shape[:2], -1), -1, 0)
            found |= dict(zip(element_labels(variable), columns, strict=True))
    return {label: column for label, column in found.items() if np.ptp(column) != 0}


def told_apart(numbers: Sequence[float], form: str) -> list[str]:
    """The numbers in a format such as ".2f" or ".3g", with further digits if any that differ would look alike."""
    digits = int(form[1:-1])
    for added in range(_MOST_ADDED_DIGITS + 1):
        texts = [f"{number:z.{digits + added}{form[-1]}}".replace("inf", "infinity") for number in numbers]
        if len(set(texts)) == len(set(numbers)):
            return texts
    return [f"{number:z{form}}" for number in numbers]  # They differ by rounding error alone.


class KeyFigure(NamedTuple):
    """A main result, which is shown by its posterior median and central 95% interval."""

    label: str
    draws: ArrayLike
    form: str = ".2f"
    unit: Literal["", "%"] = ""
    """Any other belongs in the label."""

    def quantiles(self) -> list[float]:
        """The median, and the interval's ends."""
        draws = np.asarray(self.draws)
        if np.isfinite(draws).all():
            return np.quantile(draws, _LEVELS).tolist()
        return np.quantile(draws, _LEVELS, method="nearest").tolist()

    def cells(self) -> list[str]:
        return [text + self.unit for text in told_apart(self.quantiles(), self.form)]

    def __str__(self) -> str:
        median, low, high = self.cells()
        return f"{self.label}: {median} (95% interval {low} to {high})"


Finding = KeyFigure | str


def figures_and_sentences(findings: Iterable[Finding]) -> tuple[list[KeyFigure], list[str]]:
    listed = list(findings)
    figures = [finding for finding in listed if isinstance(finding, KeyFigure)]
    return figures, [finding for finding in listed if isinstance(finding, str)]


def chance(events: ArrayLike) -> str:
    """A posterior probability, without claiming certainty from a finite number of draws."""
    share = float(np.mean(np.asarray(events)))
    return "above 99%" if share > 0.99 else "below 1%" if share < 0.01 else f"{share:.0%}"
