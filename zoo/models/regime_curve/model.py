"""The two models, which differ in what is priced and in how their data are read."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures, periods, quotes_frame
from zoo.data.markets import find_market
from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError
from zoo.models.regime_curve import data, estimator
from zoo.models.regime_curve.bond_results import RegimeBondsFit
from zoo.models.regime_curve.futures_results import RegimeFuturesFit
from zoo.models.regime_curve.program import regime_bonds, regime_futures
from zoo.models.regime_curve.sampler import RegimeTuning
from zoo.models.regime_curve.settings import RegimeSettings
from zoo.results.estimate import Estimate
from zoo.spec.model import FitT
from zoo.spec.sample import Sample, Selection, require_futures, simulation_span, within_reach
from zoo.spec.tracing import Values

_TYPICAL_PRICE = 4.0
_TYPICAL_YIELD = 4.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegimeModel(RegimeSettings[FitT]):
    _tuning_class = RegimeTuning
    _small_window = ("2010", "2017")

    def _estimate(self, sample: Sample) -> Estimate:
        return estimator.estimate(self, sample)

    def _blank_curves(self, window: Window, quote: float) -> pd.DataFrame:
        dates = pd.date_range(*simulation_span(window, pd.DateOffset(years=20)), freq="BME")
        if len(dates) < 2:
            raise InputError(f"The window {window} holds fewer than two month-ends.")
        return pd.DataFrame(quote, dates, self.maturities)

    def _true_factors(self, sample: Sample) -> pd.DataFrame:
        """Of a simulated sample."""
        return pd.DataFrame(sample.observed.values[:, : self.factors], sample.dates)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegimeFutures(RegimeModel[RegimeFuturesFit]):
    """Monthly futures curves whose shape, drift and volatility switch between regimes (chapter 1).

    Args:
        regimes: 1 gives the plain affine model.
        factors: the number of principal components of the log prices.
        maturities: months to the month of expiry.
        seasonal: an effect for each delivery month.
        switching_slopes: Φ and λ₁ depend on the regime too.
        priors: replacements for the priors of the parameters, by name.
    """

    factors: int = 1
    maturities: tuple[int, ...] = (3, 4, 5, 6, 7, 8, 9)
    seasonal: bool = False

    name: ClassVar[str] = "regime-futures"
    _program = staticmethod(regime_futures)
    _fit_class = RegimeFuturesFit
    _bonds = False

    @classmethod
    def published(cls) -> dict[str, np.ndarray]:
        """Table 1.2's estimates for gas from 1995 to mid-2014, for `zoo.simulate`."""
        table = {
            "mu": [[0.0357], [-0.0396]],
            "phi": [[0.9785]],
            "sigma": np.sqrt([[[0.0528]], [[0.0586]]]),
            "stay_p": [0.9070, 0.8060],
            "stay_q": [0.9776, 0.9813],
            "lambda0": [[-0.0008], [0.0257]],
            "lambda1": [[-0.0233]],
            "level": (1.3743 + 1.4959) / 2,
            "gap": [1.4959 - 1.3743],
            "delta1": [0.3767],
            "sigma_e": np.sqrt([0.0048, 0.0018, 0.0013, 0.0013, 0.0014, 0.0017, 0.0029]),
        }
        return {name: np.array(value) for name, value in table.items()}

    @property
    def _seasonal(self) -> bool:
        return self.seasonal

    def _prepare(self, futures: object, selection: Selection) -> Sample:
        return data.futures_sample(require_futures(futures), selection, self.maturities, self.factors, self.seasonal)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        table = self._blank_curves(window, np.log(_TYPICAL_PRICE))
        # Gas expires in the month before delivery.
        delivery = (
            table.index.to_numpy("datetime64[M]")[:, None]
            + np.array(self.maturities, "timedelta64[M]")
            + np.timedelta64(1, "M")
        )
        constants = xr.Dataset({"delivery": (("date", "maturity"), delivery.astype("datetime64[ns]"))})
        return data.assemble(table, np.zeros((len(table), self.factors)), constants, "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed[:, self.factors :], _TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        delivery = sample.constants["delivery"].values.ravel()
        quotes = quotes_frame(
            date=sample.dates.repeat(len(self.maturities)),
            market="NG",
            delivery=periods(delivery),
            expiry=find_market("NG").expiries(delivery),
            price=np.exp(sample.observed.values[:, self.factors :]).ravel(),
        )
        return data.SimulatedFutures(quotes, source, truth=truth, factors=self._true_factors(sample))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegimeBonds(RegimeModel[RegimeBondsFit]):
    """Monthly zero-coupon yield curves whose shape, drift and volatility switch between regimes (chapter 2).

    Args:
        regimes: 1 gives the plain affine model.
        factors: the number of principal components of the standardised yields.
        maturities: in months.
        scale: multiplies the file's yields into percent. Without it, yields that do not look like percent are refused.
        switching_slopes: Φ and λ₁ depend on the regime too.
        errors: "persistent" makes each yield's error an autoregression.
        priors: replacements for the priors of the parameters, by name.
    """

    factors: int = 3
    maturities: tuple[int, ...] = (1, 3, 6, 12, 24, 48, 60, 108, 120)
    scale: float | None = None
    errors: Literal["independent", "persistent"] = "independent"

    name: ClassVar[str] = "regime-bonds"
    _program = staticmethod(regime_bonds)
    _fit_class = RegimeBondsFit
    _bonds = True
    _small_settings = ({"factors": 1, "maturities": (1, 3, 12, 24, 60)},)

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.scale is not None and not (isinstance(self.scale, Real) and 0 < self.scale < np.inf):
            raise InputError(
                f"scale must be a positive number, such as 100 for yields in decimals, not {self.scale!r}."
            )

    def _estimate(self, sample: Sample) -> Estimate:
        if self.errors == "persistent":
            raise InputError("The thesis's estimator takes the errors as independent. Use zoo.fit.")
        return super()._estimate(sample)

    def _prepare(self, yields: object, selection: Selection) -> Sample:
        return data.bond_sample(yields, selection, self.maturities, self.factors, self.scale)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        table = self._blank_curves(window, _TYPICAL_YIELD)
        return data.assemble(table, np.zeros((len(table), self.factors)), xr.Dataset(), "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        return bool(1 < np.abs(observed[:, self.factors :]).max() < 50)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Series:
        table = pd.DataFrame(
            sample.observed.values[:, self.factors :] / (self.scale or 1), sample.dates, self.maturities
        )
        return data.SimulatedYields(long_form(table), source, truth=truth, factors=self._true_factors(sample))
