"""Volatilities and forecasts of a fit."""

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from inference.arrays import PyTree
from inference.keys import wrap_key
from inference.predictive import Predictive
from inference.process import Dates
from zoo.analysis.processes import Build
from zoo.analysis.projection import Projection
from zoo.models.curve_risk import data
from zoo.results.fit import Criticism, Fit
from zoo.results.model_checks import KINDS
from zoo.results.wording import Finding, KeyFigure, chance
from zoo.spec.covariates import with_path
from zoo.spec.curve_table import NO_COLUMN
from zoo.spec.curves import TRADING_YEAR
from zoo.spec.sample import Sample

_DRAWS_FOR_VOLATILITY = 200
_NEARBY = np.arange(1, 2 * data.MOST_COLUMNS)


def _each_contract(build: Build, data: PyTree, key: jax.Array, dates: Dates) -> Predictive:
    process, value = build(data)
    each_contract = jnp.broadcast_to(np.eye(value.shape[1]), (len(dates), value.shape[1], value.shape[1]))
    return process.predict(wrap_key(key), process.filter(wrap_key(key), value, dates).states, dates, each_contract)


class CurveRiskFit(Fit):
    """A posterior of `CurveRisk`. A step is a trading day."""

    def volatility(self, *, draws: int = _DRAWS_FOR_VOLATILITY) -> xr.DataArray:
        """The sd of each contract's return on each date, as it was expected at the previous close.

        Args:
            draws: about so many are taken evenly from the posterior.

        Returns:
            Annual fractions by (chain, draw, date, series), with NaN where there is no return.
        """
        fewer = self._fewer_draws(draws)
        return fewer._annual(fewer._of_the_process(_each_contract, 0, np.arange(len(self.sample.dates))), self.sample)

    def _next_volatility(self) -> xr.DataArray:
        """`volatility` on the next trading day, as it is expected at the last close."""
        fewer = self._fewer_draws(_DRAWS_FOR_VOLATILITY)
        ahead = self.model._panel.ahead(self.sample, self.model._panel.later_dates(self.sample, 1))
        projection = Projection(self.model, self.sample, with_path(ahead, self.sample, None)[0], fewer._values())
        return fewer._annual(projection.map(_each_contract, fewer._keys(0)), ahead.at([-1])).isel(date=0)

    def _annual(self, predicted: Predictive, sample: Sample) -> xr.DataArray:
        annual = np.where(np.isnan(sample.observed), np.nan, np.sqrt(predicted.moments()[1] * TRADING_YEAR))
        return self._labelled(annual, "volatility", "per √year", date=sample.dates, series=sample.observed["series"])

    def _criticism(self) -> Criticism:
        return Criticism(dict.fromkeys(KINDS, "backtest_risk shows whether that matters for your positions."))

    def _findings(self) -> list[Finding]:
        draws = self._parameters
        last = f"{self.sample.dates[-1]:%Y-%m-%d}"
        volatility = 100 * self._next_volatility()
        figures = []
        sentences = []
        for code in self._table.by_code:
            # By nearby number, since the columns shift where a quote is missing.
            columns = self._table.columns(code, self._table.nearby(code, _NEARBY, slice(-1, None)), slice(-1, None))
            known = (columns != NO_COLUMN) & ~np.isnan(volatility.values[0, 0, columns])
            figures += [
                KeyFigure(f"Annual volatility of {code} {number} on {last}", volatility[..., column], ".0f", "%")
                for number, column in zip(_NEARBY[known], columns[known], strict=True)
                if number <= 2 or number in _NEARBY[known][[0, -1]]
            ]
            season = draws["season"].sel(market=code)
            month = str(season.mean(("chain", "draw")).idxmax("month").item())
            liveliest = f"Volatility of the liveliest {code} spread, from {month}, over the usual"
            figures.append(KeyFigure(liveliest, np.exp(season.sel(month=month)), ".1f"))
            sentences.append(
                f"The probability that a fall in {code} raises volatility more than a rise does is "
                f"{chance(draws['leverage'].sel(market=code) > 0)}."
            )
        return [
            *figures,
            KeyFigure("Degrees of freedom of the far contract's shocks", 2 + draws["far_excess_df"], ".1f"),
            *sentences,
            f"The probability that the far contract's shocks are skewed downward is {chance(draws['skew'] < 0)}.",
        ]
