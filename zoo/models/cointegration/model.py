"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.data.series import Series
from zoo.errors import InputError
from zoo.models.cointegration import data, estimator
from zoo.models.cointegration.distribution import Levels
from zoo.models.cointegration.economics import CointegrationFit
from zoo.models.cointegration.program import cointegration
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.models.cointegration.tuning import CointegrationTuning
from zoo.models.cointegration.units import units_of
from zoo.spec.made_up import MadeUp, as_series
from zoo.spec.panel import Panel
from zoo.spec.sample import Sample, Selection


class LevelsPanel(Panel):
    """The prices of several series or rolled futures, on their common dates."""

    scale = "price"

    def sample(self, prices: Any, selection: Selection) -> Sample:
        sample = data.common_sample(self.model, prices, selection)
        if self.model.hierarchy and self.model.factors >= sample.observed.shape[1]:
            raise InputError(
                f"hierarchy=true needs fewer factors than the {sample.observed.shape[1]} series of {sample.source}. "
                "Otherwise the factors can take all the noise, and its vague prior lets R fall without end."
            )
        return sample

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        by_series = ("beta", "alpha", "noise", "loadings", "drift")
        sizes = [np.shape(given[name])[0] for name in by_series if np.ndim(given.get(name, 0)) == 2]
        size = sizes[0] if sizes else np.shape(self.model.centre)[-1] if self.model.centre else max(3, self.model.rank)
        names = [f"series {number + 1}" for number in range(size)]
        return MadeUp(1, ("2010-01-01", "2010-03-31"), names, price=100.0, volatility=0.01)

    def arrays(self, sample: Sample) -> Levels:
        initial, deterministic = (sample.constants[name].values for name in ("initial", "deterministic"))
        return Levels(sample.observed.values, initial, deterministic, units_of(self.model, sample))

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        terms = data.deterministic_terms(dates, sample.constants["term"].values.tolist())
        return sample.followed_by(dates, deterministic=terms)

    def as_prices(self, sample: Sample) -> Series:
        return as_series(pd.concat([sample.constants["initial"].to_pandas(), sample.observed.to_pandas()]))

    def is_plausible(self, sample: Sample) -> bool:
        with np.errstate(over="ignore"):
            steps = np.abs(np.diff(sample.observed.values, axis=0))
            return bool(steps[-10:].mean() < 10 * steps[:10].mean())

    def adjustment(self, sample: Sample) -> str:
        """Only its notes say so in a fit file of format 1."""
        return self.model.adjust if any(note.startswith(data.ROLLED) for note in sample.notes) else ""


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
    _panel_class = LevelsPanel
    _tuning_class = CointegrationTuning
    _fit_class = CointegrationFit
    _estimate = estimator.estimate
