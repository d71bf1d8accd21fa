"""The economic quantities of a fit."""

from typing import Any

import numpy as np
import xarray as xr

from zoo.data.futures import Futures
from zoo.gaussian.fit import GaussianCurveFit
from zoo.gaussian.options import FactorDynamics
from zoo.models.schwartz.pricing import factor_dynamics
from zoo.models.schwartz.settings import FACTORS, SchwartzSettings
from zoo.results.wording import Finding, KeyFigure
from zoo.spec.by_draw import map_draws
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values
from zoo.spec.yields import last_yield, with_earlier_yields


class SchwartzFit(GaussianCurveFit):
    """A posterior of `Schwartz`. Rates and volatilities are annual fractions."""

    model: SchwartzSettings[Any]
    _figures = f"{__package__}.figures"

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

    def _factor_dynamics(self) -> FactorDynamics:
        return FactorDynamics(*map_draws(_dynamics, self.model, self._values(), None))

    def _interest_rate(self, years: float) -> float:
        return last_yield(self.sample, years)

    def _continued(self, later: Futures, inputs: dict[str, Any]) -> Sample:
        return super()._continued(later, with_earlier_yields(inputs, self.sample, self.model.yield_scale))

    def _with_history(self, data: Any, inputs: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        return super()._with_history(data, with_earlier_yields(inputs, self.sample, self.model.yield_scale))

    def _findings(self) -> list[Finding]:
        draws = self.posterior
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

    def _captions(self) -> dict[str, str]:
        return {
            "states": "The spot price, the convenience yield and the short rate.",
            "pricing_errors": "The mean and root mean square of the pricing errors, by position on the curve.",
        }


def _dynamics(model: SchwartzSettings[Any], values: Values, unused: None) -> tuple[Any, Any]:
    return factor_dynamics(values)
