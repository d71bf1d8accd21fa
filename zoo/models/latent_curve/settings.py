"""The model's settings, and the names of what it infers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from zoo.errors import require_count
from zoo.spec.model import FitT, Labels, Model, Quantity
from zoo.spec.sample import MONTHS

_DESCRIPTIONS = {
    "kappa": Quantity(("transient",), "rates of mean reversion per year, positive and slowest first"),
    "sigma": Quantity(("factor", "shock"), "lower Cholesky factor of the factors' annual covariance"),
    "mu": Quantity((), "annual drift of the first factor"),
    "mu_q": Quantity((), "its risk-neutral drift"),
    "lambda0": Quantity(("transient",), "annual risk premia of the mean-reverting factors"),
    "season": Quantity(("month",), "effect of the delivery month on the log price, summing to zero"),
    "sigma_e": Quantity((), "standard deviation of the log pricing errors"),
    "error_half_life": Quantity((), "years in which a pricing error halves"),
    "factor_volatility": Quantity(("factor",), "annual volatility of each factor"),
    "correlation": Quantity(("factor", "other_factor"), "correlation of the factors' shocks"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LatentSettings(Model[FitT]):
    factors: int = 2
    seasonal: bool = False
    contracts: int | None = None
    weekly: bool = False
    errors: Literal["independent", "persistent"] = "independent"
    clock: Literal["calendar", "trading"] = "calendar"

    def _check_settings(self) -> None:
        require_count("factors", self.factors, 1, 6)
        if self.contracts is not None:
            require_count("contracts", self.contracts, 2, 1000)

    def _labels(self) -> Labels:
        absent = [] if self.seasonal else ["season"]
        if self.errors == "independent":
            absent += ["error_half_life"]
        if self.factors == 1:
            absent += ["kappa", "lambda0", "correlation"]
        numbers = np.arange(1, self.factors + 1)
        axes = dict.fromkeys(("factor", "other_factor", "shock"), numbers) | {"transient": numbers[1:], "month": MONTHS}
        return Labels({name: quantity for name, quantity in _DESCRIPTIONS.items() if name not in absent}, axes)
