"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError
from zoo.models.cointegration import data, estimator
from zoo.models.cointegration.distribution import Levels
from zoo.models.cointegration.program import cointegration
from zoo.models.cointegration.results import CointegrationFit
from zoo.models.cointegration.sampler import CointegrationTuning
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.models.cointegration.units import units_of
from zoo.results.estimate import Estimate
from zoo.spec.sample import Sample, Selection, simulation_span
from zoo.spec.tracing import Values

_TYPICAL_PRICE = 100.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cointegration(CointegrationSettings[CointegrationFit]):
    """An error-correction model of several prices, whose drift follows latent factors.

    Args:
        rank: the number of mean-reverting spreads, from 0 to the number of series.
        factors: the number of latent factors; 0 gives the plain error-correction model.
        lags: lagged changes in each equation.
        seasonal: a drift for each calendar month in the sample.
        month_effects: "free" as in the paper, or "shrunk" to the size by which the months' mean changes differ.
        roll: when futures move to the next contract. Series are used as they are.
        adjust: how the price is adjusted at a roll.
        centre: a known vector such as the crush, (1, -11, -2.2), or several, on which the prior of the space centres.
        dispersion: τ of (8), from near 0 (certain of `centre`) to 1 (uniform).
        shrinkage: v of (9). It multiplies the prior precision of α, Γ and the drift; near 0 they are flat.
        days_before: the trading days before expiry by which futures have moved to the next contract.
        hierarchy: the paper's vague hyperpriors on the scales of H, B and R, in place of fixed ones.
        stationary: the prior rules out spreads that do not revert.
        months: the only delivery months that futures hold, such as "HKNUZ" or "all", as for `Futures.roll`.
        priors: replacements for the priors of the parameters, by name. NUTS then takes the Gibbs sampler's place.
    """

    name: ClassVar[str] = "cointegration"
    _program = staticmethod(cointegration)
    _tuning_class = CointegrationTuning
    _fit_class = CointegrationFit
    _small_window = ("2010-01-01", "2010-03-31")
    _small_settings = ({"factors": 1, "seasonal": False},)
    _other_samplers = ("nuts",)

    def arrays(self, sample: Sample) -> Levels:
        """The first argument of `cointegration`, for a sample from `prepare` or `fit.sample`."""
        initial = sample.constants["initial"].values
        return Levels(sample.observed.values, initial, sample.constants["deterministic"].values, units_of(self, sample))

    def _prepare(self, prices: Any, selection: Selection) -> Sample:
        sample = data.common_sample(self, prices, selection)
        if self.hierarchy and self.factors >= sample.observed.shape[1]:
            raise InputError(
                f"hierarchy=true needs fewer factors than the {sample.observed.shape[1]} series of {sample.source}. "
                "Otherwise the factors can take all the noise, and its vague prior lets R fall without end."
            )
        return sample

    def _estimate(self, sample: Sample) -> Estimate:
        return estimator.estimate(self, sample)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        sizes = [
            np.shape(given[name])[0]
            for name in ("beta", "alpha", "noise", "loadings", "drift")
            if np.ndim(given.get(name, 0)) == 2
        ]
        size = sizes[0] if sizes else np.shape(self.centre)[-1] if self.centre else max(3, self.rank)
        dates = pd.bdate_range(*simulation_span(window, pd.DateOffset(years=1)))
        if len(dates) < self.lags + 2 or size < self.rank:
            raise InputError(
                f"Cannot simulate rank {self.rank} and {self.lags} lags with {size} series on {len(dates)} dates."
            )
        names = [f"series {number + 1}" for number in range(size)]
        return data.assemble(self, pd.DataFrame(_TYPICAL_PRICE, dates, names), "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.abs(np.diff(observed, axis=0))
            return bool(np.isfinite(steps).all() and steps[-10:].mean() < 10 * steps[:10].mean())

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Series:
        initial = sample.constants["initial"].to_pandas()
        return Series(long_form(pd.concat([initial, sample.observed.to_pandas()])), source, truth=truth)
