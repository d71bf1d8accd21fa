"""The economic quantities of a fit."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from inference._small import apply
from inference.arrays import Array
from inference.padding import padded
from zoo.analysis.processes import Build, map_process, process_site
from zoo.errors import InputError
from zoo.gaussian.distribution import factor_model
from zoo.gaussian.fit import GaussianCurveFit
from zoo.models.latent_curve.settings import LatentSettings
from zoo.results.fit import Criticism
from zoo.results.wording import Finding, KeyFigure, chance
from zoo.spec.covariates import WithCovariates

_WEEK = 7 / 365.25
_MOMENTS = np.array([1e-8, 2e-8])


def _held_to_expiry(build: Build, data: Any, key: jax.Array, maturities: jax.Array) -> tuple[jax.Array, ...]:
    """By maturity, from the system of the last three dates: a contract's volatility over a moment and over two, and its
    premium's intercept and slopes."""
    curve = data.data if isinstance(data, WithCovariates) else data
    rows = len(curve.elapsed) + np.arange(-3, 0)

    def at(years: jax.Array) -> tuple[jax.Array, ...]:
        # The contract is priced after each of the short steps, and again at its expiry.
        maturity = jnp.asarray(curve.maturity).at[rows].set(jnp.array([years, years, 0.0])[:, None])
        held = curve._replace(maturity=maturity, elapsed=jnp.r_[curve.elapsed[:-3], _MOMENTS, years])
        process, _ = build(held if curve is data else data._replace(data=held))
        transition, covariance, drift, loadings, offset, _ = factor_model(process).on(rows)
        _, now, then = loadings[:, 0]
        expected = then @ drift[2] + offset[2, 0] + then @ covariance[2] @ then / 2
        return jnp.sqrt(now @ covariance[:2] @ now / _MOMENTS), expected - offset[1, 0], then @ transition[2] - now

    return jax.vmap(at)(maturities)


class LatentCurveFit(GaussianCurveFit):
    """A posterior of `LatentCurve`. Rates and volatilities are annual."""

    model: LatentSettings[Any]

    def factors(self, *, seed: int = 0) -> xr.DataArray:
        """One path of the factors for each draw, given all the data.

        Args:
            seed: the same seed gives the same paths.

        Returns:
            Log prices by (chain, draw, date, factor). Their sum is the log spot price, less the season.
        """
        paths = self._factor_paths(seed)
        return self._labelled(
            paths, "factors", "log price", date=self.sample.dates, factor=np.arange(1, paths.shape[-1] + 1)
        )

    def risk_premium(self, weeks: float | Sequence[float] = 8) -> xr.DataArray:
        """The log of the expected spot price at expiry over the futures price. It is that of the last date.

        Args:
            weeks: to expiry: a number, or a list of them.

        Returns:
            Differences of log prices by (chain, draw) and, for a list, `weeks`.
        """
        _, premium, slopes = self._term_structure(weeks)
        if not np.allclose(slopes, 0):  # Only an edit makes it depend on the factors.
            premium = premium + apply(slopes, self._factor_paths(0)[:, :, -1])
        return self._by_weeks(premium, weeks, "risk_premium", "log price")

    def volatility(self, weeks: float | Sequence[float] = 8) -> xr.DataArray:
        """The annual volatility of a futures price.

        Args:
            weeks: to expiry: a number, or a list of them.

        Returns:
            Fractions by (chain, draw) and, for a list, `weeks`.
        """
        return self._by_weeks(self._term_structure(weeks)[0], weeks, "volatility", "per √year")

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
        draws = self._parameters.sel(transient=2, drop=True)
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

    def _term_structure(self, weeks: float | Sequence[float]) -> list[np.ndarray]:
        """A contract's volatility, and its premium's intercept and slopes, by (chain, draw, weeks to expiry)."""
        values = np.asarray(weeks)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or not (values >= 0).all():
            raise InputError(f"weeks must be a number or a list of numbers, none negative, not {weeks!r}.")
        process_site(self.model, self.sample)
        model, draws, known = self.model, self._values(), len(self.sample.dates)
        if not self._objection:  # Then the original's equations hold, and they read no earlier date.
            model, draws, known = model._original(), self._require_formulas(), 1
        data = model.arrays(self.sample.at(np.r_[:known, -1, -1, -1]))
        years = padded(values.ravel() * _WEEK)
        found = map_process(_held_to_expiry, model, (self._keys(0), draws), data, years)
        volatility, intercept, slopes = (part[:, :, : values.size] for part in found)
        if not np.allclose(volatility[..., 0], volatility[..., 1], rtol=1e-3):
            raise InputError(f"The shocks of {self.model!r} do not follow data.elapsed, so it has no annual figures.")
        return [volatility[..., 0], intercept, slopes]

    def _by_weeks(self, values: Array, weeks: float | Sequence[float], name: str, units: str) -> xr.DataArray:
        labelled = self._labelled(values, name, units, weeks=np.ravel(weeks))
        return labelled if np.ndim(weeks) else labelled.squeeze("weeks")

    def _criticism(self) -> Criticism:
        lasting = 'Pricing errors last from day to day: errors="persistent" does better.'
        return Criticism(dict.fromkeys(("persistence", "spreads") * (self.model.errors == "independent"), lasting))

    def _findings(self) -> list[Finding]:
        draws = self._parameters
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
