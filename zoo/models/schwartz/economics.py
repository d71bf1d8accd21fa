"""The economic quantities of a fit."""

import numpy as np
import xarray as xr

from zoo.gaussian.fit import GaussianCurveFit
from zoo.models.schwartz.settings import FACTORS
from zoo.results.wording import Finding, KeyFigure


class SchwartzFit(GaussianCurveFit):
    """A posterior of `Schwartz`. Rates and volatilities are annual fractions."""

    def states(self, *, seed: int = 0) -> xr.Dataset:
        """One path of the factors for each draw, given all the data.

        Args:
            seed: the same seed gives the same paths.

        Returns:
            The `spot` price, the `convenience_yield` net of storage, and the short `rate`, by (chain, draw, date).
        """
        paths = self._labelled(self._factor_paths(seed), "", "", date=self.sample.dates, factor=FACTORS)
        states = paths.drop_attrs().to_dataset("factor")
        return states.assign(spot=np.exp(states["spot"]))

    def _findings(self) -> list[Finding]:
        draws = self._parameters
        spot, net_yield, rate = (100 * draws["factor_volatility"].sel(factor=name) for name in FACTORS)
        correlation = draws["correlation"].sel(factor="spot")
        half_life = 12 * np.log(2) / draws["kappa"]
        return [
            KeyFigure("Annual volatility of the spot price", spot, ".0f", "%"),
            KeyFigure("Annual volatility of the convenience yield", net_yield, ".0f", "%"),
            KeyFigure("Annual volatility of the short rate", rate, ".2f", "%"),
            KeyFigure("Correlation of the spot's shocks with the convenience yield's", correlation[..., 1]),
            KeyFigure("Correlation of the spot's shocks with the rate's", correlation[..., 2]),
            KeyFigure("Half-life of shocks to the convenience yield, in months", half_life, ".1f"),
            KeyFigure("Typical pricing error of a futures contract", 100 * draws["sigma_e"], ".2f", "%"),
            KeyFigure("Typical pricing error of a bond yield, in basis points", 1e4 * draws["sigma_y"], ".0f"),
        ]
