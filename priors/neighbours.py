"""A prior under which each entry of a vector is close to a weighted mean of the others."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample


class NeighbourSmoothing(Distribution):
    """A conditional autoregression, made proper by a normal prior on the vector's mean.

    Given the others, an entry is centred on their mean under its row of `weights`. The vector's mean is independent of
    the departures from it.

    Args:
        weights: (n, n). They are symmetric, not negative, and connect all entries. The diagonal is ignored.
        scale: an entry's sd given the others, if its row of weights has the average sum.
        loc: the mean of the vector's mean.
        loc_scale: the sd of the vector's mean.
        validate_args: whether NumPyro checks the arguments, and the values that are scored.

    References:
        Besag (1974), "Spatial interaction and the statistical analysis of lattice systems".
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
        parameters = [jnp.asarray(value, float) for value in (scale, loc, loc_scale)]
        self.scale, self.loc, self.loc_scale = jnp.broadcast_arrays(*parameters)
        super().__init__(self.scale.shape, (size,), validate_args=validate_args)

    @property
    def mean(self) -> Float[jax.Array, "*batch size"]:
        """`loc` in every entry."""
        return jnp.broadcast_to(self.loc[..., None], self.shape())

    @property
    def precision_matrix(self) -> Float[jax.Array, "*batch size size"]:
        """The inverse covariance: the weights' scaled graph Laplacian, plus a constant for the vector's mean."""
        smooth = (self._basis * self._roughness) @ self._basis.T
        return smooth / self.scale[..., None, None] ** 2 + (len(smooth) * self.loc_scale[..., None, None]) ** -2

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Float[jax.Array, "... size"]:
        """Draw vectors.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            An array of shape (*sample_shape, *batch_shape, n).
        """
        normal = jax.random.normal(key, self.shape(sample_shape))
        departures = self.scale[..., None] * (normal[..., 1:] / self._roughness**0.5) @ self._basis.T
        return (self.loc + self.loc_scale * normal[..., 0])[..., None] + departures

    @validate_sample
    def log_prob(self, value: Float[jax.Array, "... size"]) -> Float[jax.Array, "..."]:
        """The log density, which is multivariate normal.

        Args:
            value: vectors, (..., n).

        Returns:
            One log density for each, (...).
        """
        size = self.event_shape[0]
        distance = ((value @ self._basis) ** 2 * self._roughness).sum(-1) / self.scale**2
        distance += ((value.mean(-1) - self.loc) / self.loc_scale) ** 2
        log_volume = (
            2 * (size - 1) * jnp.log(self.scale) - jnp.log(self._roughness).sum() + jnp.log(size * self.loc_scale**2)
        )
        return -(distance + log_volume + size * np.log(2 * np.pi)) / 2
