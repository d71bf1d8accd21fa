"""Coordinates in which a posterior is roughly standard normal, learned from draws."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from inference.arrays import Array

_REACH = 4.0
"""In posterior sds. Curves level off beyond it, where the regressions have no data."""
_RIDGE = 0.02
"""The penalty per draw."""
_DRAWS_PER_EFFECTIVE = 4
_KNOTS = np.array([-2.2, -1.6, -0.8, 0.0, 0.8, 1.6, 2.2])
_EDGES = np.r_[-np.inf, _KNOTS[1:-1], np.inf]
_SLOPES = (0.5, 8.0)


def bounded(z: Array) -> Array:
    """Nearly z itself around zero, levelling off at ±`_REACH`."""
    return _REACH * z.__array_namespace__().tanh(z / _REACH)


def _polynomials(z: Array) -> Array:
    limited = bounded(z)
    return z.__array_namespace__().concat([z, limited**2 - 1, limited**3 - 2 * limited], axis=-1)


def _pieces(x: Array, edges: Array) -> Array:
    """How much of the way from 0 to x lies between each pair of edges, one of which is 0."""
    xp = x.__array_namespace__()
    lower = edges[..., :-1]
    upper = edges[..., 1:]
    return xp.clip(x[..., None], lower, upper) - xp.clip(xp.zeros(()), lower, upper)


def _sparse_regression(design: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Ridge regression, with Breiman's garrotte on the coefficients that chance could explain."""
    count, size = design.shape
    inverse = np.linalg.inv(design.T @ design + _RIDGE * count * np.eye(size))
    coefficients = inverse @ design.T @ response
    variances = _DRAWS_PER_EFFECTIVE * np.var(response - design @ coefficients) * np.diag(inverse)
    return coefficients * np.maximum(1 - 2 * variances / (coefficients**2 + 1e-300), 0)


class TransportMap(NamedTuple):
    """A triangular map. Each coordinate is warped, stretched by the earlier ones, and shifted by a cubic in each.

    The warp follows skewness and long tails, the stretch funnels, and the shift curved ridges.
    """

    centre: Float[np.ndarray, " d"]
    scale: Float[np.ndarray, "d d"]
    whiten: Float[np.ndarray, "d d"]
    shifts: Float[np.ndarray, "d 3*d"]
    stretches: Float[np.ndarray, "d d"]
    medians: Float[np.ndarray, " d"]
    slopes: Float[np.ndarray, "d piece"]
    """Of the warp, which is straight between its knots."""

    @classmethod
    def gaussian(cls, centre: np.ndarray, covariance: np.ndarray) -> "TransportMap":
        """The linear map that gives a normal distribution."""
        scale = np.linalg.cholesky(covariance)
        size = len(centre)
        shifts = np.zeros((size, 3 * size))
        slopes = np.ones((size, len(_KNOTS) - 1))
        return cls(centre, scale, np.linalg.inv(scale), shifts, np.zeros((size, size)), np.zeros(size), slopes)

    @classmethod
    def learned(cls, draws: Float[np.ndarray, "draw d"]) -> "TransportMap":
        """Fit each coordinate in turn, by regressions on the standard values of the earlier ones."""
        found = cls.gaussian(draws.mean(axis=0), np.cov(draws.T))
        whitened = np.asarray(found.whitened(draws))
        z = whitened.copy()
        size = draws.shape[1]
        for index, target in enumerate(whitened.T):
            earlier = np.arange(3 * size) % size < index
            design = np.asarray(_polynomials(z))[:, earlier]
            found.shifts[index, earlier] = _sparse_regression(design, target)
            residuals = target - design @ found.shifts[index, earlier]
            sizes = np.abs(residuals - np.median(residuals))
            design = np.asarray(bounded(z[:, :index]))
            found.stretches[index, :index] = _sparse_regression(design, sizes / sizes.mean() - 1)
            residuals /= np.exp(design @ found.stretches[index, :index])
            slopes = np.diff(np.quantile(residuals, special.ndtr(_KNOTS))) / np.diff(_KNOTS)
            found.slopes[index] = np.clip(slopes, *(np.median(slopes) * limit for limit in _SLOPES))
            found.medians[index] = np.median(residuals)
            z[:, index] = found._settled(z, whitened)[:, index]
        return found

    def position(self, z: Array) -> Array:
        """The model's position for the standard coordinates z."""
        warped = self.medians + (self.slopes * _pieces(z, _EDGES)).sum(-1)
        return self.centre + (self._stretch(z) * warped + _polynomials(z) @ self.shifts.T) @ self.scale.T

    def log_jacobian(self, z: Array) -> Array:
        """Of `position`, up to a constant."""
        inside = (z[..., None] > _EDGES[:-1]) & (z[..., None] <= _EDGES[1:])
        return z.__array_namespace__().log(self._stretch(z) * (inside * self.slopes).sum(-1)).sum(-1)

    def whitened(self, positions: Array) -> Array:
        """The positions with mean zero and unit covariance."""
        return (positions - self.centre) @ self.whiten.T

    def standard(self, positions: Array) -> Array:
        """The inverse of `position`."""
        z = whitened = self.whitened(positions)
        if isinstance(z, jax.Array):
            return jax.lax.fori_loop(0, len(self.centre), lambda _, z: self._settled(z, whitened), z)
        for _ in self.centre:
            z = self._settled(z, whitened)
        return z

    def _stretch(self, z: Array) -> Array:
        return z.__array_namespace__().exp(bounded(z) @ self.stretches.T)

    def _settled(self, z: Array, whitened: Array) -> Array:
        """A guess at `standard` in which one more coordinate is right."""
        warped = (whitened - _polynomials(z) @ self.shifts.T) / self._stretch(z) - self.medians
        edges = (self.slopes[:, None] * _pieces(_EDGES, _EDGES)).sum(-1)
        return (_pieces(warped, edges) / self.slopes).sum(-1)
