"""Metropolis moves between the modes of a density, which NUTS alone would not make."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from inference.arrays import Array
from inference.mode import Mode


def distinct_modes(found: Iterable[Mode]) -> tuple[list[Mode], np.ndarray]:
    """The modes that differ, and their shares of the mass by Laplace's approximation, the largest first."""
    modes: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.log_density):
        if not modes or (mode.converged and min(other.distance(mode.position) for other in modes) > 1):
            modes.append(mode)
    shares = special.softmax([mode.log_density + np.linalg.slogdet(mode.scale)[1] for mode in modes])
    order = np.argsort(-shares)
    return [modes[index] for index in order], shares[order]


class ModeJumps(NamedTuple):
    """The Gaussian at each mode."""

    centre: Float[Array, "mode dimension"]
    chol: Float[Array, "mode dimension dimension"]
    inverse_chol: Float[Array, "mode dimension dimension"]
    log_volume: Float[Array, " mode"]

    @classmethod
    def between(cls, modes: Sequence[Mode]) -> "ModeJumps":
        chol = np.linalg.cholesky([mode.scale @ mode.scale.T for mode in modes])
        return cls(np.array([mode.position for mode in modes]), chol, np.linalg.inv(chol), np.linalg.slogdet(chol)[1])

    def propose(self, key: jax.Array, position: jax.Array) -> tuple[Array, Array]:
        """The image under the map from one mode's Gaussian to another's, and the map's log Jacobian.

        The pair is chosen without looking at the position, so its reverse is as likely, and the move is exact.
        """
        origin, goal = jax.random.permutation(key, len(self.centre))[:2]
        standard = self.inverse_chol[origin] @ (position - self.centre[origin])
        return self.centre[goal] + self.chol[goal] @ standard, self.log_volume[goal] - self.log_volume[origin]

    def nearest(self, positions: np.ndarray) -> np.ndarray:
        """The index of the mode whose Gaussian best explains each position."""
        distances = [
            (((positions - centre) @ inverse_chol.T) ** 2).sum(-1)
            for centre, inverse_chol in zip(self.centre, self.inverse_chol, strict=True)
        ]
        return np.argmin(np.stack(distances, axis=-1) / 2 + self.log_volume, axis=-1)
