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

    def solve(self, offset: np.ndarray) -> np.ndarray:
        size = len(self.dense)
        return np.r_[np.linalg.solve(self.dense, offset[:size]), offset[size:] / self.diagonal]


class Start(NamedTuple):
    """A first guess at a posterior: Gaussians at the modes of the parameters, and independent latent values.

    Latent paths have no useful joint mode, so only their means and sds are guessed.
    """

    modes: Sequence[Mode]
    """The largest first."""
    latent_mean: Float[np.ndarray, " latent"] = np.zeros(0)
    latent_sd: Float[np.ndarray, " latent"] = np.zeros(0)
    max_tree_depth: int = 10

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
