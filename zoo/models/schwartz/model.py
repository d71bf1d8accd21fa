"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from zoo.data.futures import Futures
from zoo.data.window import Window
from zoo.gaussian.data import TYPICAL_PRICE, blank_sample, curve_sample
from zoo.models.schwartz.program import schwartz
from zoo.models.schwartz.results import SchwartzFit
from zoo.models.schwartz.sampler import SchwartzTuning
from zoo.models.schwartz.settings import SchwartzSettings
from zoo.results.estimate import Estimate
from zoo.results.maximum_likelihood import maximum_likelihood
from zoo.spec import curves, yields
from zoo.spec.sample import Sample, Selection, require_futures, within_reach
from zoo.spec.tracing import Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Schwartz(SchwartzSettings[SchwartzFit]):
    """A spot price, a convenience yield and a short rate, fitted to futures and to the bond yields in `yields=`.

    Args:
        contracts: use only this many nearest contracts; by default all.
        weekly: use only each week's last date.
        tenors: the yields' maturities in months. The first is taken as exact.
        yield_scale: multiplies yields that are not in percent.
        priors: replacements for the priors of the parameters, by name.
    """

    name: ClassVar[str] = "schwartz"
    _program = staticmethod(schwartz)
    _inputs: ClassVar[tuple[str, ...]] = ("yields",)
    _tuning_class = SchwartzTuning
    _fit_class = SchwartzFit
    _small_window = ("2010-01", "2010-12")
    _small_settings = ({"contracts": 6, "weekly": True},)

    def _prepare(self, data: Any, selection: Selection) -> Sample:
        def curve(futures: Futures, selection: Selection) -> Sample:
            return curve_sample(futures, selection, self.contracts, self.weekly, factors=2)

        return yields.sample_with_yields(require_futures(data), selection, self.tenors, self.yield_scale, curve)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        return yields.with_yields(blank_sample(window, self.contracts, self.weekly), yields.TYPICAL_RATE, self.tenors)

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed[:, len(self.tenors) :], TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        quotes = curves.as_futures(yields.curve_of(sample), source, truth)._quotes
        return yields.FuturesAndYields(quotes, source, truth=truth, yields=yields.as_series(sample, self.yield_scale))

    def _estimate(self, sample: Sample) -> Estimate:
        return maximum_likelihood(self, sample)
