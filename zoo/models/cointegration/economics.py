"""The economic quantities of a fit."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from inference import kalman_sample
from inference._small import apply
from inference.arrays import PyTree
from inference.garch import dcc_garch
from inference.keys import wrap_key
from zoo.analysis.processes import Build
from zoo.errors import InputError
from zoo.models.cointegration import spaces
from zoo.models.cointegration.data import design_of
from zoo.models.cointegration.persistence import half_lives
from zoo.models.cointegration.rank_posterior import ALPHA_SCALES, rank_probabilities
from zoo.models.cointegration.rank_tests import dcc_bic, rank_penalties, replications_for
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.models.cointegration.units import units_of
from zoo.results.fit import Criticism, Fit
from zoo.results.wording import Finding, KeyFigure, chance

_FEW_YEARS = pd.Timedelta(days=3 * 365)


def _trend(build: Build, data: PyTree, key: jax.Array) -> jax.Array:
    prices, value = build(data)
    if getattr(prices, "trend", None) is None:
        raise NotImplementedError("A model with factors=0 has no latent trend.")
    return apply(prices.trend.loadings, kalman_sample(wrap_key(key), prices.trend, prices.surprises(value)))


class CointegrationFit(Fit):
    """A posterior of `Cointegration`. Time is counted in steps between the sample's dates."""

    model: CointegrationSettings[Any]

    def space(self) -> xr.Dataset:
        """The posterior mean cointegration space: `beta` (orthonormal), its `hedge_ratios`, and the `span_variation`.

        The span variation runs from 0, for a known space, to 1, for a uniform posterior.
        """
        beta, variation = spaces.mean_space(self._with_spreads()["projection"].values, self.model.rank)
        dims = ("series", "relation")
        variables = {
            "beta": (dims, beta),
            "hedge_ratios": (dims, spaces.normalised(beta)),
            "span_variation": ((), variation),
        }
        return xr.Dataset(variables, {dim: self._parameters[dim] for dim in dims})

    def hedge_ratios(self) -> xr.DataArray:
        """Units of each series per unit of the first; with rank r, of each of the first r in turn.

        Ratios have heavy tails, so read their quantiles and not their mean.
        """
        ratios = spaces.normalised(self._with_spreads()["beta"].values)
        return self._labelled(ratios, "hedge_ratios", "", series=self._series, relation=self._parameters["relation"])

    def spread(self) -> xr.DataArray:
        """The value of each hedged portfolio, less its mean over the sample.

        Returns:
            Prices by (chain, draw, date, relation), each in the units of the series that it hedges.
        """
        prices = self.sample.observed.values
        values = (prices - prices.mean(axis=0)) @ self.hedge_ratios().values
        return self._labelled(values, "spread", "price", date=self.sample.dates, relation=self._parameters["relation"])

    def half_life(self) -> xr.DataArray:
        """The steps until each spread's autocorrelation falls to a half; infinite where the spreads do not revert.

        It counts the latent factors' persistence too, which `spread_radius` leaves out.
        """
        values = self._require_formulas() | {"beta": self.hedge_ratios().values}
        values["alpha"] = self._parameters["pi"].values[..., : self.model.rank]
        return self._labelled(half_lives(values), "half_life", "steps", relation=self._parameters["relation"])

    def trend(self, *, seed: int = 0) -> xr.DataArray:
        """Hx of (2): the latent part of each series' expected change, by (chain, draw, date, series).

        Args:
            seed: of the factors' paths, which are drawn given all the data.
        """
        trend = self._of_the_process(_trend, seed)
        return self._labelled(trend, "trend", "price per step", date=self.sample.dates, series=self._series)

    def residuals(self) -> xr.DataArray:
        """Section 6.2: the changes less the posterior mean of what the model expects, latent trend included."""
        regression = design_of(self.sample)
        mean = self._parameters.mean(("chain", "draw"))
        expected = regression.levels @ mean["pi"].values.T + regression.deterministic @ mean["drift"].values.T
        if self.model.lags:
            expected += regression.lagged @ np.hstack(list(mean["gamma"].values)).T
        if self.model.factors:
            expected += self.trend().values.mean(axis=(0, 1))
        return self.sample.observed.copy(data=regression.changes - expected).rename("residuals")

    def dcc_garch(self) -> xr.Dataset:
        """Section 6.2: changing `volatility` and `correlation` of the residuals, the parameters, and the `bic`.

        The BIC is for choosing the rank. It is that of DCC-GARCH on Johansen's residuals, without latent factors, and
        charges each spread at least what a needless one can gain in the sample's design.
        """
        found = dcc_garch(self.residuals().values)
        regression = design_of(self.sample)
        penalty = rank_penalties(regression, self.model.rank, replications_for(regression))[-1]
        variables: dict[str, Any] = {
            "volatility": (("date", "series"), found.volatility),
            "correlation": (("date", "series", "other_series"), found.correlation),
            "garch": (("series", "garch_term"), found.garch),
            "dcc": ("dcc_term", found.dcc),
            "log_likelihood": found.log_likelihood,
            "bic": dcc_bic(regression, self.model.rank, penalty),
        }
        labels: dict[str, Any] = {dim: self._parameters[dim] for dim in ("series", "other_series")}
        labels |= {"date": self.sample.dates, "garch_term": ["omega", "alpha", "beta"], "dcc_term": ["shock", "memory"]}
        return xr.Dataset(variables, labels)

    def rank_probabilities(
        self, draws: int = 2000, *, seed: int = 0, alpha_scales: Sequence[float] = ALPHA_SCALES
    ) -> pd.DataFrame:
        """The posterior of the rank, from equal prior odds, and how it depends on the width of α's prior.

        It runs four Gibbs chains that also add and remove spreads. Month effects are always shrunk here: free ones
        make random walks look stationary.

        Args:
            draws: per chain.
            seed: the same seed gives the same result.
            alpha_scales: factors on the sd of α's prior. Each takes a further run, of a third as many draws.

        Returns:
            `probability`, `mc_error` and `r_hat`, and the probability at each factor in a column such as
            `alpha_scale=0.1`. There is a row for each rank from 0 to the number of series.
        """
        return rank_probabilities(self.model, self.sample, draws, seed, alpha_scales).drop(columns="converged")

    @property
    def _series(self) -> list[str]:
        return self.sample.observed["series"].values.tolist()

    def _with_spreads(self) -> xr.Dataset:
        if not self.model.rank:
            raise InputError("A model with rank=0 has no spread.")
        return self._parameters

    def _findings(self) -> list[Finding]:
        names = self._series
        rank = self.model.rank
        if not rank:
            return [f"With rank 0, the model assumes that no combination of {', '.join(names)} reverts to a mean."]
        ratios = self.hedge_ratios().values
        hedges = [
            KeyFigure(f"Holding of {names[leg]} that hedges a long unit of {names[long]}", ratios[..., leg, long])
            for long in range(rank)
            for leg in range(rank, len(names))
        ]
        reverts = chance(self._parameters["spread_radius"] < 1)
        reversion = f"The probability that the spread reverts to its mean is {reverts}."
        if self.model.stationary:
            reversion = "The prior assumes that the spread reverts to its mean."
        return [
            *hedges,
            KeyFigure("Half-life of the spread, in observations", self.half_life().max("relation"), ".1f"),
            reversion,
            f"The span variation is {float(self.space()['span_variation']):.2g}, where 0 means that the data "
            "settle the hedge and 1 that they say nothing about it.",
        ]

    def _criticism(self) -> Criticism:
        risk = "For the daily risk of a spread between futures, CurveRisk does better."
        remedies = dict.fromkeys(("tails", "clustering"), risk) | {"persistence": "More lags do better."}
        return Criticism(remedies, self._needless_months())

    def _needless_months(self) -> list[str]:
        """Under their own prior, the month effects' standardised sum of squares is χ² in each draw."""
        dates = self.sample.dates
        effects = self._parameters["drift"].values[..., 1:]
        is_at_risk = self.model.month_effects == "free" and self.model.rank and dates[-1] - dates[0] < _FEW_YEARS
        if not is_at_risk or effects.shape[-1] < 2 or "drift" in self.model.priors:
            return []
        units = units_of(self.model, self.sample)
        standard = np.linalg.solve(units.shock, effects) / units.drift[1:]
        squares = ((standard - standard.mean(axis=-1, keepdims=True)) ** 2).sum(axis=(-2, -1))
        freedom = effects.shape[-2] * (effects.shape[-1] - 1)
        if special.chdtr(freedom, squares).mean() > 0.01:
            return []
        return [
            f"The data contradict free month effects: they are {np.sqrt(squares.mean() / freedom):.0%} of the size "
            "that their prior expects. In so few years they absorb the spread's own wandering, which spoils its "
            'half-life and the probability that it reverts. month_effects="shrunk" does better.'
        ]
