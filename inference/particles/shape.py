"""Coordinates in which a posterior is roughly standard normal, learned from draws."""

from typing import Any, NamedTuple

import numpy as np

_REACH = 4.0
"""In posterior sds. Curves level off beyond it, where the regressions have no data."""
_DOUBT = 0.02
"""The ridge penalty per draw. Successive draws say less than their number suggests."""


def bounded(z: Any) -> Any:
    return _REACH * z.__array_namespace__().tanh(z / _REACH)


def _curves(z: Any) -> Any:
    limited = bounded(z)
    return z.__array_namespace__().concat([z, limited**2 - 1, limited**3], axis=-1)


class Shape(NamedTuple):
    """A triangular map with a constant Jacobian: each coordinate bends with the earlier ones."""

    centre: Any
    scale: Any
    whiten: Any
    spread: Any
    bends: Any

    @classmethod
    def gaussian(cls, centre: np.ndarray, covariance: np.ndarray) -> "Shape":
        scale, size = np.linalg.cholesky(covariance), len(centre)
        return cls(centre, scale, np.linalg.inv(scale), np.ones(size), np.zeros((size, 3 * size)))

    @classmethod
    def learned(cls, draws: np.ndarray) -> "Shape":
        shape = cls.gaussian(draws.mean(axis=0), np.cov(draws.T))
        z, size = shape.standard(draws), draws.shape[1]
        for index in range(1, size):
            earlier = np.arange(3 * size) % size < index
            design = _curves(z)[:, earlier]
            penalty = _DOUBT * len(z) * np.eye(3 * index)
            shape.bends[index, earlier] = np.linalg.solve(design.T @ design + penalty, design.T @ z[:, index])
            z[:, index] -= design @ shape.bends[index, earlier]
            shape.spread[index] = z[:, index].std()
            z[:, index] /= shape.spread[index]
        return shape

    def position(self, z: Any) -> Any:
        return self.centre + (self.spread * z + _curves(z) @ self.bends.T) @ self.scale.T

    def standard(self, positions: Any) -> Any:
        """The inverse of `position`. Each pass settles one more coordinate."""
        z = whitened = (positions - self.centre) @ self.whiten.T
        for _ in self.centre:
            z = (whitened - _curves(z) @ self.bends.T) / self.spread
        return z
