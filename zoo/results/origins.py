"""What a backtest asks of a model, and what it gets back."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from zoo.fitting.budget import Budget
from zoo.jobs.jobs import Jobs
from zoo.spec.sample import Sample


@dataclass(frozen=True)
class Plan:
    dates: pd.DatetimeIndex
    """The model's calendar over the whole window."""
    first: np.ndarray
    last: np.ndarray
    """The first and last place in `dates` that each forecast may use. The last is its origin."""
    horizon: int
    bayesian: bool
    refit: int
    """Origins from one fit to the next, where a model can carry a posterior forward."""
    budget: Budget
    """Of each fit. Its seed is also that of the forecasts."""
    jobs: Jobs


class Forecasts(NamedTuple):
    """By origin and horizon, in the units in which errors are scored."""

    target: str
    outcome: np.ndarray
    """NaN where the data have none."""
    date: np.ndarray
    label: np.ndarray
    """The contract or series that is forecast."""
    unchanged: np.ndarray
    """Its value at the origin."""
    walk_sd: np.ndarray
    """The sd of a random walk's errors, from changes up to the origin."""
    predictions: dict[str, Any]
    """By name: points, or draws along a further axis."""
    unconverged: tuple[pd.Timestamp, ...] = ()
    """The origins of the fits that fell short."""
    proportional: bool = False
    """Whether errors grow with the level, so that those from different origins compare only as shares of it."""


class Backtester(Protocol):
    """A model's own way to forecast from many origins at once."""

    @property
    def history(self) -> int:
        """Dates up to the first origin, by default."""

    @property
    def has_points(self) -> bool:
        """Whether it has a point estimator."""

    def calendar(self, sample: Sample) -> pd.DatetimeIndex: ...

    def forecasts(self, sample: Sample, plan: Plan) -> Forecasts: ...
