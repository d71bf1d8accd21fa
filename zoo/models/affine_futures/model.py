"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from zoo.data.futures import Futures
from zoo.data.window import Window
from zoo.errors import InputError
from zoo.models.affine_futures import data, estimator
from zoo.models.affine_futures.distribution import Weeks
from zoo.models.affine_futures.program import affine_futures
from zoo.models.affine_futures.results import AffineFuturesFit
from zoo.models.affine_futures.sampler import AffineTuning
from zoo.models.affine_futures.settings import AffineSettings
from zoo.results.estimate import Estimate
from zoo.spec.sample import Sample, Selection, require_futures, within_reach
from zoo.spec.tracing import Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AffineFutures(AffineSettings[AffineFuturesFit]):
    """Two factors, level and slope, that price the three nearest futures four times a month.

    Args:
        seasonal: let the historical dynamics and the prices of risk differ by week of the month (section 5).
        break_date: where `estimate` tests the reduced form for a break, if the sample has a year on each side.
        priors: replacements for the priors of xi, alpha0, sigma, rho, c and sigma_e.
    """

    name: ClassVar[str] = "affine-futures"
    _program = staticmethod(affine_futures)
    _tuning_class = AffineTuning
    _fit_class = AffineFuturesFit
    _small_window = ("2010", "2011")

    @classmethod
    def published(cls, table: int = 2) -> dict[str, np.ndarray]:
        """The paper's baseline estimates by parameter, for `zoo.simulate`.

        Args:
            table: 2 for 1990 to 2004, or 3 for 2005 to mid-2011.
        """
        if table not in estimator.PUBLISHED:
            raise InputError(f"The baseline estimates are in Tables 2 and 3, not {table!r}.")
        return {name: np.array(value) for name, value in estimator.PUBLISHED[table].items()}

    def arrays(self, sample: Sample) -> Weeks:
        """The first argument of `affine_futures`, for a sample from `prepare` or `fit.sample`."""
        return data.arrays(sample)

    def _prepare(self, futures: object, selection: Selection) -> Sample:
        return data.weekly_sample(require_futures(futures), selection)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        return data.template(window)

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, data.TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        return data.as_futures(sample, source, truth)

    def _estimate(self, sample: Sample) -> Estimate:
        return estimator.estimate(self, sample)
