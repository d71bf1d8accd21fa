"""The model's settings, and the names of what it infers."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from zoo.data.rolls import MOST_DAYS_BEFORE, chosen_months
from zoo.errors import InputError, require_count
from zoo.models.cointegration import spaces
from zoo.spec.model import FitT, Labels, Model, Quantity

_SQUARE = ("series", "other_series")
_BY_RELATION = ("series", "relation")
_SPREADS = {
    "alpha": Quantity(_BY_RELATION, "speeds of adjustment to the spreads", identified=False),
    "beta": Quantity(_BY_RELATION, "orthonormal basis of the cointegration space", identified=False),
    "projection": Quantity(_SQUARE, "projection onto the cointegration space, beta beta'"),
    "spread_radius": Quantity((), "spectral radius of the spreads' dynamics; below 1, they revert"),
}
_FACTORS = {
    "loadings": Quantity(("series", "factor"), "H, the drifts' loadings on the factors", identified=False),
    "transition": Quantity(("factor", "lagged_factor"), "B, the factors' stable transition matrix", identified=False),
    "factor_radius": Quantity((), "spectral radius of the factors' transition matrix"),
}
_HIERARCHY = {
    "loading_variance": Quantity((), "variance of the prior of H, in standard units"),
    "transition_variance": Quantity((), "square of the scale of the prior of B"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CointegrationSettings(Model[FitT]):
    rank: int = 1
    factors: int = 2
    lags: int = 0
    seasonal: bool = True
    month_effects: Literal["free", "shrunk"] = "free"
    roll: Literal["maturity", "open-interest", "volume"] = "maturity"
    adjust: Literal["difference", "ratio", "none"] = "difference"
    centre: tuple[Any, ...] | None = None
    dispersion: float = 0.01
    shrinkage: float = 1.0
    days_before: int = 1
    hierarchy: bool = False
    stationary: bool = False
    months: str | None = None

    def _check_settings(self) -> None:
        for name, most in (("rank", None), ("factors", 8), ("lags", 60), ("days_before", MOST_DAYS_BEFORE)):
            require_count(name, getattr(self, name), 0, most)
        chosen_months(self.months)
        if not isinstance(self.dispersion, Real) or not 0 < self.dispersion <= 1:
            raise InputError(f"dispersion must be above 0 and at most 1, not {self.dispersion!r}.")
        if not isinstance(self.shrinkage, Real) or not 0 < self.shrinkage < np.inf:
            raise InputError(f"shrinkage must be a positive number, not {self.shrinkage!r}.")
        if self.hierarchy and not self.factors:
            raise InputError("hierarchy=true is a prior of the latent factors, so it needs factors of 1 or more.")
        if self.centre is not None:
            try:
                spaces.basis(np.atleast_2d(np.asarray(self.centre, float)).T)
            except (ValueError, TypeError):
                raise InputError(
                    f"centre must be a non-zero vector or independent vectors, not {self.centre!r}."
                ) from None

    def _labels(self) -> Labels:
        found = {"pi": Quantity(_SQUARE, "response of each change to the previous prices, alpha beta'")}
        if self.rank:
            found |= _SPREADS
        if self.factors:
            found |= _FACTORS
        if self.hierarchy:
            found |= _HIERARCHY
        if self.lags:
            found["gamma"] = Quantity(("lag", *_SQUARE), "response of each change to earlier changes")
        drift = "expected change at the first prices, and each month's departure from it"
        quantities = found | {
            "noise": Quantity(_SQUARE, "R, the covariance of the shocks to the changes"),
            "noise_scale": Quantity((), "scale of the prior of R, in standard units"),
            "drift": Quantity(("series", "term"), drift),
        }
        counts = {"relation": self.rank, "factor": self.factors, "lagged_factor": self.factors, "lag": self.lags}
        axes: dict[str, Any] = {dim: np.arange(1, count + 1) for dim, count in counts.items()}
        axes["other_series"] = lambda sample: sample.constants["series"].values
        axes["term"] = lambda sample: sample.constants["term"].values
        return Labels(quantities, axes)
