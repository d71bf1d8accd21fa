"""The model's settings, and the names of what it infers."""

from dataclasses import dataclass

import numpy as np

from zoo.data.window import period
from zoo.models.affine_futures.data import FACTORS
from zoo.models.affine_futures.pricing import WEEKS
from zoo.spec.model import FitT, Labels, Model, Quantity


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AffineSettings(Model[FitT]):
    seasonal: bool = False
    break_date: str = "2005-01"

    def _check_settings(self) -> None:
        object.__setattr__(self, "break_date", str(period(self.break_date, "break_date")))

    def _labels(self) -> Labels:
        week = ("week",) if self.seasonal else ()
        vector = (*week, "factor")
        matrix = (*week, "factor", "lagged_factor")
        quantities = {
            "xi": Quantity(("root",), "risk-neutral weekly persistence, positive and largest first"),
            "alpha0": Quantity((), "intercept of the log spot price"),
            "sigma": Quantity((*week, "factor", "shock"), "lower Cholesky factor of the weekly shocks' covariance"),
            "rho": Quantity(matrix, "weekly transition matrix of the factors"),
            "c": Quantity(vector, "weekly intercept of the factors"),
            "sigma_e": Quantity(("week",), "standard deviation of the front contract's log pricing error"),
            "lambda0": Quantity(vector, "constant part of the prices of risk"),
            "lambda1": Quantity(matrix, "response of the prices of risk to the factors"),
        }
        numbers = {"root": [1, 2], "shock": [1, 2], "week": np.arange(1, WEEKS + 1)}
        return Labels(quantities, numbers | {"factor": FACTORS, "lagged_factor": FACTORS})
