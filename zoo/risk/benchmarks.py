"""What a desk would use instead: a model of each position's own returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from inference.garch import ewma_variance, student_garch
from zoo.risk.predictive import ByStep

LEAST_HISTORY = 50
_NORMAL = 1e8
"""So many degrees of freedom that Student's t is normal."""
_DECAY = 0.94
"""The daily decay of the EWMA in RiskMetrics (1996)."""

_Forecast = tuple[float, np.ndarray, float]
"""The mean, the variance by date, and the degrees of freedom."""


class Student(NamedTuple):
    mean: ByStep
    scale: ByStep
    df: ByStep

    def at(self, outcomes: ByStep) -> tuple[ByStep, ByStep]:
        distribution = scipy.stats.t(self.df, self.mean, self.scale)
        return distribution.logpdf(outcomes), distribution.cdf(outcomes)


def _ewma(returns: np.ndarray, known: int) -> _Forecast:
    return 0.0, ewma_variance(returns, _DECAY, np.mean(returns[:known] ** 2)), _NORMAL


def _garch(returns: np.ndarray, known: int) -> _Forecast:
    model = student_garch(returns[:known])
    return model.mean, model.variance(returns), model.df


BENCHMARKS: dict[str, Callable[[np.ndarray, int], _Forecast]] = {"EWMA": _ewma, "GARCH-t": _garch}


def benchmark(name: str, history: ByStep, later: ByStep) -> Student:
    """Estimated on the `history` alone, and run on through the `later` outcomes. NaN where that is too short."""
    found = Student(*np.full((3, *later.shape), np.nan))
    for index, (past, future) in enumerate(zip(history.T, later.T, strict=True)):
        past = past[~np.isnan(past)]
        if np.count_nonzero(past) < LEAST_HISTORY:
            continue
        scored = ~np.isnan(future)
        mean, variance, df = BENCHMARKS[name](np.r_[past, future[scored]], len(past))
        found.mean[scored, index] = mean
        found.scale[scored, index] = np.sqrt(variance[len(past) :] * (df - 2) / df)
        found.df[scored, index] = df
    return found
