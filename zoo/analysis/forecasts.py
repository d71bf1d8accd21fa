"""Simulated prices on the dates after a sample: plain, and under a scenario."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from zoo.analysis.own_forecast import own_paths
from zoo.analysis.processes import why_no_process
from zoo.analysis.projection import Projection
from zoo.errors import InputError, require_count
from zoo.risk import scenarios
from zoo.risk.gains import Paths
from zoo.risk.scenarios import Given
from zoo.spec.by_draw import keys
from zoo.spec.covariates import with_path
from zoo.spec.curve_table import CurveTable
from zoo.spec.model import Model
from zoo.spec.own import is_table, takes_future
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_PRICES_AT_ONCE = 10**7
_CANDIDATES = 25
"""Paths of each draw, among which a scenario's nearest is sought."""


def why_no_forecast(model: Model[Any], sample: Sample) -> str:
    """What a program lacks to forecast, with the line to add. Empty if it lacks nothing."""
    if takes_future(model) or not (cause := why_no_process(model, sample)):
        return model._panel.no_forecast
    other_way = "\nIt also takes no argument future, with which a program of a table can forecast by itself."
    return cause + other_way * is_table(model)


class Forecaster:
    """The forecasts of some draws, over a number of steps.

    Args:
        model: that was fitted.
        sample: that it was fitted to.
        values: the draws, with the leading axes (chain, draw).
        steps: the number of dates, on the model's calendar.
        covariates: a path for any covariates.

    Attributes:
        notes: on what the forecasts assume.
    """

    def __init__(
        self, model: Model[Any], sample: Sample, values: Values, steps: int, covariates: object = None
    ) -> None:
        require_count("steps", steps, 1, 10_000)
        if cause := why_no_forecast(model, sample):
            raise InputError(cause)
        self._panel = model._panel
        self._shape = next(iter(values.values())).shape[:2]
        self._size = steps * sample.observed.shape[1]
        ahead = self._panel.ahead(sample, self._panel.later_dates(sample, steps))
        self._ahead, self.notes = with_path(ahead, sample, covariates)
        self._projection = None if takes_future(model) else Projection(model, sample, self._ahead, values)
        self._draw = (
            self._projection.paths if self._projection else partial(own_paths, model, sample, self._ahead, values)
        )

    def repeats_at_once(self, wanted: int) -> int:
        """As many of the paths that are wanted for each draw as memory allows."""
        return int(np.clip(_PRICES_AT_ONCE // (math.prod(self._shape) * self._size), 1, wanted))

    def prices(self, seed: int, repeats: int = 1) -> xr.DataArray:
        """Paths by (chain, draw, repeat, date, column). A column that the program leaves out is NaN."""
        return self._panel.quoted(self._ahead, self._draw(keys(seed, (*self._shape, repeats))))

    def prices_given(self, given: Given, last: CurveTable, seed: int) -> xr.DataArray:
        """One of the `prices` for each draw, under a scenario. `last` is the sample's last date."""
        plain = self.prices(seed)
        scenario = scenarios.scenario_of(given, last, Paths(last, plain).table)
        distance = scenarios.distance(scenario, plain.values)
        if self._projection is not None and self._projection.conditions_exactly:
            value = scenario.price if self._panel.scale == "price" else np.log(scenario.price)
            column = scenario.column + self._ahead.observed.shape[1] - plain.shape[-1]
            rows = self._projection.paths_given(keys(seed, self._shape), scenario.step, column, value)
            return self._panel.quoted(self._ahead, rows).assign_attrs(method="exact", distance=distance)
        candidates = self.prices(seed, self.repeats_at_once(_CANDIDATES)).values
        prices = scenarios.by_regression(scenario, candidates.reshape(-1, *candidates.shape[2:]))
        method = "regression on the nearest simulated paths, which is approximate unless they are normal"
        return plain.copy(data=prices.reshape(plain.shape)).assign_attrs(method=method, distance=distance)
