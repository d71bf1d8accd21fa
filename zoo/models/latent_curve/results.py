"""The economic quantities of a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from zoo.errors import InputError
from zoo.gaussian.fit import GaussianCurveFit
from zoo.gaussian.options import FactorDynamics
from zoo.models.latent_curve.settings import LatentSettings
from zoo.results.wording import Finding, KeyFigure, chance
from zoo.spec.curves import TRADING_YEAR, market_of

_WEEK = 7 / 365.25


class LatentCurveFit(GaussianCurveFit):
    """A posterior of `LatentCurve`. Rates and volatilities are annual."""

    model: LatentSettings[Any]
    _figures = f"{__package__}.figures"

    def factors(self, *, seed: int = 0) -> xr.DataArray:
        """One path of the factors for each draw, given all the data.

        Args:
            seed: the same seed gives the same paths.

        Returns:
            Log prices by (chain, draw, date, factor). Their sum is the log spot price, less the season.
        """
        paths = self._factor_paths(seed)
        return self._labelled(paths, "factors", "log price", date=self.sample.dates, factor=self.posterior["factor"])

    def risk_premium(self, weeks: float | Sequence[float] = 8) -> xr.DataArray:
        """The log of the expected spot price at expiry over the futures price. It is the same on every date.

        Args:
            weeks: to expiry: a number, or a list of them.

        Returns:
            Differences of log prices by (chain, draw) and, for a list, `weeks`.
        """
        years = self._years(weeks)
        premium = (self.posterior["mu"] - self.posterior["mu_q"]) * years
        if self.model.factors > 1:
            kappa = self.posterior["kappa"]
            premium += (self.posterior["lambda0"] * (1 - np.exp(-kappa * years)) / kappa).sum("transient")
        return premium.rename("risk_premium").drop_attrs().assign_attrs(units="log price")

    def volatility(self, weeks: float | Sequence[float] = 8) -> xr.DataArray:
        """The annual volatility of a futures price.

        Args:
            weeks: to expiry: a number, or a list of them.

        Returns:
            Fractions by (chain, draw) and, for a list, `weeks`.
        """
        decay = xr.DataArray(np.exp(-self._rates() * self._years(weeks)))
        exposure = (decay * self.posterior["sigma"]).sum("factor")
        volatility = ((exposure**2).sum("shock") ** 0.5).transpose("chain", "draw", ...)
        return volatility.rename("volatility").drop_attrs().assign_attrs(units="per √year")

    def gibson_schwartz(self, rate: float = 0.0, *, seed: int = 0) -> xr.Dataset:
        """The two-factor model as a spot price and a convenience yield (Gibson and Schwartz, 1990).

        Args:
            rate: the annual interest rate as a fraction. The default gives the yield net of interest.
            seed: the same seed gives the same paths.

        Returns:
            `spot` and `convenience_yield` by (chain, draw, date); in a seasonal model both are seasonally adjusted.
            By (chain, draw), that form's `kappa`, `mean_yield`, `spot_volatility`, `yield_volatility`, `correlation`
            and `yield_risk_premium`.
        """
        if self.model.factors != 2:
            raise InputError(f"Gibson and Schwartz's form has two factors, and this model has {self.model.factors}.")
        draws = self.posterior.sel(transient=2, drop=True)
        factors = self.factors(seed=seed)
        short = draws["sigma"].sel(factor=2, drop=True)
        spot = draws["sigma"].sum("factor")
        spot_sd = (spot**2).sum("shock") ** 0.5
        short_sd = (short**2).sum("shock") ** 0.5
        # The yield is the rate less the slope of the log futures curve at zero maturity.
        mean = rate - draws["mu_q"] + draws["lambda0"] - spot_sd**2 / 2
        variables = {
            "spot": np.exp(factors.sum("factor")),
            "convenience_yield": mean + draws["kappa"] * factors.sel(factor=2, drop=True),
            "kappa": draws["kappa"],
            "mean_yield": mean,
            "spot_volatility": spot_sd,
            "yield_volatility": draws["kappa"] * short_sd,
            "correlation": (spot * short).sum("shock") / spot_sd / short_sd,
            "yield_risk_premium": draws["kappa"] * draws["lambda0"],
        }
        return xr.Dataset(variables).drop_attrs()

    def _years(self, weeks: float | Sequence[float]) -> xr.DataArray:
        values = np.asarray(weeks)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or not (values >= 0).all():
            raise InputError(f"weeks must be a number or a list of numbers, none negative, not {weeks!r}.")
        return xr.DataArray(values * _WEEK, {"weeks": values}, ["weeks"] * values.ndim)

    def _rates(self) -> xr.DataArray | float:
        if self.model.factors == 1:
            return 0.0
        return self.posterior["kappa"].rename(transient="factor").reindex(factor=self.posterior["factor"], fill_value=0)

    def _factor_dynamics(self) -> FactorDynamics:
        root = self.posterior["sigma"].values
        rates = np.zeros(root.shape[:3])
        if self.model.factors > 1:
            rates[..., 1:] = self.posterior["kappa"].values
        return FactorDynamics(rates, root @ root.mT)

    def _years_until(self, dates: np.ndarray) -> np.ndarray:
        if self.model.clock == "calendar":
            return super()._years_until(dates)
        calendar = market_of(self.sample).calendar.trading
        return np.busday_count(self._today, dates, busdaycal=calendar) / TRADING_YEAR

    def _remedies(self) -> dict[str, str]:
        if self.model.errors == "persistent":
            return super()._remedies()
        lasting = 'Pricing errors last from day to day: errors="persistent" does better.'
        return super()._remedies() | dict.fromkeys(("persistence", "spreads"), lasting)

    def _findings(self) -> list[Finding]:
        draws = self.posterior
        premium = 100 * self.risk_premium(52)
        volatility = 100 * self.volatility([4, 52])
        figures = [
            KeyFigure("Annual volatility four weeks from expiry", volatility[..., 0], ".0f", "%"),
            KeyFigure("Annual volatility a year from expiry", volatility[..., 1], ".0f", "%"),
            KeyFigure("Risk premium on a one-year contract", premium, ".1f", "%"),
        ]
        for index in range(self.model.factors - 1):
            shocks = "temporary shocks" if self.model.factors == 2 else f"temporary factor {index + 1}"
            half_life = 12 * np.log(2) / draws["kappa"][..., index]
            figures.append(KeyFigure(f"Half-life of {shocks}, in months", half_life, ".1f"))
        if self.model.seasonal:
            season = draws["season"]
            by_month = season.mean(("chain", "draw"))
            high = str(by_month.idxmax("month").item())
            low = str(by_month.idxmin("month").item())
            gap = 100 * np.expm1(season.sel(month=high) - season.sel(month=low))
            figures.append(KeyFigure(f"Extra cost of delivery in {high} over {low}", gap, ".1f", "%"))
        figures.append(KeyFigure("Typical pricing error", 100 * draws["sigma_e"], ".2f", "%"))
        if self.model.errors == "persistent":
            figures.append(KeyFigure("Half-life of a pricing error, in months", 12 * draws["error_half_life"], ".1f"))
        return [*figures, f"The probability that the one-year risk premium is positive is {chance(premium > 0)}."]

    def _captions(self) -> dict[str, str]:
        captions = {
            "factors": "The latent factors: the long-run price level, and temporary departures from it.",
            "term_structure": "Volatility and the risk premium, by time to expiry.",
            "convenience_yield": (
                "The spot price and the convenience yield net of interest, in Gibson and Schwartz's form."
            ),
            "season": "The effect of the delivery month on the price.",
            "forecast": "The last observed curve, and the curve forecast three months later.",
            "pricing_errors": "The mean and root mean square of the pricing errors, by position on the curve.",
        }
        absent = {"convenience_yield": self.model.factors != 2, "season": not self.model.seasonal}
        return {name: caption for name, caption in captions.items() if not absent.get(name)}
