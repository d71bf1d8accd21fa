"""Forecasts, scenarios and pricing errors of a curve whose program ends in a linear Gaussian system."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from inference import kalman_smoother
from inference.arrays import PyTree
from inference.compiled import compiled
from zoo.gaussian import by_draw, data
from zoo.gaussian.distribution import filterable
from zoo.gaussian.options import GaussianOptions
from zoo.risk.holdings import Holdings
from zoo.risk.predictive import NormalMixture, Predictive
from zoo.risk.scenarios import Scenario
from zoo.risk.table import CurveTable
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.curves import with_padding
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values
from zoo.spec.yields import curve_of

_DRAWS_TO_SCORE = 200


@compiled(static=1, optimised=False)
def _fitted_prices(model: Model[Any], values: Values, arrays: PyTree) -> jax.Array:
    curves = by_draw.curves_of(model, values, arrays)
    loadings = curves.system.loadings
    assert curves.system.offset is not None
    system, observations, _ = filterable(curves, arrays.log_prices)
    states = kalman_smoother(system, observations).mean
    return (states[:, None, : loadings.shape[-1]] * loadings).sum(-1) + curves.system.offset


class GaussianCurveFit(GaussianOptions):
    """A posterior of a curve whose log prices are linear in Gaussian factors, so that its scenarios are exact."""

    def pricing_errors(self) -> xr.DataArray:
        """Observed less fitted log prices, at the posterior mean of the parameters and the smoothed factors.

        Returns:
            Differences of log prices by (date, nearby), with NaN where there is no quote.
        """
        arrays = self.model.arrays(self.sample)
        means = {name: value.mean(axis=(0, 1)) for name, value in self._values().items()}
        fitted = np.asarray(_fitted_prices(self.model, means, arrays))
        observed = curve_of(self.sample).observed
        return (observed - fitted[:, -observed.shape[1] :]).rename("pricing_errors")

    def _factor_paths(self, seed: int) -> np.ndarray:
        draws = self._keys(seed), self._values()
        return map_draws(by_draw.factor_path, self.model, draws, self.model.arrays(self.sample))

    def _forecast(self, steps: int, seed: int) -> xr.DataArray:
        return self._paths(steps, seed, 1).isel(repeat=0, drop=True)

    def _paths(self, steps: int, seed: int, repeats: int) -> xr.DataArray:
        ahead = data.ahead_of(self.sample, steps)
        draws = keys(seed, (*self.posterior["sigma_e"].shape, repeats)), self._values()
        prices = map_draws(by_draw.futures, self.model, draws, self._panels(ahead))
        labels = {"repeat": np.arange(repeats), "date": ahead.dates[1:], "nearby": ahead.constants["nearby"]}
        delivery = np.datetime_as_string(ahead.constants["delivery"].values[1:], "M")
        return self._labelled(prices, "price", "price", **labels).assign_coords(delivery=(("date", "nearby"), delivery))

    def _given(self, scenario: Scenario, steps: int, seed: int) -> tuple[np.ndarray, str]:
        panels = self._panels(data.ahead_of(self.sample, steps))
        draws = self._keys(seed), self._values()
        return map_draws(by_draw.future_given, self.model, draws, (panels, scenario)), "exact"

    def _panels(self, ahead: Sample) -> by_draw.Panels:
        """Padded, so that the forecasts of successive updates share compiled code."""
        past = self.model.arrays(self.sample)
        if self.model._is_shipped:
            past = with_padding(past)
        return by_draw.Panels(past, len(self.sample.dates) - 1, self.model.arrays(ahead))

    def _table_of(self, sample: Sample) -> CurveTable:
        return data.table(sample)

    def _one_step(self, sample: Sample, holdings: Holdings, seed: int) -> Predictive:
        values = self._fewer_draws(_DRAWS_TO_SCORE)._values()
        inputs = self.model.arrays(sample), holdings.after
        return NormalMixture(map_draws(by_draw.one_step, self.model, values, inputs, chunk=50), holdings.cost)
