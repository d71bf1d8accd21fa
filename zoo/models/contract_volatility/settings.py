"""The model's settings, and the names of what it infers."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

from zoo.errors import InputError, require_count
from zoo.models.contract_volatility import data
from zoo.spec.model import FitT, Labels, Model, Quantity


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ContractSettings(Model[FitT]):
    weights: Literal["inverse", "inverse-square", "equal", "linear"] = "inverse"
    errors: Literal["normal", "weibull"] = "normal"
    length: int | None = 170
    inventory_unit: float | None = None
    common_level: bool = False
    curved: bool = False

    def _check_settings(self) -> None:
        if self.length is not None:
            require_count("length", self.length, 10)
        unit = self.inventory_unit
        if unit is not None and not (isinstance(unit, Real) and 0 < unit < np.inf):
            raise InputError(f"inventory_unit must be a positive number, not {unit!r}.")

    def _labels(self) -> Labels:
        error = {
            "normal": {"sigma_e": Quantity((), "standard deviation of the errors, in percent")},
            "weibull": {"shape": Quantity((), "shape of the Weibull errors; 1 is exponential")},
        }
        quantities = error[self.errors] | {
            "smoothing": Quantity(("effect",), "sd of a contract's standardised effect around its neighbours' mean"),
            "partial_correlation": Quantity(("gap",), "partial same-day correlation", identified=False),
            "correlation": Quantity(("gap",), "same-day correlation of errors, by gap in contracts"),
            "effects": Quantity(("effect", "contract"), "effects of the standardised covariates", identified=False),
            "curvature": Quantity(("degree",), "quadratic and cubic effect of the time to delivery, in percent"),
            "level_smoothing": Quantity((), "sd of the common level around the mean of its two neighbours"),
            "level": Quantity(("contract",), "common level in the middle of each contract's returns, in percent"),
            "mean_effect": Quantity(("effect",), "mean of each effect over the contracts"),
            "intercept": Quantity(("contract",), "absolute return in percent at zero covariates"),
            "inventory": Quantity(("contract",), "its change per unit of inventory"),
            "time_to_delivery": Quantity(("contract",), "its change per trading day to delivery"),
        }
        axes = {
            "effect": list(data.EFFECTS),
            "contract": lambda sample: sample.constants["contract"].values,
            "gap": lambda sample: np.arange(1, max(2, sample.observed.shape[1])),
            "degree": [2, 3],
        }
        return Labels(quantities, axes)
