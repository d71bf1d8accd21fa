"""The economic quantities of a fit."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inference.importance import bridge_sampling
from zoo.data.futures import Futures
from zoo.data.window import DateLike, Window, period
from zoo.errors import InputError, require_count, unknown
from zoo.fitting.plan import plan_for
from zoo.fitting.target import Target
from zoo.models.spot_volatility import by_draw, checks, data
from zoo.models.spot_volatility.equations import season_slope
from zoo.models.spot_volatility.option_results import OptionPricing
from zoo.models.spot_volatility.pmmh import Estimator, require_no_collapse
from zoo.models.spot_volatility.positions import OneDay
from zoo.models.spot_volatility.sampler import quasi_posterior
from zoo.models.spot_volatility.updating import carried
from zoo.results.wording import Finding, KeyFigure, chance
from zoo.risk.holdings import Holdings
from zoo.risk.measures import require_level
from zoo.risk.predictive import NormalMixture, Predictive
from zoo.risk.table import CurveTable, table_of
from zoo.spec import curves
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.sample import Sample, Selection, require_futures
from zoo.spec.tracing import Values
from zoo.spec.yields import curve_of
from zoo.updating.proposal import CannotReweightError, Earlier, Proposal

_PARTICLES = 512
_DRAWS_TO_SCORE = 60
_DATES_AHEAD = 10


class SpotFit(OptionPricing):
    """A posterior of a spot model, with the smoothed paths in `posterior`. Units are annual."""

    _figures = f"{__package__}.figures"
    _stores_log_likelihood = False

    def jump_probability(self) -> xr.DataArray:
        """The chance that the move into each date held a jump, given each draw.

        Its mean is the posterior probability.
        """
        if "jump_rate" not in self.posterior:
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

    def futures_errors(self) -> pd.Series:
        """The `rmse` and `mae` of the fitted futures prices in the sample, in price units."""
        return self._errors(self._fewer_draws(200)._values(), self.sample, slice(None))

    def filter(
        self,
        futures: Any,
        *,
        spot: Any = None,
        yields: Any = None,
        end: DateLike | None = None,
        drop_nonpositive: bool = False,
        draws: int = 200,
        seed: int = 0,
    ) -> xr.Dataset:
        """Follow the dates after the sample without a refit.

        Args:
            futures: prices that go on beyond the sample.
            spot: the spot prices, if the fit had them.
            yields: the bond yields, likewise.
            end: the last year, month or day to use.
            drop_nonpositive: treat prices without a logarithm as missing.
            draws: so many parameter draws are taken evenly from the posterior.
            seed: of the particle filters.

        Returns:
            The filtered `variance` and `convenience_yield` and the one-step `log_likelihood`, by (chain, draw, date).
            `rmse` and `mae` are the futures' errors out of sample, and `attrs["notes"]` lists omissions.
        """
        last = None if end is None else period(end, "end").end_time
        window = Window(self.sample.dates[-1] + pd.Timedelta(days=1), last)
        later = self._later(require_futures(futures), window, drop_nonpositive, {"spot": spot, "yields": yields})
        if later.constants.attrs["market"] != self.sample.constants.attrs["market"]:
            raise InputError(
                f"{later.source} is another market than the fit's {self.sample.constants.attrs['market']}."
            )
        sample = data.continued(self.sample, later)
        fewer = self._fewer_draws(draws)
        values = fewer._values()
        found = self._filtered(values, sample, seed, onward=True)
        variables: Values = {name: found[name] for name in ("variance", "convenience_yield") if name in values}
        variables["log_likelihood"] = found["terms"][..., 1:]
        path = np.concatenate([values["convenience_yield"][..., -1:], found["convenience_yield"]], axis=-1)
        errors = self._errors(values | {"convenience_yield": path}, sample, slice(1, None))
        dated = {name: (("chain", "draw", "date"), value) for name, value in variables.items()}
        labels = fewer._draw_labels() | {"date": later.dates}
        return xr.Dataset(dated | errors.to_dict(), labels, {"notes": list(later.notes)})

    def value_at_risk(self, steps: int = 10, level: float = 0.95, *, seed: int = 0) -> pd.DataFrame:
        """The `value_at_risk` and `expected_shortfall` of a long and a short spot position, as shares of its value.

        In a fit without spot prices the position is in the front contract, and rolls into the next at its last close.

        Args:
            steps: trading days ahead.
            level: from 0.5 to 0.999.
            seed: of the simulated prices.

        Returns:
            The rows `long` and `short`. Losses are positive.
        """
        require_count("steps", steps, 1, 10_000)
        require_level(level)
        ahead = data.ahead_of(self.sample, steps)
        returns = np.ravel([self._position_returns(ahead, 10 * seed + repeat) for repeat in range(10)])
        rows = {}
        for side, losses in (("long", -returns), ("short", returns)):
            threshold = np.quantile(losses, level)
            rows[side] = {"value_at_risk": threshold, "expected_shortfall": losses[losses >= threshold].mean()}
        return pd.DataFrame.from_dict(rows, orient="index")

    def _position_returns(self, ahead: Sample, seed: int) -> np.ndarray:
        prices = self._prices(ahead, seed)
        bought = prices[..., np.arange(len(ahead.dates) - 1), data.held_columns(ahead)]
        return (prices[..., 1:, 0] / bought).prod(axis=-1) - 1

    def _prices(self, ahead: Sample, seed: int) -> np.ndarray:
        return map_draws(by_draw.future, self.model, (self._keys(seed), self._values()), self.model.arrays(ahead))

    def _backwardated(self) -> xr.DataArray:
        """By draw and date: whether (3.7) falls at a maturity of zero, where its log has the slope g′ + r − y."""
        season = {"season": self.posterior["season"].values[..., None, :]} if "season" in self.posterior else {}
        slope = np.asarray(season_slope(season, data.time_of_year(self.sample.dates)))
        return self.posterior["convenience_yield"] > self.short_rate() + slope

    @cached_property
    def _shocks(self) -> Values:
        return map_draws(by_draw.residuals, self.model, (self._keys(0), self._values()), self.model.arrays(self.sample))

    @property
    def _first_column(self) -> str:
        return "front contract's" if data.has_front(self.sample) else "spot"

    @cached_property
    def _suits_the_filter(self) -> bool:
        """An edit of the paths or the prices leaves the particle filter behind; one of the priors does not."""
        if self.model._is_shipped:
            return True
        return plan_for(dataclasses.replace(self.model, sampler="pmmh"), self.sample).kernel is not None

    def _require_the_filter(self) -> None:
        if not self._suits_the_filter:
            raise InputError(
                f"That needs the particle filter, which does not have the paths or prices of {self.model!r}."
            )

    def _filtered(self, values: Values, sample: Sample, seed: int, onward: bool) -> Values:
        self._require_the_filter()
        draws = keys(seed, values["mu"].shape), values
        one_draw = by_draw.Filter(self.model.particles or _PARTICLES, onward)
        found = map_draws(one_draw, self.model, draws, self.model.arrays(sample), chunk=10)
        require_no_collapse(found["collapsed_at"], sample)
        return found

    def _log_likelihood_by_date(self) -> xr.DataArray:
        terms = self._filtered(self._values(), self.sample, 0, onward=False)["terms"]
        return self._labelled(terms, str(self.sample.observed.name), "", date=self.sample.dates)

    def _later_terms(self, longer: Sample) -> np.ndarray:
        """Onward from each draw's last state. One length of step, padded with the last date, compiles once."""
        known = len(self.sample.dates)
        rows = np.minimum(np.arange(known - 1, known + _DATES_AHEAD), len(longer.dates) - 1)
        last = {name: draws[..., -1:] if name in data.PATHS else draws for name, draws in self._values().items()}
        terms = self._filtered(last, longer.at(rows), known, onward=True)["terms"]
        return terms[..., 1 : 1 + len(longer.dates) - known]

    def _log_evidence(self, seed: int) -> tuple[float, float]:
        fewer = self._fewer_draws(2000)
        statistics = fewer._groups["sample_stats"]
        if "particles" not in statistics:
            raise InputError("The marginal likelihood of a spot model needs a fit by PMMH, the default sampler.")
        if statistics["lp"].isnull().any():
            raise InputError("The marginal likelihood of a spot model needs a fresh fit, and this one was reweighted.")
        target, inputs = quasi_posterior(self.model, self.sample)
        estimator = Estimator(target, int(statistics["particles"][0, 0]))

        def estimates(points: np.ndarray) -> np.ndarray:
            return map_draws(Estimator.log_density, estimator, (keys(seed, points.shape[:2]), points), inputs, chunk=20)

        parameters = {name: fewer.posterior[name].values for name, _ in target.layout}
        positions = map_draws(Target.position, target, parameters, inputs)
        # A pseudo-marginal chain's own accepted estimates stand for the density at its draws.
        return bridge_sampling(estimates, positions, statistics["lp"].values, seed)

    def _errors(self, values: Values, sample: Sample, rows: slice) -> pd.Series:
        fitted = map_draws(by_draw.fitted_futures, self.model, values, self.model.arrays(sample), chunk=20)
        errors = (fitted.mean(axis=(0, 1)) - np.exp(curve_of(sample).observed.values[:, 1:]))[rows]
        return pd.Series({"rmse": np.sqrt(np.nanmean(errors**2)), "mae": np.nanmean(np.abs(errors))})

    def _forecast(self, steps: int, seed: int) -> xr.DataArray:
        ahead = data.ahead_of(self.sample, steps)
        prices = self._prices(ahead, seed)[..., 1:, :]
        delivery = np.char.replace(np.datetime_as_string(ahead.constants["delivery"].values[1:], "M"), "NaT", "spot")
        forecast = self._labelled(prices, "price", "price", date=ahead.dates[1:], nearby=ahead.constants["nearby"])
        return forecast.assign_coords(delivery=(("date", "nearby"), delivery))

    def _table_of(self, sample: Sample) -> CurveTable:
        delivery = sample.constants["delivery"].values
        return table_of(curves.market_of(sample), sample.dates, delivery, curve_of(sample).observed.values)

    def _later(self, futures: Futures, window: Window, drop_nonpositive: bool, inputs: dict[str, Any]) -> Sample:
        given = {name: value for name, value in inputs.items() if value is not None}
        for name in given.keys() - self.model._inputs:
            raise unknown("input", name, self.model._inputs)
        if "yields" in given:  # A few low yields alone would not show their units.
            given |= self.model._with_earlier({"yields": given["yields"]}, self.sample)
        later = self.model._observations(futures, Selection(window, drop_nonpositive, given))
        return data.as_fitted(later, self.sample)

    def _continued(self, later: Futures, inputs: dict[str, Any]) -> Sample:
        """From the last date alone, since the posterior holds its state."""
        sample = self._later(later, Window(), True, inputs)
        if data.has_front(sample) != data.has_front(self.sample):
            advice = (
                "no spot prices, so leave them out" if data.has_front(self.sample) else "spot prices, so give spot="
            )
            raise InputError(f"The fit had {advice}.")
        return data.continued(self.sample, sample)

    def _with_history(self, prices: Any, inputs: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        return super()._with_history(prices, self.model._with_earlier(inputs, self.sample))

    def _proposal(self, earlier: Earlier, sample: Sample, random: np.random.Generator) -> Proposal:
        if not self._suits_the_filter:
            raise CannotReweightError("The particle filter does not have this program's paths or prices")
        return carried(earlier, sample, random)

    def _one_step(self, sample: Sample, holdings: Holdings, seed: int) -> Predictive:
        self._require_the_filter()
        fewer = self._fewer_draws(_DRAWS_TO_SCORE)
        draws = fewer._keys(seed), fewer._values()
        one_day = OneDay(self.model.particles or _PARTICLES)
        components, collapsed_at = map_draws(
            one_day, self.model, draws, (self.model.arrays(sample), holdings.after), chunk=10
        )
        require_no_collapse(collapsed_at, sample)
        return NormalMixture(components, holdings.cost)

    def _remedies(self) -> dict[str, str]:
        remedies = super()._remedies()
        if "xi" in self.posterior and "jump_rate" not in self.posterior:
            remedies["tails"] = "jumps=True does better."
        if "yield_exposure" not in self.posterior:
            remedies["maturity"] = (
                "Without a correlation of spot and yield, the model's volatility can only rise with maturity; "
                "correlated=True lets it fall."
            )
        return remedies

    def _findings(self) -> list[Finding]:
        draws = self.posterior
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
        reverts = self.posterior["kappa_rn"].values > 0
        means = 100 * self.posterior["yield_rn"].values[reverts]
        label = "Risk-neutral long-run net yield"
        if reverts.all():
            return [KeyFigure(label, means, ".0f", "%")]
        never = f"The probability that the yield has no risk-neutral long-run mean is {chance(~reverts)}."
        return [KeyFigure(f"{label}, if there is one", means, ".0f", "%"), never] if reverts.any() else [never]

    def _captions(self) -> dict[str, str]:
        return {
            "states": "The smoothed latent paths, and where the model has them, the probability of a jump.",
            "backwardation": "The probability that the futures curve falls from the spot.",
            "forecast": f"The {self._first_column} price and its forecast.",
            "residuals": "The model's shocks, beside the standard normal that they should follow.",
        }
