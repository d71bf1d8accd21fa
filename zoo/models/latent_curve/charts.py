"""The sampler's coordinates.

When two rates κ are close, their factors can be huge and cancel, on a long curved ridge. What the data pin down is how
the curve moves and slopes at a few maturities, so the sampler moves those instead.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import AffineTransform, LowerCholeskyTransform

from zoo.models.latent_curve.pricing import decay, log_futures_intercept
from zoo.spec.tracing import Values


def _maturities(longest: Any, count: int) -> jax.Array:
    return longest * np.linspace(1, 0.1, count) ** 2


def _factor_of(root: jax.Array) -> jax.Array:
    """The Cholesky factor of root rootᵀ, without squaring its condition number."""
    triangle = jnp.linalg.qr(root.T)[1].T
    return triangle * jnp.sign(jnp.diagonal(triangle))


@dataclass(frozen=True)
class CovarianceChart:
    """From the Cholesky factor of the covariance of futures returns, at one maturity for each factor, to `sigma`."""

    loadings: jax.Array

    @classmethod
    def of(cls, values: Values, count: int, longest: Any) -> "CovarianceChart":
        return cls(jnp.stack(decay(values, _maturities(longest, count)), axis=-1))

    def __call__(self, free: jax.Array) -> jax.Array:
        return _factor_of(jnp.linalg.solve(self.loadings, LowerCholeskyTransform()(free)))

    def inv(self, sigma: jax.Array) -> jax.Array:
        return LowerCholeskyTransform().inv(_factor_of(self.loadings @ sigma))

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return LowerCholeskyTransform().inverse_shape(shape)

    def log_abs_det_jacobian(self, free: jax.Array, sigma: jax.Array) -> jax.Array:
        count = len(sigma)
        powers, log_diagonal = count - np.arange(count), free[-count:]
        to_covariance = powers @ (log_diagonal - jnp.log(jnp.diagonal(sigma)))
        return log_diagonal.sum() + to_covariance - (count + 1) * jnp.linalg.slogdet(self.loadings)[1]


def drift_chart(values: Values, longest: Any) -> AffineTransform:
    """μ^Q is measured from the value that cancels the slope which convexity adds to the curve."""
    count = len(values["sigma"])
    years = _maturities(longest, count + 1)
    convexity = log_futures_intercept(values | {"mu_q": 0.0, "lambda0": np.zeros(count - 1)}, years)
    return AffineTransform(-jnp.linalg.solve(jnp.stack([years, *decay(values, years)], axis=-1), convexity)[0], 1.0)
