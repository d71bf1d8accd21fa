"""The settings that the futures and the bond model share, and the names of what they infer."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from zoo.errors import InputError, counted, require_count
from zoo.models.regime_curve.pricing import Instrument
from zoo.spec.model import FitT, Labels, Model, Quantity
from zoo.spec.sample import MONTHS


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegimeSettings(Model[FitT]):
    regimes: int = 2
    factors: int
    maturities: tuple[int, ...]
    switching_slopes: bool = False

    _bonds: ClassVar[bool]

    @property
    def _instrument(self) -> Instrument:
        return Instrument(self._bonds, self.maturities)

    @property
    def _seasonal(self) -> bool:
        return False

    def _check_settings(self) -> None:
        require_count("regimes", self.regimes, 1, 4)
        if self.switching_slopes and self.regimes == 1:
            raise InputError("switching_slopes needs two or more regimes.")
        require_count("factors", self.factors, 1, 5)
        months = self.maturities if isinstance(self.maturities, tuple) else (self.maturities,)
        for maturity in months:
            require_count("Each of maturities", maturity, 1, 600)
        object.__setattr__(self, "maturities", tuple(sorted({int(maturity) for maturity in months})))
        if len(self.maturities) < self.factors + 2:
            raise InputError(
                f"With {counted(self.factors, 'factor')} the model needs {self.factors + 2} maturities, not "
                f"{len(self.maturities)}."
            )

    def _labels(self) -> Labels:
        shortest = "short rate per month" if self._bonds else "shortest contract's log price"
        by_slope = ("factor", "lagged_factor", "regime")
        found = {
            "mu": Quantity(("regime", "factor"), "monthly drift of the factors"),
            "phi": Quantity(("factor", "lagged_factor"), "monthly autoregression of the factors"),
            "sigma": Quantity(("regime", "factor", "shock"), "Cholesky factor of the shocks' covariance"),
            "stay_p": Quantity(("regime",), "chance that a regime lasts another month"),
            "stay_q": Quantity(("regime",), "risk-neutral chance that a regime lasts another month"),
            "switch_p": Quantity(("regime", "other_regime"), "shares of a regime's switches, to the others in order"),
            "switch_q": Quantity(("regime", "other_regime"), "risk-neutral shares of a regime's switches"),
            "lambda0": Quantity(("regime", "factor"), "constant price of factor risk"),
            "lambda1": Quantity(("factor", "lagged_factor"), "response of the price of risk to the factors"),
            "slope_contrast": Quantity(by_slope, "slope_shift for factors of one size", identified=False),
            "slope_shift": Quantity(by_slope, "what a regime adds to phi and to lambda1"),
            "level": Quantity((), "mean of delta0 over the regimes"),
            "gap": Quantity(("step",), "distance of each regime's delta0 from the next one's"),
            "delta0": Quantity(("regime",), f"intercept of the {shortest}"),
            "delta1": Quantity(("factor",), f"loadings of the {shortest}"),
            "season": Quantity(("month",), "effect of the delivery month on the log price, summing to zero"),
            "sigma_e": Quantity(("error",), "standard deviations of the pricing errors"),
            "error_persistence": Quantity((), "monthly autocorrelation of the pricing errors"),
        }
        absent = [] if self._seasonal else ["season"]
        if self.regimes < 3:
            absent += ["switch_p", "switch_q"]
        if self.regimes < 2:
            absent += ["stay_p", "stay_q", "gap"]
        regimes = np.arange(1, self.regimes + 1)
        errors = [str(maturity) for maturity in self.maturities]
        if self._bonds:
            errors = ["1", "longer"] if self.maturities[0] == 1 else ["all"]
        labels = dict.fromkeys(("factor", "lagged_factor", "shock"), np.arange(1, self.factors + 1))
        labels |= {"regime": regimes, "other_regime": regimes[:-1], "step": regimes[:-1]}
        quantities = {name: quantity for name, quantity in found.items() if name not in absent}
        return Labels(quantities, labels | {"maturity": list(self.maturities), "error": errors, "month": MONTHS})
