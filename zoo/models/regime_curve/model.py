"""The two models, which differ in what is priced and in how their data are read."""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Literal

import numpy as np

from zoo.errors import InputError
from zoo.models.regime_curve import estimator
from zoo.models.regime_curve.bond_economics import RegimeBondsFit
from zoo.models.regime_curve.economics import RegimeFuturesFit
from zoo.models.regime_curve.panel import BondPanel, FuturesPanel
from zoo.models.regime_curve.program import regime_bonds, regime_futures
from zoo.models.regime_curve.settings import RegimeSettings
from zoo.models.regime_curve.tuning import RegimeTuning
from zoo.results.estimate import Estimate
from zoo.spec.sample import Sample


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegimeFutures(RegimeSettings[RegimeFuturesFit]):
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
    _panel_class = FuturesPanel
    _tuning_class = RegimeTuning
    _fit_class = RegimeFuturesFit
    _estimate = estimator.estimate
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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegimeBonds(RegimeSettings[RegimeBondsFit]):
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
    _panel_class = BondPanel
    _tuning_class = RegimeTuning
    _fit_class = RegimeBondsFit
    _bonds = True

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.scale is not None and not (isinstance(self.scale, Real) and 0 < self.scale < np.inf):
            raise InputError(
                f"scale must be a positive number, such as 100 for yields in decimals, not {self.scale!r}."
            )

    def _estimate(self, sample: Sample) -> Estimate:
        if self.errors == "persistent":
            raise InputError("The thesis's estimator takes the errors as independent. Use zoo.fit.")
        return estimator.estimate(self, sample)
