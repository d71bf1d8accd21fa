"""A change of coordinates that straightens a curved ridge, and keeps volume."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.arrays import Array
from inference.mode import Mode, ValueAndGradient, find_mode

Curve = Callable[[jax.Array], jax.Array]

_PROBE = -2.0
"""Where the ridge is found a second time, in posterior sds from the mode."""


class Shear(NamedTuple):
    """For a ridge that is nearly straight in a `curve` of the first few coordinates, but not in those themselves.

    It shifts the next coordinates by `slopes` times the curve's departure from its tangent at `centre`, and by
    `curvatures` times the curve's square. So the mode there, and the Hessian at it, stay as they were.
    """

    centre: Float[np.ndarray, " curved"]
    slopes: Float[np.ndarray, "shifted curved"]
    curvatures: Float[np.ndarray, "shifted curved"]

    @classmethod
    def none(cls, curved: int, shifted: int) -> "Shear":
        """The shear of this shape that moves nothing."""
        return cls(np.zeros(curved), np.zeros((shifted, curved)), np.zeros((shifted, curved)))

    def fitted(self, curve: Curve, density: ValueAndGradient, mode: Mode) -> "Shear":
        """The shear of the same shape that follows an unsheared density's ridge through its mode."""
        shifted, curved = self.slopes.shape
        covariance = mode.scale @ mode.scale.T
        slopes = np.linalg.solve(covariance[:curved, :curved], covariance[:curved, curved:]).T
        shear = Shear(mode.position[:curved], slopes[:shifted], np.zeros((shifted, curved)))
        for index, step in enumerate(_PROBE * np.diag(np.sqrt(np.diag(covariance)[:curved]))):

            def others(rest: np.ndarray, step: np.ndarray = step) -> tuple[float, np.ndarray]:
                value, gradient = density(np.r_[shear.centre + step, rest])
                return value, gradient[curved:]

            along = float(_along(curve, shear.centre, shear.centre + step)[index])
            expected = mode.position[curved:] + slopes[:, index] * along
            with contextlib.suppress(ArithmeticError):
                if (found := find_mode(others, expected, max_steps=20)).converged:
                    shear.curvatures[:, index] = (found.position - expected)[:shifted] / along**2
        return shear

    def shift(self, curve: Curve, position: Array) -> jax.Array:
        """What to add to a position of the sampler."""
        shifted, curved = self.slopes.shape
        along = _along(curve, self.centre, position[:curved])
        shift = (self.slopes * (along - position[:curved] + self.centre) + self.curvatures * along**2).sum(1)
        return jnp.pad(shift, (curved, len(position) - curved - shifted))


def _along(curve: Curve, centre: Array, coordinates: Array) -> jax.Array:
    """The curve, scaled to have value zero and slope one at the centre."""
    at_centre, slope = jax.jvp(curve, (centre,), (jnp.ones(len(centre)),))
    return (curve(jnp.asarray(coordinates)) - at_centre) / slope
