"""The model's settings, and the names of what it infers."""

from dataclasses import dataclass

import numpy as np

from zoo.errors import require_count
from zoo.spec import yields
from zoo.spec.model import FitT, Labels, Model, Quantity

FACTORS = ["spot", "convenience_yield", "rate"]
_DESCRIPTIONS = {
    "kappa": Quantity((), "speed at which the convenience yield reverts, per year"),
    "yield_q": Quantity((), "risk-neutral long-run convenience yield"),
    "rate_speed": Quantity((), "speed at which the short rate reverts, per year"),
    "rate_mean": Quantity((), "risk-neutral long-run short rate"),
    "sigma": Quantity(("factor", "shock"), "lower Cholesky factor of the factors' annual covariance"),
    "mu": Quantity((), "annual expected return of holding the commodity, over the short rate"),
    "eta": Quantity((), "the convenience yield's historical less its risk-neutral drift"),
    "eta_rate": Quantity((), "the same for the short rate"),
    "sigma_e": Quantity((), "standard deviation of the futures' log pricing errors"),
    "sigma_y": Quantity((), "standard deviation of the errors in all yields but the shortest"),
    "factor_volatility": Quantity(("factor",), "annual volatility of each factor"),
    "correlation": Quantity(("factor", "other_factor"), "correlation of the factors' shocks"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SchwartzSettings(Model[FitT]):
    contracts: int | None = None
    weekly: bool = False
    tenors: tuple[int, ...] = yields.TENORS
    yield_scale: float | None = None

    def _check_settings(self) -> None:
        yields.check_settings(self.tenors, self.yield_scale)
        if self.contracts is not None:
            require_count("contracts", self.contracts, 3, 1000)

    def _labels(self) -> Labels:
        return Labels(_DESCRIPTIONS, {"factor": FACTORS, "other_factor": FACTORS, "shock": np.arange(1, 4)})
