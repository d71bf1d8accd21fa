"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from zoo.models.schwartz.economics import SchwartzFit
from zoo.models.schwartz.program import schwartz
from zoo.models.schwartz.settings import SchwartzSettings
from zoo.models.schwartz.tuning import SchwartzTuning
from zoo.results.maximum_likelihood import maximum_likelihood
from zoo.spec import yields
from zoo.spec.curves import Curve, curve_sample
from zoo.spec.made_up import MadeUp
from zoo.spec.panel import CurvePanel
from zoo.spec.sample import Sample, Selection, require_futures


class SchwartzPanel(CurvePanel):
    """Bond yields, and then one market's quotes."""

    inputs = ("yields",)

    def sample(self, data: Any, selection: Selection) -> Sample:
        curve = partial(curve_sample, contracts=self.model.contracts, weekly=self.model.weekly, factors=2)
        return yields.sample_with_yields(
            require_futures(data), selection, self.model.tenors, self.model.yield_scale, curve
        )

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        beside = yields.flat_yields(self.model.tenors, self.model.yield_scale)
        return MadeUp(3, ("2010-01", "2010-12"), self.model.contracts or 12, beside=beside)

    def arrays(self, sample: Sample) -> Curve:
        return super().arrays(sample)._replace(tenors=np.array(self.model.tenors) / 12)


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
    _panel_class = SchwartzPanel
    _tuning_class = SchwartzTuning
    _fit_class = SchwartzFit
    _estimate = maximum_likelihood
