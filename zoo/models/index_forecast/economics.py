"""Forecasts of the index and of its components."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.models.index_forecast import data
from zoo.models.index_forecast.settings import IndexSettings
from zoo.results.fit import Fit
from zoo.results.wording import Finding, KeyFigure, chance


class IndexFit(Fit):
    """A posterior of `IndexForecast`. Its `forecast` has a dimension `route`: direct and, with components, indirect."""

    model: IndexSettings[Any]

    def series_forecasts(self, steps: int, *, seed: int = 0) -> xr.DataArray:
        """One path of every series for each draw. The components' paths are correlated with each other.

        Args:
            steps: the number of dates, from 1 to 10,000.
            seed: the same seed gives the same paths.

        Returns:
            Prices by (chain, draw, date, series), with the index first.
        """
        return self._drawn(self._forecaster(steps).prices(seed).isel(repeat=0))

    def weights(self) -> pd.DataFrame:
        """What multiplies each component's price into the index, and its share of that sum on the last date.

        Returns:
            A row for each component, with the columns `coefficient` and `share`.
        """
        history = data.history(self.sample)
        found = data.coefficients(self.sample.constants["coefficient"].values[1:], history.to_numpy())
        parts = found * np.exp(history.iloc[-1, 1:])
        return pd.DataFrame({"coefficient": found, "share": parts / parts.sum()})

    def _findings(self) -> list[Finding]:
        ahead = self.forecast(self.model.period)[:, :, -1]
        day = f"{pd.Timestamp(ahead['date'].values):%Y-%m-%d}"
        by_route = {route: ahead.sel(route=route) for route in ahead["route"].values}
        index = self.sample.observed["series"].values[0]
        last = float(np.exp(self.sample.observed[-1, 0]))
        findings: list[Finding] = [
            *(KeyFigure(f"The {route} forecast for {day}", draws, ".4g") for route, draws in by_route.items()),
            f"On {self.sample.dates[-1]:%Y-%m-%d}, {index} stood at {last:.4g}.",
        ]
        findings += [
            f"By the {route} forecast, the probability of a rise is {chance(draws > last)}."
            for route, draws in by_route.items()
        ]
        if len(shares := self.weights()["share"]):
            findings.append(
                f"The largest of {len(shares)} components is {shares.idxmax()}, with {shares.max():.0%} of the index."
            )
        return findings
