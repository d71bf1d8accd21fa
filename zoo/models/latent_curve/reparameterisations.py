"""The sampler's coordinates.

When two rates κ are close, their factors can be huge and cancel, on a long curved ridge. What the data pin down is how
the curve moves and slopes at a few maturities, so the sampler moves those instead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro.distributions import Normal
from numpyro.distributions.transforms import AffineTransform, LowerCholeskyTransform

from inference.arrays import Array, Scalar
from zoo.models.latent_curve.program import decay, log_futures_intercept
from zoo.spec.curves import Curve
from zoo.spec.tracing import Values

_EXCERPT_DATES = 32
_TINY = 1e-9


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


class Excerpt(NamedTuple):
    """Some of a sample's curves."""

    log_prices: Float[Array, "date contract"]
    maturity: Float[Array, "date contract"]
    weight: float
    """The independent dates that each stands for."""

    @classmethod
    def of(cls, curve: Curve, independent_dates: float) -> "Excerpt":
        rows = np.linspace(0, len(curve.maturity) - 1, _EXCERPT_DATES).round().astype(int)
        return cls(curve.log_prices[rows], curve.maturity[rows], independent_dates / _EXCERPT_DATES)


def drift_given_curves(earlier: Values, excerpt: Excerpt, prior: Normal) -> AffineTransform:
    """μ^Q is measured from its regression on what the factors leave of each curve, with the prior, in sds.

    A factor that barely decays can stand in for the slope. μ^Q then shows only in the bend, and follows 1/κ.
    """
    factors = len(earlier["sigma"])
    is_quoted = jnp.isfinite(excerpt.log_prices)
    years = jnp.where(is_quoted, excerpt.maturity, 0.0)
    convexity = log_futures_intercept(earlier | {"mu_q": 0.0, "lambda0": np.zeros(factors - 1)}, years)
    columns = jnp.where(is_quoted, jnp.stack([*decay(earlier, years), years, excerpt.log_prices - convexity]), 0.0)
    for _ in range(factors):  # Gram-Schmidt, on each date.
        loading = columns[0]
        shares = (columns[1:] * loading).sum(-1, keepdims=True) / ((loading**2).sum(-1, keepdims=True) + _TINY**2)
        columns = columns[1:] - shares * loading
    regressor, response = columns
    spread = (regressor**2).sum()
    product = (regressor * response).sum()
    freedom = jnp.maximum(is_quoted.sum(-1) - factors, 0).sum()
    noise = ((response**2).sum() - product**2 / (spread + _TINY)) / (freedom + 1) + _TINY
    precision = excerpt.weight * spread / noise + prior.scale**-2
    return AffineTransform((excerpt.weight * product / noise + prior.loc / prior.scale**2) / precision, precision**-0.5)
