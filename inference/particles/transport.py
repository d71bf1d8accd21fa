"""Coordinates in which a posterior is roughly standard normal, learned from draws."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from inference.arrays import Array

_REACH = 4.0
"""In posterior sds. Curves level off beyond it, where the regressions have no data."""
_RIDGE = 0.02
"""The penalty per draw. Successive draws say less than their number suggests."""


def bounded(z: Array) -> Array:
    return _REACH * z.__array_namespace__().tanh(z / _REACH)


def _polynomials(z: Array) -> Array:
    limited = bounded(z)
    return z.__array_namespace__().concat([z, limited**2 - 1, limited**3], axis=-1)


class TransportMap(NamedTuple):
    """A triangular map with a constant Jacobian: each coordinate shifts by a cubic in each earlier one."""

    centre: Float[np.ndarray, " d"]
    scale: Float[np.ndarray, "d d"]
    whiten: Float[np.ndarray, "d d"]
    spread: Float[np.ndarray, " d"]
    coefficients: Float[np.ndarray, "d 3*d"]

    @classmethod
    def gaussian(cls, centre: np.ndarray, covariance: np.ndarray) -> "TransportMap":
        scale = np.linalg.cholesky(covariance)
        size = len(centre)
        return cls(centre, scale, np.linalg.inv(scale), np.ones(size), np.zeros((size, 3 * size)))

    @classmethod
    def learned(cls, draws: Float[np.ndarray, "draw d"]) -> "TransportMap":
        found = cls.gaussian(draws.mean(axis=0), np.cov(draws.T))
        z = np.asarray(found.standard(draws))
        size = draws.shape[1]
        for index in range(1, size):
            earlier = np.arange(3 * size) % size < index
            design = _polynomials(z)[:, earlier]
            penalty = _RIDGE * len(z) * np.eye(3 * index)
            found.coefficients[index, earlier] = np.linalg.solve(design.T @ design + penalty, design.T @ z[:, index])
            z[:, index] -= design @ found.coefficients[index, earlier]
            found.spread[index] = z[:, index].std()
            z[:, index] /= found.spread[index]
        return found

    def position(self, z: Array) -> Array:
        return self.centre + (self.spread * z + _polynomials(z) @ self.coefficients.T) @ self.scale.T

    def standard(self, positions: Array) -> Array:
        """The inverse of `position`. Each pass settles one more coordinate."""
        z = whitened = (positions - self.centre) @ self.whiten.T
        for _ in self.centre:
            z = (whitened - _polynomials(z) @ self.coefficients.T) / self.spread
        return z
