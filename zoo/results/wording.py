"""Draws, put in words."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from zoo.fitting.convergence import element_labels
from zoo.spec.structure import runs_by_date


def scalars(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Each element's draws (chain, draw) by its label, apart from constants and paths through time."""
    found: dict[str, np.ndarray] = {}
    for variable in draws.data_vars.values():
        if not runs_by_date(variable.dims):
            columns = np.moveaxis(variable.values.reshape(*variable.shape[:2], -1), -1, 0)
            found |= dict(zip(element_labels(variable), columns, strict=True))
    return {label: column for label, column in found.items() if np.ptp(column) != 0}


def interval(draws: ArrayLike, form: str = ".2f", unit: str = "") -> str:
    """The posterior median and central 95% interval, for a sentence."""
    low, middle, high = (f"{value:{form}}{unit}" for value in np.quantile(np.asarray(draws), [0.025, 0.5, 0.975]))
    return f"{middle} (95% interval {low} to {high})"


def chance(events: ArrayLike) -> str:
    """A posterior probability, without claiming certainty from a finite number of draws."""
    share = float(np.mean(np.asarray(events)))
    return "above 99%" if share > 0.99 else "below 1%" if share < 0.01 else f"{share:.0%}"
