"""A prior on the Cholesky factor of a covariance matrix."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from jaxtyping import Float
from numpyro.distributions import Distribution, LKJCholesky, constraints
from numpyro.distributions.util import validate_sample


class ScaledCholesky(Distribution):
    """The lower Cholesky factor of a covariance with log-normal standard deviations and LKJ correlations.

        L = diag(σ) C,   log σᵢ ~ N(log medianᵢ, spread²),   C Cᵀ ~ LKJ(concentration)

    Args:
        median: (..., n), the standard deviations' medians.
        spread: the standard deviation of their logs.
        concentration: 1 is uniform over correlation matrices, and more favours weak correlations.
        validate_args: whether NumPyro checks the arguments, and the values that are scored.

    References:
        Lewandowski, Kurowicka and Joe (2009), "Generating random correlation matrices based on vines and extended onion
        method".
    """

    arg_constraints: ClassVar = {
        "median": constraints.independent(constraints.positive, 1),
        "spread": constraints.positive,
        "concentration": constraints.positive,
    }
    support = constraints.lower_cholesky

    def __init__(
        self, median: ArrayLike, spread: float = 1.0, concentration: float = 1.0, *, validate_args: bool | None = None
    ) -> None:
        self.median = jnp.asarray(median, float)
        self.spread = spread
        self.concentration = concentration
        size = self.median.shape[-1]
        super().__init__(self.median.shape[:-1], (size, size), validate_args=validate_args)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Float[jax.Array, "... size size"]:
        """Draw lower triangular factors.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            An array of shape (*sample_shape, *batch_shape, n, n).
        """
        scale_key, correlation_key = jax.random.split(key)
        shape = sample_shape + self.median.shape
        scale = self.median * jnp.exp(self.spread * jax.random.normal(scale_key, shape))
        if shape[-1] == 1:
            return scale[..., None]
        return scale[..., None] * LKJCholesky(shape[-1], self.concentration).sample(correlation_key, shape[:-1])

    @validate_sample
    def log_prob(self, value: Float[jax.Array, "... size size"]) -> Float[jax.Array, "..."]:
        """The log density of the entries on and below the diagonal.

        Args:
            value: lower triangular factors, (..., n, n).

        Returns:
            One log density for each, (...).
        """
        size = self.event_shape[0]
        row = np.arange(size)
        log_scale = 0.5 * jnp.log((value**2).sum(-1))
        log_cosine = jnp.log((value * np.eye(size)).sum(-1)) - log_scale
        # Under LKJ each row's direction lies on a half sphere, with density ∝ (its last entry) ** power.
        power = size - row + 2 * self.concentration - 2
        log_area = row / 2 * math.log(math.pi) + gammaln((power + 1) / 2) - gammaln((power + 1 + row) / 2)
        direction = power * log_cosine - log_area
        length = norm.logpdf(log_scale, jnp.log(self.median), self.spread) - (row + 1) * log_scale
        return (direction + length).sum(-1)
