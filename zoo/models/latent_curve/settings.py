"""The model's settings, and the names of what it infers."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from zoo.errors import require_count
from zoo.models.latent_curve import data
from zoo.spec import curves
from zoo.spec.curves import Panel
from zoo.spec.model import FitT, Model, Quantity
from zoo.spec.sample import MONTHS, Sample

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

    def arrays(self, sample: Sample) -> Panel:
        """The first argument of `latent_curve`, for a sample from `prepare` or `fit.sample`."""
        panel = curves.arrays(sample)
        if self.clock == "trading":
            panel = data.on_trading_clock(panel, sample)
        return panel._replace(earlier=data.earlier_columns(sample)) if self.errors == "persistent" else panel

    def _check_settings(self) -> None:
        require_count("factors", self.factors, 1, 6)
        if self.contracts is not None:
            require_count("contracts", self.contracts, 2, 1000)

    def _descriptions(self) -> dict[str, Quantity]:
        absent = [] if self.seasonal else ["season"]
        if self.errors == "independent":
            absent += ["error_half_life"]
        if self.factors == 1:
            absent += ["kappa", "lambda0", "correlation"]
        return {name: quantity for name, quantity in _DESCRIPTIONS.items() if name not in absent}

    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        numbers = np.arange(1, self.factors + 1)
        return dict.fromkeys(("factor", "other_factor", "shock"), numbers) | {"transient": numbers[1:], "month": MONTHS}
