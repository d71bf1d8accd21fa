"""The model's settings, and the names of what it infers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from zoo.errors import require_count
from zoo.models.index_forecast.recursions import SMOOTHERS
from zoo.spec.model import FitT, Labels, Model, Quantity

_DESCRIPTIONS = {
    "phi": Quantity(("series",), "response of a change to the one before"),
    "drift": Quantity(("series",), "mean change in the log price, at its first level"),
    "reversion": Quantity(("series",), "response of a change to the log price's distance from that level"),
    "alpha": Quantity(("series",), "smoothing of the level"),
    "beta": Quantity(("series",), "smoothing of the trend"),
    "gamma": Quantity(("series",), "smoothing of the season, as a share of 1 − alpha"),
    "tightness": Quantity((), "prior sd of the VAR's departures from a random walk"),
    "pool_mean": Quantity(("slope",), "mean of phi and of loading over the series"),
    "pool_sd": Quantity(("slope",), "their sd over the series"),
    "loading": Quantity(("series",), "response of a change to the components' mean change before it"),
    "variance_shares": Quantity(("share",), "weights in the next variance of the usual one, shocks and the last one"),
    "scale": Quantity(("series",), "prior sd of the errors"),
    "correlation": Quantity((), "prior correlation of any two components' errors"),
}
BY_SERIES = frozenset(name for name, quantity in _DESCRIPTIONS.items() if "series" in quantity.dims)
_PARAMETERS = SMOOTHERS | {
    "ar1": ("phi",),
    "ar": ("drift", "reversion", "phi"),
    "var": ("tightness",),
    "pooled": ("pool_mean", "pool_sd", "phi", "loading", "variance_shares"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndexSettings(Model[FitT]):
    method: Literal["ar1", "ar", "ses", "holt", "holt-winters", "var", "pooled"] = "ar1"
    indirect: bool = True
    max_lags: int = 12
    period: int = 12

    @property
    def _head(self) -> int:
        """The first dates, on which the likelihood only conditions."""
        return max(2 * self.period, 2 * self.max_lags)

    def _check_settings(self) -> None:
        require_count("max_lags", self.max_lags, 2, 60)
        require_count("period", self.period, 2, 366)

    def _labels(self) -> Labels:
        found = {name: _DESCRIPTIONS[name] for name in (*_PARAMETERS[self.method], "scale", "correlation")}
        if self.method == "ar":
            found["phi"] = Quantity(("lag", "series"), "response of a change to earlier ones")
        labels = {"slope": ["phi", "loading"], "share": ["usual", "own shock", "common shock", "last"]}
        return Labels(found, labels | {"lag": np.arange(1, self.max_lags)})
