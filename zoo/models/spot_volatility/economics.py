"""The economic quantities of a fit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.analysis.projection import Projection
from zoo.data.futures import Futures
from zoo.data.window import DateLike
from zoo.errors import InputError
from zoo.models.spot_volatility import by_draw, checks, data
from zoo.models.spot_volatility.equations import season_slope
from zoo.models.spot_volatility.option_results import OptionPricing
from zoo.results.fit import Criticism
from zoo.results.wording import Finding, KeyFigure, chance
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.tracing import Values
from zoo.spec.yields import curve_of
from zoo.updating.later_sample import scored_sample

_DRAWS_FOR_ERRORS = 200


class SpotFit(OptionPricing):
    """A posterior of a spot model, with the smoothed paths in `posterior`. Units are annual."""

    def jump_probability(self) -> xr.DataArray:
        """The chance that the move into each date held a jump, given each draw.

        Its mean is the posterior probability.
        """
        if "jump_rate" not in self._parameters:
            raise InputError(f"{self.model!r} has no jumps.")
        return self._labelled(self._shocks["jump"], "jump_probability", "", date=self.sample.dates[1:])

    def backwardation_probability(self) -> xr.DataArray:
        """By date, the probability that the curve falls from the spot.

        It does so where the net yield exceeds the interest rate plus the slope of any season.
        """
        return self._backwardated().mean(("chain", "draw")).rename("backwardation_probability").drop_attrs()

    def residual_tests(self) -> pd.DataFrame:
        """The Kolmogorov-Smirnov p-value, skewness and kurtosis of each kind of shock, as medians over the draws."""
        return checks.residual_tests({name: value for name, value in self._shocks.items() if name != "jump"})

    def geweke(self) -> pd.DataFrame:
        """Geweke's z-score of each parameter in each chain."""
        names = [name for name in self._structure.quantities if name in self.posterior]
        return checks.geweke(self.posterior[[name for name in names if "date" not in self.posterior[name].dims]])

    def barely_informed(self) -> list[str]:
        """The parameters whose posterior is nearly as wide as their prior."""
        prior = map_draws(by_draw.parameters, self.model, keys(0, (1, 4000)), self.model.arrays(self.sample))
        return checks.barely_informed(self.posterior, prior)

    def futures_errors(
        self,
        futures: Futures | None = None,
        *,
        end: DateLike | None = None,
        drop_nonpositive: bool = False,
        seed: int = 0,
        **inputs: Any,
    ) -> pd.Series:
        """The errors of the model's futures prices, in the sample or on later dates (section 3.5).

        Args:
            futures: prices that go on from the sample's end. A particle filter follows them, without a refit.
            end: the last year, month or day of those to use.
            drop_nonpositive: treat prices without a logarithm as missing, even if the fit did not.
            seed: of the particle filter.
            inputs: further data that the fit had, such as `spot=`.

        Returns:
            The `rmse` and `mae`, in price units. `attrs["notes"]` lists omissions.
        """
        fewer = self._fewer_draws(_DRAWS_FOR_ERRORS)
        sample = self.sample
        if futures is not None:
            chosen = {"end": end, "drop_nonpositive": bool(drop_nonpositive or self._run.get("drop_nonpositive"))}
            sample = scored_sample(self.model, self.sample, self._run, futures, chosen, inputs)[0]
            fitted = Projection(self.model, self.sample, sample, fewer._values()).map(
                by_draw.fitted_futures, fewer._keys(seed)
            )
        elif end is not None or inputs:
            raise InputError("Errors on later dates need those dates' futures, as the first argument.")
        else:
            fitted = fewer._of_the_process(by_draw.fitted_futures)
        errors = fitted.mean(axis=(0, 1)) - np.exp(curve_of(sample).observed.values[-fitted.shape[2] :, 1:])
        found = pd.Series({"rmse": np.sqrt(np.nanmean(errors**2)), "mae": np.nanmean(np.abs(errors))})
        found.attrs["notes"] = list(sample.notes)
        return found

    def _backwardated(self) -> xr.DataArray:
        """By draw and date: whether (3.7) falls at a maturity of zero, where its log has the slope g′ + r − y."""
        season = {"season": self._parameters["season"].values[..., None, :]} if "season" in self._parameters else {}
        slope = np.asarray(season_slope(season, data.time_of_year(self.sample.dates)))
        return self._parameters["convenience_yield"] > self.short_rate() + slope

    @cached_property
    def _shocks(self) -> Values:
        return self._of_the_process(by_draw.residuals)

    @property
    def _first_column(self) -> str:
        return "front contract's" if data.has_front(self.sample) else "spot"

    def _criticism(self) -> Criticism:
        remedies = {}
        if "xi" in self._parameters and "jump_rate" not in self._parameters:
            remedies["tails"] = "jumps=True does better."
        if "yield_exposure" not in self._parameters:
            remedies["maturity"] = (
                "Without a correlation of spot and yield, the model's volatility can only rise with maturity; "
                "correlated=True lets it fall."
            )
        return Criticism(remedies)

    def _findings(self) -> list[Finding]:
        draws = self._parameters
        last = f"{self.sample.dates[-1]:%Y-%m-%d}"
        net_yield = 100 * draws["convenience_yield"][..., -1]
        findings: list[Finding] = [KeyFigure(f"Annual net convenience yield on {last}", net_yield, ".1f", "%")]
        if "yield_exposure" in draws:
            findings += self._risk_neutral_findings()
        if "xi" in draws:
            findings += [
                KeyFigure(f"Volatility √V on {last}", 100 * draws["variance"][..., -1] ** 0.5, ".0f", "%"),
                KeyFigure("Volatility √V in the long run", 100 * draws["variance_mean"] ** 0.5, ".0f", "%"),
                KeyFigure("Correlation of the variance's shocks with the price's", draws["rho"]),
            ]
        if "jump_rate" in draws:
            findings += [
                KeyFigure("Jumps a year", draws["jump_rate"], ".1f"),
                KeyFigure("Standard deviation of a jump", 100 * draws["jump_sd"], ".1f", "%"),
            ]
        findings.append(KeyFigure("Typical pricing error of a futures contract", 100 * draws["sigma_e"], ".2f", "%"))
        if "sigma_y" in draws:
            error = 1e4 * draws["sigma_y"]
            findings.append(KeyFigure("Typical pricing error of a bond yield, in basis points", error, ".0f"))
        if "reversion" in draws:
            half_life = np.log(2) / draws["reversion"]
            findings.append(KeyFigure("Half-life of the price's gap from its level, in years", half_life, ".1f"))
        fell = chance(self._backwardated()[..., -1])
        findings.append(f"The probability that the curve fell from the spot on {last} is {fell}.")
        if self._restorable and (weak := self.barely_informed()):
            findings.append(f"The data barely inform {', '.join(weak)}, so those mostly reflect the prior.")
        return findings

    def _risk_neutral_findings(self) -> list[Finding]:
        reverts = self._parameters["kappa_rn"].values > 0
        means = 100 * self._parameters["yield_rn"].values[reverts]
        label = "Risk-neutral long-run net yield"
        if reverts.all():
            return [KeyFigure(label, means, ".0f", "%")]
        never = f"The probability that the yield has no risk-neutral long-run mean is {chance(~reverts)}."
        return [KeyFigure(f"{label}, if there is one", means, ".0f", "%"), never] if reverts.any() else [never]
