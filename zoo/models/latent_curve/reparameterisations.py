"""The sampler's coordinates.

When two rates κ are close, their factors can be huge and cancel, on a long curved ridge. What the data pin down is how
the curve moves and slopes at a few maturities, so the sampler moves those instead.
"""

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import AffineTransform, LowerCholeskyTransform

from inference.arrays import Scalar
from zoo.models.latent_curve.program import decay, log_futures_intercept
from zoo.spec.tracing import Values

_LEAST_DECAY = 0.1
"""The slowest κ times the longest maturity."""


def _maturities(longest: Scalar, count: int) -> jax.Array:
    return jnp.asarray(longest * np.linspace(1, 0.1, count) ** 2)


def _cholesky_of(root: jax.Array) -> jax.Array:
    """The Cholesky factor of root rootᵀ, without squaring its condition number."""
    triangle = jnp.linalg.qr(root.T)[1].T
    return triangle * jnp.sign(jnp.diagonal(triangle))


class ReturnCovariance(LowerCholeskyTransform):
    """To `sigma`, from the Cholesky factor of the covariance of futures returns at one maturity for each factor."""

    def __init__(self, earlier: Values, factors: int, longest: Scalar) -> None:
        self.loadings = jnp.stack(decay(earlier, _maturities(longest, factors)), axis=-1)

    def __call__(self, free: jax.Array) -> jax.Array:
        return _cholesky_of(jnp.linalg.solve(self.loadings, super().__call__(free)))

    def _inverse(self, sigma: jax.Array) -> jax.Array:
        return super()._inverse(_cholesky_of(self.loadings @ sigma))

    def log_abs_det_jacobian(self, free: jax.Array, sigma: jax.Array, intermediates: None = None) -> jax.Array:
        factors = len(sigma)
        log_diagonal = free[-factors:]
        powers = factors - np.arange(factors)
        to_covariance = powers @ (log_diagonal - jnp.log(jnp.diagonal(sigma)))
        return log_diagonal.sum() + to_covariance - (factors + 1) * jnp.linalg.slogdet(self.loadings)[1]


def drift_less_convexity(earlier: Values, longest: Scalar) -> AffineTransform:
    """μ^Q is measured from the value that cancels the slope which convexity adds to the curve.

    Where a factor barely decays along the curve, it can stand in for that slope. The priors then decide μ^Q, so it is
    measured from zero.
    """
    factors = len(earlier["sigma"])
    years = _maturities(longest, factors + 1)
    convexity = log_futures_intercept(earlier | {"mu_q": 0.0, "lambda0": np.zeros(factors - 1)}, years)
    shapes = jnp.stack([years, *decay(earlier, years)], axis=-1)
    share = 1 / (1 + (_LEAST_DECAY / (earlier["kappa"][0] * longest)) ** 2) if factors > 1 else 1.0
    return AffineTransform(-share * jnp.linalg.solve(shapes, convexity)[0], 1.0)
