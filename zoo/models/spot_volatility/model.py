"""The models, put together from their parts. They differ only in the spot's variance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.data.futures import Futures
from zoo.data.markets import find_market
from zoo.data.window import Window
from zoo.models.spot_volatility import data
from zoo.models.spot_volatility.program import liu_tang, stochastic_volatility
from zoo.models.spot_volatility.results import SpotFit
from zoo.models.spot_volatility.sampler import SpotTuning, quasi_posterior
from zoo.models.spot_volatility.settings import SpotSettings, numbers
from zoo.results.estimate import Estimate
from zoo.results.maximum_likelihood import maximise, with_default_priors
from zoo.spec import curves
from zoo.spec.model import Quantity
from zoo.spec.sample import Sample, Selection, require_futures, within_reach
from zoo.spec.tracing import Values

_TYPICAL_PRICE = 50.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpotModel(SpotSettings[SpotFit]):
    _inputs: ClassVar[tuple[str, ...]] = ("spot",)
    _tuning_class = SpotTuning
    _fit_class = SpotFit
    _small_window = ("2010-01-01", "2010-02-17")
    _small_settings: ClassVar[tuple[dict[str, Any], ...]] = ({"contracts": 3}, {"contracts": 3, "sampler": "nuts"})

    def _prepare(self, futures: Any, selection: Selection) -> Sample:
        sample = data.spot_sample(require_futures(futures), selection, self.contracts)
        curves.require_dates(len(sample.dates), sample.source)
        return sample

    def _estimate(self, sample: Sample) -> Estimate:
        target, inputs = quasi_posterior(with_default_priors(self), sample)
        return maximise(target, inputs, sample, "Kalman quasi-maximum likelihood")

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        market = find_market("CL")
        dates = curves.trading_days(market, window, pd.DateOffset(years=2))
        quotes = curves.blank_quotes(market, dates, self.contracts or 12, _TYPICAL_PRICE)
        return data.with_spot(curves.assemble(quotes, "a simulation", []), np.log(_TYPICAL_PRICE))

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, _TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        return data.as_futures(sample, source, truth)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StochasticVolatility(SpotModel):
    """A spot price with a square-root variance and convenience yield, fitted jointly with its futures.

    Args:
        jumps: normal jumps in the log spot (model J).
        seasonal: a yearly sinusoid in the log spot (model S).
        correlated: a second shock to the spot that grows with the yield and is correlated with it (chapter 4).
        rate: the annual interest rate, as a fraction. With 0, yields are net of interest.
        contracts: use only this many nearest contracts; by default all.
        sampler: "pmmh", which "auto" chooses, or "nuts" over the latent paths.
        particles: for PMMH; by default chosen by pilot runs.
        priors: replacements for the priors of the parameters, by name.
    """

    jumps: bool = False
    seasonal: bool = False
    correlated: bool = False

    name: ClassVar[str] = "stochastic-volatility"
    _program = staticmethod(stochastic_volatility)
    _small_settings = (
        *SpotModel._small_settings,
        {"contracts": 3, "jumps": True, "seasonal": True, "correlated": True},
    )

    def _own_descriptions(self) -> dict[str, Quantity]:
        meanings = {
            "variance_speed": "speed at which the variance reverts, per year",
            "variance_mean": "long-run annual variance",
            "xi": "volatility coefficient of the variance",
            "rho": "correlation of the variance's shock with the spot's",
        }
        if self.jumps:
            meanings |= {
                "jump_rate": "jumps per year",
                "jump_mean": "mean log jump",
                "jump_sd": "standard deviation of a log jump",
            }
        if self.correlated:
            meanings |= {
                "yield_exposure": "annual volatility of the spot's second shock where the gross yield is theta",
                "rho_yield": "correlation of that shock with the yield's",
            }
        found = numbers(meanings)
        if self.seasonal:
            found["season"] = Quantity(("wave",), "amplitudes of the yearly sine and cosine in the log price")
        found["variance"] = Quantity(("date",), "annual variance of the spot, apart from jumps and any second shock")
        return found


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LiuTang(SpotModel):
    """(4.1): a spot price whose variance is linear in the convenience yield, fitted jointly with its futures.

    Args:
        ribeiro_hodges: drop the constant part of the variance, which gives Ribeiro and Hodges's model.
        rate: the annual interest rate, as a fraction. With 0, yields are net of interest.
        contracts: use only this many nearest contracts; by default all.
        sampler: "pmmh", which "auto" chooses, or "nuts" over the latent path.
        particles: for PMMH; by default chosen by pilot runs.
        priors: replacements for the priors of the parameters, by name.
    """

    ribeiro_hodges: bool = False

    name: ClassVar[str] = "liu-tang"
    _program = staticmethod(liu_tang)

    def _own_descriptions(self) -> dict[str, Quantity]:
        meanings = {
            "yield_exposure": "the spot's annual response to the yield's shock where the gross yield is theta",
            "spot_volatility": "annual volatility of the spot's own shock there",
        }
        if not self.ribeiro_hodges:
            meanings["variance_share"] = "share of that shock's variance which grows with the yield"
        return numbers(meanings)
