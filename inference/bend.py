"""A change of coordinates that straightens a curved ridge, and keeps volume."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference.mode import Mode, ValueAndGradient, find_mode

Curve = Callable[[jax.Array], jax.Array]

_PROBE = -2.0
"""Where the ridge is found a second time, in posterior sds from the mode."""


class Bend(NamedTuple):
    """For a ridge that is nearly straight in a `curve` of the first few coordinates, but not in those themselves.

    It shifts the next coordinates by `slopes` times the curve's departure from its tangent at `centre`, and by
    `bows` times the curve's square. So the mode there, and its curvature, stay as they were.
    """

    centre: Any
    slopes: Any
    bows: Any

    @classmethod
    def none(cls, curved: int, shifted: int) -> "Bend":
        return cls(np.zeros(curved), np.zeros((shifted, curved)), np.zeros((shifted, curved)))

    def fitted(self, curve: Curve, density: ValueAndGradient, mode: Mode) -> "Bend":
        """The bend of the same shape that follows an unbent density's ridge through its mode."""
        (shifted, curved), covariance = self.slopes.shape, mode.scale @ mode.scale.T
        slopes = np.linalg.solve(covariance[:curved, :curved], covariance[:curved, curved:]).T
        bend = Bend(mode.position[:curved], slopes[:shifted], np.zeros((shifted, curved)))
        for index, step in enumerate(_PROBE * np.diag(np.sqrt(np.diag(covariance)[:curved]))):

            def others(rest: np.ndarray, step: np.ndarray = step) -> tuple[float, np.ndarray]:
                value, gradient = density(np.r_[bend.centre + step, rest])
                return value, gradient[curved:]

            along = float(bend._along(curve, bend.centre + step)[index])
            expected = mode.position[curved:] + slopes[:, index] * along
            with contextlib.suppress(ArithmeticError):
                if (found := find_mode(others, expected, max_steps=20)).converged:
                    bend.bows[:, index] = (found.position - expected)[:shifted] / along**2
        return bend

    def shift(self, curve: Curve, position: Any) -> jax.Array:
        shifted, curved = self.slopes.shape
        along = self._along(curve, position[:curved])
        shift = (self.slopes * (along - position[:curved] + self.centre) + self.bows * along**2).sum(1)
        return jnp.pad(shift, (curved, len(position) - curved - shifted))

    def _along(self, curve: Curve, first: Any) -> jax.Array:
        """The curve, scaled to have value zero and slope one at the centre."""
        at_centre, slope = jax.jvp(curve, (self.centre,), (jnp.ones(len(self.centre)),))
        return (curve(first) - at_centre) / slope
