"""Forecast distributions of positions, one step ahead."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float
from scipy import special
from scipy.optimize import elementwise

from inference.arrays import Array

ByStep = Float[np.ndarray, "step position"]

_TOLERANCE = 1e-4
"""Of a quantile, in normal scores."""


class Predictive(Protocol):
    """The distribution of each position's outcome on each step."""

    @property
    def mean(self) -> ByStep: ...

    @property
    def scale(self) -> ByStep:
        """Roughly the standard deviation."""

    def at(self, outcomes: ByStep) -> tuple[ByStep, ByStep]:
        """The log density, and the probability below."""


class Components(NamedTuple):
    """One posterior draw's normal mixture for the weighted log prices on each later date."""

    weight: Float[Array, "step component"]
    mean: Float[Array, "step position component"]
    variance: Float[Array, "step position component"]


class NormalMixture:
    """The mixture of all draws' `Components`, for the return over `cost`."""

    def __init__(self, by_draw: Components, cost: ByStep) -> None:
        def pooled(part: Array) -> np.ndarray:
            last = np.moveaxis(np.asarray(part), (0, 1), (-2, -1))
            return last.reshape(*last.shape[:-3], -1)

        weights = pooled(by_draw.weight)[:, None]
        self._weights = weights / weights.sum(-1, keepdims=True)
        self._means = pooled(by_draw.mean) - cost[..., None]
        variances = pooled(by_draw.variance)
        self._sds = np.sqrt(np.where(variances > 0, variances, np.nan))

    @property
    def mean(self) -> ByStep:
        return (self._weights * self._means).sum(-1)

    @property
    def scale(self) -> ByStep:
        return np.sqrt((self._weights * (self._sds**2 + (self._means - self.mean[..., None]) ** 2)).sum(-1))

    def at(self, outcomes: ByStep) -> tuple[ByStep, ByStep]:
        standard = (outcomes[..., None] - self._means) / self._sds
        log_densities = -(standard**2) / 2 - np.log(np.sqrt(2 * np.pi) * self._sds)
        log_density = special.logsumexp(log_densities, axis=-1, b=self._weights)
        return log_density, (self._weights * special.ndtr(standard)).sum(-1).clip(0, 1)


def quantile(predictive: Predictive, probability: float) -> ByStep:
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
