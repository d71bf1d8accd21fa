"""A change of coordinates that straightens a curved ridge, and keeps volume."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference.mode import Mode


class Bend(NamedTuple):
    """For a ridge that is straight in `curve` of the first few coordinates, but not in those coordinates themselves.

    It shifts the next coordinates by `slopes` times the curve's departure from its tangent at `centre`. So the mode
    there, and its curvature, stay as they were.
    """

    centre: Any
    slopes: Any

    @classmethod
    def none(cls, curved: int, shifted: int) -> "Bend":
        return cls(np.zeros(curved), np.zeros((shifted, curved)))

    def fitted(self, mode: Mode) -> "Bend":
        """The bend of the same shape that follows the ridge through a mode."""
        curved, shifted = len(self.centre), len(self.slopes)
        covariance = mode.scale[:curved] @ mode.scale[: curved + shifted].T
        return Bend(mode.position[:curved], np.linalg.solve(covariance[:, :curved], covariance[:, curved:]).T)

    def shift(self, curve: Callable[[jax.Array], jax.Array], position: Any) -> jax.Array:
        curved, shifted = len(self.centre), len(self.slopes)
        at_centre, slope = jax.jvp(curve, (self.centre,), (jnp.ones(curved),))
        departure = (curve(position[:curved]) - at_centre) / slope - (position[:curved] - self.centre)
        return jnp.pad((self.slopes * departure).sum(1), (curved, len(position) - curved - shifted))
