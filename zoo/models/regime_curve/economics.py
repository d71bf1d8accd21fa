"""The economic quantities that futures and bonds share."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from inference.markov.em import least_dates
from zoo.models.regime_curve.data import factors_and_curves
from zoo.models.regime_curve.factors import factor_tests
from zoo.models.regime_curve.implied import Chances, Implied, implied_by, regime_chances, regime_path
from zoo.models.regime_curve.settings import RegimeSettings
from zoo.results.fit import Criticism, Fit
from zoo.results.wording import Finding, KeyFigure, chance
from zoo.spec.by_draw import map_draws


class RegimeFit(Fit):
    """A posterior of a regime model. Time is in months, and returns are fractions a month."""

    model: RegimeSettings[Any]

    def regime_probabilities(self, *, smoothed: bool = True) -> xr.DataArray:
        """The probability of each regime in each month.

        Args:
            smoothed: True conditions on all the data, and False on the curves to each month.

        Returns:
            Probabilities by (chain, draw, date, regime).
        """
        found = self._chances.smoothed if smoothed else self._chances.filtered
        return self._labelled(found, "probability", "probability", date=self.sample.dates, regime=self._regimes)

    def regime_paths(self, *, seed: int = 0) -> xr.DataArray:
        """One history of the regimes for each draw, given all the data.

        Args:
            seed: the same seed gives the same paths.

        Returns:
            Regimes, numbered from 1, by (chain, draw, date).
        """
        paths = self._of_the_process(regime_path, seed)
        return self._labelled(paths + 1, "regime", "regime", date=self.sample.dates)

    def durations(self) -> xr.DataArray:
        """How long each regime is expected to last, under the historical and the risk-neutral measure.

        Returns:
            Months by (chain, draw, measure, regime). A single regime lasts for ever.
        """
        stay = np.stack(list(self._stays.values()), axis=2)
        with np.errstate(divide="ignore"):
            months = 1 / (1 - stay)
        measures = ["historical", "risk-neutral"]
        return self._labelled(months, "duration", "months", measure=measures, regime=self._regimes)

    def regime_risk_price(self) -> xr.DataArray:
        """Γ of (1.29): the log expected return on a claim that pays if `next_regime` follows `regime`.

        For bonds it is in excess of the short rate.

        Returns:
            Log returns by (chain, draw, regime, next_regime).
        """
        gamma = np.log(self._implied.transition_p / self._implied.transition_q)
        return self._labelled(gamma, "regime_risk_price", "log return", regime=self._regimes, next_regime=self._regimes)

    def switch_returns(self) -> xr.DataArray:
        """What a switch does to the log price of each maturity, with the factors unchanged.

        Returns:
            Differences of log prices by (chain, draw, regime, next_regime, maturity).
        """
        a = self._implied.log_prices.intercepts.swapaxes(-1, -2)
        labels = {"regime": self._regimes, "next_regime": self._regimes, "maturity": self.model._instrument.priced}
        return self._labelled(a[:, :, None] - a[:, :, :, None], "switch_return", "log price", **labels)

    def expected_returns(self) -> xr.DataArray:
        """The expected return on holding each maturity for a month, averaged over each regime's months.

        For bonds it is in excess of the short rate. These are (1.45) and (2.42).

        Returns:
            Fractions a month by (chain, draw, regime, maturity), for every priced maturity but the shortest.
        """
        intercepts, slopes = map(np.asarray, self._implied.returns)
        weights = self._chances.smoothed + 1e-300
        weights = weights / weights.sum(axis=2, keepdims=True)
        # One maturity at a time, since all draws, months and maturities together would fill the memory.
        growth = [(np.exp(self._factors @ slope.mT) * weights).sum(2) for slope in np.moveaxis(slopes, 2, 0)]
        returns = np.exp(intercepts).swapaxes(-1, -2) * np.stack(growth, axis=-1) - 1
        maturity = self.model._instrument.priced[1:]
        return self._labelled(returns, "expected_return", "per month", regime=self._regimes, maturity=maturity)

    def fitted_curves(self) -> xr.DataArray:
        """The model's futures prices or yields, with the regimes weighted by their smoothed probabilities.

        Returns:
            Prices, or yields in percent, by (chain, draw, date, maturity).
        """
        instrument = self.model._instrument
        quotes = self._log_prices(instrument.observed) * instrument.quote(instrument.maturities)
        if self.model._seasonal:
            quotes += self._parameters["season"].values[..., self.model.arrays(self.sample).month]
        labels = {"date": self.sample.dates, "maturity": list(instrument.maturities)}
        if instrument.bonds:
            return self._labelled(quotes, "fitted", "percent", **labels)
        return self._labelled(np.exp(quotes), "fitted", "price", **labels)

    def loadings(self) -> xr.DataArray:
        """The response of each maturity's log futures price or yield to one unit of each factor.

        Returns:
            Log prices, or yields in percent, by (chain, draw, maturity, factor).
        """
        instrument = self.model._instrument
        found = self._implied.log_prices.slopes * instrument.quote(instrument.priced)[:, None]
        units = "percent" if self.model._bonds else "log price"
        return self._labelled(found, "loading", units, maturity=instrument.priced, factor=self._parameters["factor"])

    def factor_tests(self) -> pd.DataFrame:
        """The share of variance explained, and two ratios that peak at the number of factors.

        Returns:
            By number of factors: `explained`, and Ahn and Horenstein's (2013) `eigenvalue_ratio` and `growth_ratio`.
        """
        return factor_tests(self.sample.constants["eigenvalues"].values)

    def factor_consistency(self) -> xr.Dataset:
        """The check of chapter 1's note 8: do the model's curves have the principal components that price them?

        Returns:
            The components of the model's curve are `offset` + `slope` × the factors, by (chain, draw). Consistency,
            which the fit does not impose, means an `offset` of zero in each regime and an identity for `slope`.
        """
        quotes = factors_and_curves(self.sample, self.model._seasonal)[1]
        combinations = np.linalg.lstsq(np.column_stack([np.ones(len(quotes)), quotes]), self._factors)[0]
        instrument = self.model._instrument
        weights = instrument.quote(instrument.maturities)[:, None] * combinations[1:]
        a, b = (np.asarray(part)[:, :, instrument.observed] for part in self._implied.log_prices)
        factor = self._parameters["factor"].values
        offset = self._labelled(combinations[0] + a.mT @ weights, "", "", regime=self._regimes, factor=factor)
        slope = self._labelled(weights.T @ b, "", "", factor=factor, pricing_factor=factor)
        return xr.Dataset({"offset": offset, "slope": slope}).drop_attrs()

    def modes(self) -> pd.DataFrame:
        """Each mode's share of the draws, with its mean staying probabilities and share of months in each regime.

        Returns:
            By mode: `share`, and `stay_p[k]`, `stay_q[k]` and `months[k]` for each regime k.
        """
        statistics = self._groups["sample_stats"]
        mode = statistics["mode"].values if "mode" in statistics else np.ones(statistics["lp"].shape, int)
        means = self._stays | {"months": np.mean(self._chances.smoothed, axis=2)}
        columns = {f"{name}[{k}]": part[..., k - 1].ravel() for name, part in means.items() for k in self._regimes}
        groups = pd.DataFrame(columns).groupby(pd.Index(mode.ravel(), name="mode"))
        return pd.concat([groups.size().rename("share") / mode.size, groups.mean()], axis=1)

    @cached_property
    def _implied(self) -> Implied:
        return map_draws(implied_by, self.model._instrument, self._require_formulas(), None)

    @cached_property
    def _chances(self) -> Chances:
        return self._of_the_process(regime_chances)

    @property
    def _stays(self) -> dict[str, Float[np.ndarray, "chain draw regime"]]:
        """The chance that a regime lasts another month, by measure. With one regime the posterior has none."""
        transitions = {"stay_p": self._implied.transition_p, "stay_q": self._implied.transition_q}
        return {name: np.diagonal(matrix, axis1=-2, axis2=-1) for name, matrix in transitions.items()}

    @property
    def _regimes(self) -> np.ndarray:
        return np.arange(1, self.model.regimes + 1)

    @property
    def _factors(self) -> Float[np.ndarray, "date factor"]:
        return self.sample.observed.values[:, : self.model.factors]

    @property
    def _quotes(self) -> Float[np.ndarray, "date maturity"]:
        return self.sample.observed.values[:, self.model.factors :]

    def _log_prices(self, places: list[int] | np.ndarray) -> np.ndarray:
        """By chain, draw, date and the given places among the priced maturities."""
        a, b = (np.asarray(part)[:, :, places].swapaxes(-1, -2) for part in self._implied.log_prices)
        return np.asarray(self._chances.smoothed) @ a + self._factors @ b

    def _findings(self) -> list[Finding]:
        longest = self.model.maturities[-1]
        returns = 100 * self.expected_returns().values[..., -1]
        held = "bond over the short rate" if self.model._bonds else "contract"
        earned = f"expected monthly return of the {longest}-month {held}"
        if self.model.regimes == 1:
            return [KeyFigure(f"Mean {earned}", returns, ".2f", "%")]
        probabilities = self._chances.smoothed.mean(axis=(0, 1))
        durations = self.durations().values
        now = int(probabilities[-1].argmax())
        of = "of " if probabilities[-1, now] <= 0.99 else ""
        figures = []
        sentences = [
            f"In {self.sample.dates[-1]:%B %Y} the market was most likely in regime {now + 1}, with a probability "
            f"{of}{chance(probabilities[-1, now])}."
        ]
        if len(shares := self.modes()["share"]) > 1:
            sentences.append(
                f"The posterior has {len(shares)} modes, with {' and '.join(f'{share:.1%}' for share in shares)} of "
                "the draws. They divide the months differently, and every result here mixes them."
            )
        for index, weights in enumerate(probabilities.T):
            regime = f"Regime {index + 1}"
            if weights.sum() < least_dates(self.model.factors):
                sentences.append(f"{regime} has almost no observations, so its results reflect the prior.")
                continue
            sentences.append(self._regime_in_words(regime, np.asarray(weights)))
            figures += [
                KeyFigure(f"{regime}, months that it lasts", durations[:, :, 0, index], ".0f"),
                KeyFigure(f"{regime}, months that it is priced as lasting", durations[:, :, 1, index], ".0f"),
                KeyFigure(f"{regime}, {earned}", returns[..., index], ".2f", "%"),
            ]
        if "slope_shift" in self._parameters:
            shift = self._parameters["slope_shift"].values[:, :, 0, 0]
            label = "The first factor's Φ, and so its λ₁, in regime 1 less that in regime 2"
            figures.append(KeyFigure(label, shift[..., 0] - shift[..., 1], ".3f"))
        return [*figures, *self._switch_findings(now), *sentences]

    def _regime_in_words(self, regime: str, weights: np.ndarray) -> str:
        """`weights` are its probabilities by month."""
        slopes_up = np.average(self._quotes[:, -1] > self._quotes[:, 0], weights=weights)
        direction = "rises" if weights[:-1] @ np.diff(self._factors[:, 0]) > 0 else "falls"
        return (
            f"{regime} holds {weights.mean():.0%} of the months. The curve slopes up in {slopes_up:.0%} of them, and "
            f"the first factor {direction} on average."
        )

    def _switch_findings(self, now: int) -> list[Finding]:
        other = (now + 1) % self.model.regimes
        switch = f"a switch from regime {now + 1} to {other + 1}"
        moves = 100 * np.expm1(self.switch_returns().values[:, :, now, other])
        nearest = moves[..., self.model._instrument.observed[0]]
        maturities = self.model.maturities
        is_rarer = self.regime_risk_price().values[..., now, other] > 0
        return [
            KeyFigure(f"Move of the {maturities[0]}-month price at {switch}", nearest, ".2f", "%"),
            KeyFigure(f"Move of the {maturities[-1]}-month price at {switch}", moves[..., -1], ".2f", "%"),
            f"The probability that the market prices {switch} as rarer than it is, is {chance(is_rarer)}.",
        ]


class RegimeFuturesFit(RegimeFit):
    """A posterior of `RegimeFutures`. Time is in months, and returns are fractions a month."""

    def _criticism(self) -> Criticism:
        more = "More factors" if self.model._seasonal else "More factors, or seasonal=True,"
        return Criticism(dict.fromkeys(("persistence", "spreads"), f"{more} leave less to the errors."))
