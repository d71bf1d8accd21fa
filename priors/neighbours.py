"""A prior under which each entry of a vector is close to a weighted mean of the others."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample


class NeighbourSmoothing(Distribution):
    """A conditional autoregression, made proper by a normal prior on the vector's mean.

    Given the others, an entry is centred on their mean under its row of `weights`, which are symmetric, not negative
    and connect all entries. Its sd is `scale` if that row has the average sum. The vector's mean has mean `loc` and sd
    `loc_scale`, and is independent of the departures from it.
    """

    arg_constraints: ClassVar = {
        "weights": constraints.real_matrix,
        "scale": constraints.positive,
        "loc": constraints.real,
        "loc_scale": constraints.positive,
    }
    support = constraints.real_vector
    pytree_data_fields = ("weights", "scale", "loc", "loc_scale", "_basis", "_roughness")

    def __init__(
        self,
        weights: ArrayLike,
        scale: ArrayLike,
        loc: ArrayLike = 0.0,
        loc_scale: ArrayLike = 1.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.weights = np.asarray(weights, float)
        size = len(self.weights)
        links = self.weights - np.diag(np.diag(self.weights))
        if size < 2 or not np.allclose(links, links.T) or links.min() < 0:
            raise ValueError("weights must be a symmetric matrix of two rows or more, with no negative entry.")
        roughness, basis = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)
        if roughness[1] <= 1e-10 * roughness[-1]:
            raise ValueError("weights must connect every entry with every other, at least through further entries.")
        self._basis = basis[:, 1:]
        self._roughness = roughness[1:] * size / links.sum()
        self.scale, self.loc, self.loc_scale = jnp.broadcast_arrays(
            *(jnp.asarray(x, float) for x in (scale, loc, loc_scale))
        )
        super().__init__(self.scale.shape, (size,), validate_args=validate_args)

    @property
    def mean(self) -> jax.Array:
        return jnp.broadcast_to(self.loc[..., None], self.shape())

    @property
    def precision_matrix(self) -> jax.Array:
        smooth = (self._basis * self._roughness) @ self._basis.T
        return smooth / self.scale[..., None, None] ** 2 + (len(smooth) * self.loc_scale[..., None, None]) ** -2

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        normal = jax.random.normal(key, self.shape(sample_shape))
        departures = self.scale[..., None] * (normal[..., 1:] / self._roughness**0.5) @ self._basis.T
        return (self.loc + self.loc_scale * normal[..., 0])[..., None] + departures

    @validate_sample
    def log_prob(self, value: Any) -> jax.Array:
        size = self.event_shape[0]
        distance = ((value @ self._basis) ** 2 * self._roughness).sum(-1) / self.scale**2
        distance += ((value.mean(-1) - self.loc) / self.loc_scale) ** 2
        log_volume = (
            2 * (size - 1) * jnp.log(self.scale) - jnp.log(self._roughness).sum() + jnp.log(size * self.loc_scale**2)
        )
        return -(distance + log_volume + size * np.log(2 * np.pi)) / 2
