"""Forecast distributions of positions, one step ahead."""

from typing import Protocol

import numpy as np
from jaxtyping import Float
from scipy import special
from scipy.optimize import elementwise

from inference.predictive import Predictive

ByStep = Float[np.ndarray, "step position"]

_TOLERANCE = 1e-4
"""Of a quantile, in normal scores."""


class Forecast(Protocol):
    """The distribution of each position's outcome on each step."""

    @property
    def mean(self) -> ByStep: ...

    @property
    def scale(self) -> ByStep:
        """Roughly the standard deviation."""

    def at(self, outcomes: ByStep) -> tuple[ByStep, ByStep]:
        """The log density, and the probability below."""


class Pooled:
    """The mixture of the forecasts of all posterior draws.

    Args:
        by_draw: what a process predicts, with the leading axes (chain, draw).
        shift: each draw's outcomes less what it predicts.
    """

    def __init__(self, by_draw: Predictive, shift: Float[np.ndarray, "chain draw step position"]) -> None:
        self._by_draw = by_draw
        self._shift = shift
        means, variances = by_draw.moments()
        self.mean = np.mean(means + shift, axis=(0, 1))
        self.scale = np.sqrt(np.mean(variances + (means + shift - self.mean) ** 2, axis=(0, 1)))

    def at(self, outcomes: ByStep) -> tuple[ByStep, ByStep]:
        log_densities, below = self._by_draw.at(outcomes - self._shift)
        log_density = special.logsumexp(log_densities, axis=(0, 1), b=1 / self._shift[..., 0, 0].size)
        return log_density, np.mean(below, axis=(0, 1)).clip(0, 1)


def quantile(predictive: Forecast, probability: float) -> ByStep:
    """Each forecast's quantile, sought on the normal scores, which are nearly linear in the outcome."""
    mean = predictive.mean
    scale = predictive.scale

    def excess(trials: np.ndarray, unsolved: np.ndarray) -> np.ndarray:
        standard = np.zeros(mean.shape)
        standard.flat[unsolved] = trials
        _, below = predictive.at(mean + scale * standard)
        return special.ndtri(below.flat[unsolved].clip(1e-15, 1 - 1e-15)) - special.ndtri(probability)

    # Twice Cantelli's bounds, since the scale is only roughly the sd.
    bracket = -2 / np.sqrt(probability), 2 / np.sqrt(1 - probability)
    root = elementwise.find_root(excess, bracket, args=(np.arange(mean.size),), tolerances={"fatol": _TOLERANCE})
    return mean + scale * root.x.reshape(mean.shape)
