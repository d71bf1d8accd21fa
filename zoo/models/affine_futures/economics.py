"""The economic quantities of a fit."""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from inference._small import apply
from inference.arrays import Array
from zoo.errors import require_count
from zoo.models.affine_futures import data, estimator, pricing
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE, WEEKS
from zoo.models.affine_futures.regressions import regress
from zoo.results.fit import Fit
from zoo.results.wording import Finding, KeyFigure, chance

_LONGEST = 5000


class AffineFuturesFit(Fit):
    """A posterior of `AffineFutures`. A week is a quarter of a month, so a year has 48."""

    def factors(self) -> xr.DataArray:
        """The level and slope x: what the observed ones would be on an expiry day (20).

        Returns:
            Log prices by (chain, draw, date, factor).
        """
        paths = [self._along_dates(np.zeros(WEEKS), np.tile(row, (WEEKS, 1))) for row in np.eye(2)]
        return self._by_factor(paths, "factors", "log price")

    def price_of_risk(self) -> xr.DataArray:
        """λ + Λx of (8): the expected weekly return to one unit of exposure to each factor.

        Returns:
            Weekly returns as fractions, by (chain, draw, date, factor).
        """
        values = self._require_formulas()
        load = pricing.loadings(values)
        c, rho, _ = pricing.by_week(values)
        lambda0 = c - load.c_q[..., None, :]
        lambda1 = rho - load.rho_q[..., None, :, :]
        paths = [self._along_dates(lambda0[..., factor], lambda1[..., factor, :]) for factor in range(2)]
        return self._by_factor(paths, "price_of_risk", "return per week")

    def risk_premium(self, weeks: int = 8) -> xr.DataArray:
        """f̃ − f: the log of the expected spot price over the futures price for the same date.

        Args:
            weeks: how far ahead, from 0 to 5,000.

        Returns:
            Differences of log prices, by (chain, draw, date).
        """
        require_count("weeks", weeks, 0, _LONGEST)
        values = self._require_formulas()
        spot_intercept, spot_slopes = pricing.log_price_loadings(values, weeks, risk_neutral=False)
        futures_intercept, futures_slopes = pricing.log_price_loadings(values, weeks, risk_neutral=True)
        premium = self._along_dates(spot_intercept - futures_intercept, spot_slopes - futures_slopes)
        return self._labelled(premium, "risk_premium", "log price", date=self.sample.dates)

    def expected_spot(self, weeks: int = 8) -> xr.DataArray:
        """The spot price expected after each date. The spot is a contract at expiry, without pricing error.

        Args:
            weeks: how far ahead, from 0 to 5,000.

        Returns:
            Prices in the data's units, by (chain, draw, date).
        """
        require_count("weeks", weeks, 0, _LONGEST)
        log_price = self._along_dates(*pricing.log_price_loadings(self._require_formulas(), weeks, risk_neutral=False))
        return self._labelled(np.exp(log_price), "expected_spot", "price", date=self.sample.dates)

    def reduced_form(self) -> xr.Dataset:
        """Each coefficient of (22) and (24), as the model has it and unrestricted.

        Returns:
            `model` by (chain, draw, coefficient, week), and the least-squares `ols` and its `se` by (coefficient,
            week).
        """
        table = estimator.least_squares_table(regress(data.schedule(self.sample), self.sample.observed.values))
        names = [name for block in estimator.BLOCKS.values() for name in block]
        labels = {"coefficient": names, "week": np.arange(1, WEEKS + 1)}
        order = table.index.get_indexer(pd.MultiIndex.from_product(labels.values())).reshape(-1, WEEKS)
        implied = estimator.flatten(pricing.reduced_form(self._require_formulas()))[..., order]
        columns = {name: (tuple(labels), column.to_numpy()[order]) for name, column in table.items()}
        return xr.Dataset({"model": self._labelled(implied, "model", "", **labels), **columns})

    def _along_dates(
        self, intercept: Float[Array, "... week"], slopes: Float[Array, "... week 2"]
    ) -> Float[np.ndarray, "chain draw date"]:
        """intercept + slopes · x on each date, for coefficients that differ by week of the month."""
        a, b = pricing.observation(pricing.loadings(self._require_formulas()))
        on_observed = apply(pricing.inverse(b).mT, slopes)
        offset = intercept - (on_observed * a).sum(-1)
        observed = self.sample.observed.values @ LEVEL_AND_SLOPE.T
        week = data.schedule(self.sample).week
        result = np.empty((*offset.shape[:2], len(week)))
        for index in range(WEEKS):
            dates = week == index
            result[..., dates] = offset[..., index, None] + on_observed[..., index, :] @ observed[dates].T
        return result

    def _by_factor(self, paths: list[np.ndarray], name: str, units: str) -> xr.DataArray:
        return self._labelled(np.stack(paths, axis=-1), name, units, date=self.sample.dates, factor=data.FACTORS)

    def _headlines(self) -> dict[str, np.ndarray]:
        premium = 100 * self.risk_premium(8).values
        return {
            "the mean 8-week risk premium in %": premium.mean(axis=-1),
            "the premium's sd through time": premium.std(axis=-1),
        }

    def _findings(self) -> list[Finding]:
        premium = 100 * self.risk_premium(8).values
        average = premium.mean(axis=-1)
        response = self._parameters["lambda1"].sel(factor="level", lagged_factor="slope")
        response = response.mean("week") if "week" in response.dims else response
        last = f"{self.sample.dates[-1]:%Y-%m-%d}"
        steeper = "if the third contract gains 1% on the second"
        return [
            KeyFigure("Mean risk premium on an 8-week contract", average, ".1f", "%"),
            KeyFigure(f"That premium on {last}", premium[..., -1], ".1f", "%"),
            KeyFigure(f"Spot price expected 8 weeks after {last}", self.expected_spot(8)[..., -1]),
            KeyFigure(f"Change in a long position's expected weekly return {steeper}", response, ".2f", "%"),
            f"The probability that a long position was paid for its risk on average is {chance(average > 0)}.",
        ]
