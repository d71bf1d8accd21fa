"""Where a sampler starts, and the coordinates in which the posterior is roughly standard normal."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.arrays import Array, PyTree
from inference.density import LogDensity, value_and_gradient
from inference.mode import Mode

Density = Callable[[jax.Array], jax.Array]
_ByDraw = Float[np.ndarray, "draw dimension"]

_PRIOR_DRAWS = 5


class Scale(NamedTuple):
    """A square root of the metric: dense for the parameters, and diagonal for any latent values after them."""

    dense: Float[Array, "parameter parameter"]
    diagonal: Float[Array, " latent"]

    def times(self, z: Array, transposed: bool = False) -> Array:
        size = len(self.dense)
        matrix = self.dense.T if transposed else self.dense
        head = (matrix * z[:size]).sum(-1)
        if not len(self.diagonal):
            return head
        return z.__array_namespace__().concat([head, self.diagonal * z[size:]])

    def solve(self, offsets: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The inverse of `times`, along the last axis."""
        head, tail = np.split(offsets, [len(self.dense)], axis=-1)
        inverse = np.linalg.inv(self.dense)
        return np.concatenate([head @ (inverse if transposed else inverse.T), tail / self.diagonal], axis=-1)


class Start(NamedTuple):
    """A first guess at a posterior: Gaussians at the modes of the parameters, and independent latent values.

    Latent paths have no useful joint mode, so only their means and sds are guessed.
    """

    modes: Sequence[Mode]
    """The largest first."""
    latent_mean: Float[np.ndarray, " latent"] = np.zeros(0)
    latent_sd: Float[np.ndarray, " latent"] = np.zeros(0)
    max_tree_depth: int = 10
    is_found: bool = True
    """False for a stand-in, whose chains have the right shapes but no place."""

    @classmethod
    def stand_in(cls, size: int) -> "Start":
        """For compiling chains that will start at a single mode, before it is found."""
        return cls([Mode(np.zeros(size), 0.0, np.eye(size), converged=False)], is_found=False)

    @classmethod
    def with_standard_latents(cls, mode: Mode, count: int) -> "Start":
        """For `count` further coordinates that a reparameterisation has made nearly standard normal."""
        # A path that starts far from the data would otherwise take a thousand tiny steps per transition.
        return cls([mode], np.zeros(count), np.ones(count), max_tree_depth=7)

    @property
    def centre(self) -> np.ndarray:
        return np.r_[self.modes[0].position, self.latent_mean]

    @property
    def scale(self) -> Scale:
        return Scale(self.modes[0].scale, self.latent_sd)


def matched(scale: Scale, draws: _ByDraw, gradients: _ByDraw) -> tuple[np.ndarray, Scale]:
    """The centre and scale of the Gaussian whose gradients at the draws are closest to the log density's.

    Its covariance is the geometric mean of the draws' and the inverse of the gradients'. For a Gaussian that is exact
    once there are more draws than dimensions.

    Args:
        scale: the present one, which counts as a few draws.
        draws: from the density, roughly.
        gradients: of its logarithm, at the draws.
    """
    size = len(scale.dense)
    z = scale.solve(draws - draws.mean(axis=0))
    slopes = np.c_[gradients[:, :size] @ scale.dense, gradients[:, size:] * scale.diagonal]
    centred = slopes - slopes.mean(axis=0)
    spread, steepness = (rows[:, :size].T @ rows[:, :size] + _PRIOR_DRAWS * np.eye(size) for rows in (z, centred))
    root = _power(steepness, 0.5)
    inverse_root = _power(steepness, -0.5)
    covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    variances = np.sqrt(np.divide(*((rows[:, size:] ** 2).sum(axis=0) + _PRIOR_DRAWS for rows in (z, centred))))
    found = Scale(scale.dense @ np.linalg.cholesky(covariance), scale.diagonal * np.sqrt(variances))
    return draws.mean(axis=0) + found.times(found.times(gradients.mean(axis=0), transposed=True)), found


def _power(symmetric: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * values**exponent @ vectors.T


def whitened(density: LogDensity, data: PyTree, centre: Array, scale: Scale) -> Density:
    """The density as a function of z, where the position is centre + scale z."""

    @jax.custom_jvp
    def at(z: jax.Array) -> jax.Array:
        return density(jnp.add(centre, scale.times(z)), data)

    @at.defjvp
    def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        # Reuses the gradient that was traced for the mode search.
        value, gradient = value_and_gradient(density, centre + scale.times(primals[0]), data)
        return value, (scale.times(gradient, transposed=True) * tangents[0]).sum()

    return at
