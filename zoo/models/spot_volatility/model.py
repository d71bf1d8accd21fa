"""The models, put together from their parts. They differ only in the spot's variance."""

from dataclasses import dataclass
from typing import ClassVar

from zoo.errors import InputError
from zoo.models.spot_volatility.economics import SpotFit
from zoo.models.spot_volatility.panel import SpotAndFuturesPanel
from zoo.models.spot_volatility.program import liu_tang, stochastic_volatility, yan
from zoo.models.spot_volatility.quasi_posterior import quasi_posterior
from zoo.models.spot_volatility.settings import RATE_PARAMETERS, SpotSettings, labels_with, numbers
from zoo.models.spot_volatility.tuning import SpotTuning
from zoo.results.estimate import Estimate
from zoo.results.maximum_likelihood import maximise, with_default_priors
from zoo.spec import yields
from zoo.spec.model import Labels, Quantity
from zoo.spec.sample import Sample

_VARIANCE = {
    "variance_speed": "speed at which the variance reverts, per year",
    "variance_mean": "long-run annual variance",
    "xi": "volatility coefficient of the variance",
    "rho": "correlation of the variance's shock with the spot's",
}
_JUMPS = {"jump_rate": "jumps per year", "jump_mean": "mean log jump", "jump_sd": "standard deviation of a log jump"}
_VARIANCE_PATH = Quantity(("date",), "annual variance of the spot, apart from jumps and any second shock")
_MU_OVER_THE_RATE = {"mu": "annual expected return of holding the commodity, over the short rate and without jumps"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpotModel(SpotSettings[SpotFit]):
    _panel_class = SpotAndFuturesPanel
    _tuning_class = SpotTuning
    _fit_class = SpotFit

    def _estimate(self, sample: Sample) -> Estimate:
        target, inputs = quasi_posterior(with_default_priors(self), sample)
        return maximise(target, inputs, sample, "Kalman quasi-maximum likelihood")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StochasticVolatility(SpotModel):
    """A spot price with a square-root variance and convenience yield, fitted jointly with its futures.

    Args:
        jumps: normal jumps in the log spot (model J).
        seasonal: a yearly sinusoid in the log spot (model S).
        correlated: a second shock to the spot that grows with the yield and is correlated with it (chapter 4).
        reverting: the expected return falls as the price rises (Eydeland and Geman). That is a risk premium, and
            leaves futures prices as they are.
        rate: the annual interest rate, as a fraction. With 0, yields are net of interest.
        contracts: use only this many nearest contracts; by default all.
        front_as_spot: without spot prices, take the front contract's maturity for zero, so that rolls move the price.
        particles: for PMMH; by default chosen by pilot runs.
        priors: replacements for the priors of the parameters, by name.
    """

    jumps: bool = False
    seasonal: bool = False
    correlated: bool = False
    reverting: bool = False

    name: ClassVar[str] = "stochastic-volatility"
    _program = staticmethod(stochastic_volatility)

    def _labels(self) -> Labels:
        meanings = _VARIANCE | (_JUMPS if self.jumps else {})
        if self.reverting:
            meanings["mu"] = "annual expected return of holding the commodity at its first price, without jumps"
            meanings["reversion"] = "fall in that return for each unit of the log price"
        if self.correlated:
            meanings |= {
                "yield_exposure": "annual volatility of the spot's second shock where the gross yield is theta",
                "rho_yield": "correlation of that shock with the yield's",
            }
        found = numbers(meanings)
        if self.seasonal:
            found["season"] = Quantity(("wave",), "amplitudes of the yearly sine and cosine in the log price")
        found["variance"] = _VARIANCE_PATH
        return labels_with(found)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RateModel(SpotModel):
    """A spot model that can take a short rate from bond yields."""

    tenors: tuple[int, ...] = yields.TENORS
    yield_scale: float | None = None

    def _check_settings(self) -> None:
        super()._check_settings()
        yields.check_settings(self.tenors, self.yield_scale)
        if self._panel.tenors and self.rate:
            raise InputError("The yields give the interest rate, so leave rate out.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LiuTang(RateModel):
    """(4.1): a spot price whose variance is linear in the convenience yield, fitted jointly with its futures.

    Args:
        ribeiro_hodges: drop the constant part of the variance, which gives Ribeiro and Hodges's model.
        stochastic_rate: (1.8), with a square-root short rate, fitted also to the bond yields in `yields=`.
        tenors: those yields' maturities in months. The first is taken as exact.
        yield_scale: multiplies yields that are not in percent.
        rate: the annual interest rate, as a fraction. With 0, yields are net of interest.
        contracts: use only this many nearest contracts; by default all.
        front_as_spot: without spot prices, take the front contract's maturity for zero, so that rolls move the price.
        particles: for PMMH; by default chosen by pilot runs.
        priors: replacements for the priors of the parameters, by name.
    """

    ribeiro_hodges: bool = False
    stochastic_rate: bool = False

    name: ClassVar[str] = "liu-tang"
    _program = staticmethod(liu_tang)

    def _labels(self) -> Labels:
        meanings = {
            "yield_exposure": "the spot's annual response to the yield's shock where the gross yield is theta",
            "spot_volatility": "annual volatility of the spot's own shock there",
        }
        if not self.ribeiro_hodges:
            meanings["variance_share"] = "share of that shock's variance which grows with the yield"
        if self.stochastic_rate:
            meanings |= _MU_OVER_THE_RATE | RATE_PARAMETERS
            meanings["rate_exposure"] = "the spot's response to the rate's shock, over the root of the rate"
            meanings["rate_variance"] = "the spot's own annual variance for each unit of the rate"
        return labels_with(numbers(meanings))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Yan(RateModel):
    """(1.9): a spot price and its variance that jump together, fitted to futures and to the bond yields in `yields=`.

    Args:
        tenors: the yields' maturities in months. The first is taken as exact.
        yield_scale: multiplies yields that are not in percent.
        contracts: use only this many nearest contracts; by default all.
        front_as_spot: without spot prices, take the front contract's maturity for zero, so that rolls move the price.
        particles: for PMMH; by default chosen by pilot runs.
        priors: replacements for the priors of the parameters, by name.
    """

    name: ClassVar[str] = "yan"
    _program = staticmethod(yan)

    def _labels(self) -> Labels:
        meanings = {
            "yield_volatility": "annual volatility of the yield",
            "yield_gap": "the yield's historical mean less yield_q",
            "yield_exposure": "annual volatility of the spot's shock of constant size",
            "rho_yield": "correlation of that shock with the yield's",
            "variance_jump": "mean jump of the variance",
        }
        found = numbers(_MU_OVER_THE_RATE | _VARIANCE | _JUMPS | meanings | RATE_PARAMETERS)
        return labels_with(found | {"variance": _VARIANCE_PATH})
