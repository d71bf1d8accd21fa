"""The NumPyro distribution of one date's observations: with missing entries, and in weighted sums."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from jaxtyping import Float
from numpyro.distributions import Distribution

from inference._small import apply, cholesky, lower_inverse, square
from inference.arrays import Array
from inference.predictive import Mixture

MIXING_DRAWS = 8
"""Of the relative scales of independent Student errors, for each draw of the parameters."""


class Elliptical(NamedTuple):
    """`mean` + `root` × standard errors, which are normal, or Student's t with one scale for all or one for each."""

    mean: Float[jax.Array, "... column"]
    root: Float[jax.Array, "... column column"]
    df: Float[jax.Array, "... scale"] | None

    def draw(self, key: jax.Array) -> jax.Array:
        normal_key, scale_key = jax.random.split(key)
        errors = jax.random.normal(normal_key, self.mean.shape)
        if self.df is not None:
            errors *= jnp.sqrt(self.df / jax.random.chisquare(scale_key, self.df))
        return self.mean + apply(self.root, errors)

    def weighted(self, key: jax.Array, weights: Float[Array, "position column"], count: int = MIXING_DRAWS) -> Mixture:
        """The distribution of weighted sums of one date's observations.

        A sum of independent t's is a t given the shares of their χ² variables in the total, so only those shares are
        drawn, `count` times. For a single column it is exact.
        """
        mean = (weights @ self.mean)[:, None]
        squares = (weights @ self.root) ** 2
        if self.df is None or len(self.df) == 1:
            df = None if self.df is None else jnp.broadcast_to(self.df, mean.shape)
            return Mixture(jnp.ones_like(mean), mean, squares.sum(-1, keepdims=True), df)
        chi_squares = jax.random.chisquare(key, self.df, (count, len(self.df))).T
        is_held = (squares > 0).astype(float)
        df = (is_held @ self.df)[:, None]
        variance = (squares * self.df) @ (1 / chi_squares) * (is_held @ chi_squares) / df
        return Mixture(*jnp.broadcast_arrays(1 / count, mean, variance, df))


def _unwrapped(distribution: Distribution) -> Distribution:
    while isinstance(distribution, dist.Independent | dist.ExpandedDistribution):
        distribution = distribution.base_dist
    return distribution


def as_elliptical(distribution: Distribution, axes: int = 0) -> Elliptical | None:
    """A normal or Student distribution in that form, and otherwise None. Its first `axes` are not its columns'."""
    shape = (*distribution.shape()[:axes], math.prod(distribution.shape()[axes:]))
    base = _unwrapped(distribution)

    def by_column(part: Array) -> jax.Array:
        return jnp.broadcast_to(part, distribution.shape()).reshape(shape)

    df = getattr(base, "df", None)
    if isinstance(base, dist.Normal | dist.StudentT):
        root = by_column(base.scale)[..., None] * np.eye(shape[-1])
        return Elliptical(by_column(base.loc), root, None if df is None else by_column(df))
    if isinstance(base, dist.MultivariateNormal | dist.LowRankMultivariateNormal | dist.MultivariateStudentT):
        root = jnp.broadcast_to(base.scale_tril, (*shape, shape[-1]))
        return Elliptical(
            by_column(base.loc), root, None if df is None else jnp.broadcast_to(df, shape[:-1])[..., None]
        )
    return None


def require_elliptical(distribution: Distribution, axes: int = 0) -> Elliptical:
    """`as_elliptical`, or an error that says which distributions have a one-step forecast."""
    if (found := as_elliptical(distribution, axes)) is None:
        raise NotImplementedError(
            f"A weighted sum of {type(_unwrapped(distribution)).__name__} observations has no known distribution. Use "
            "Normal, StudentT or their multivariate forms, such as dist.StudentT(df, mean, scale)."
        )
    return found


def log_density_of_the_seen(distribution: Distribution, value: Array, axes: int = 0) -> jax.Array:
    """The log density of the entries that are not NaN, for each place along the distribution's first `axes`.

    Where a joint distribution has no known margins, a date with any missing entry counts as missing.
    """
    seen = jnp.broadcast_to(~jnp.isnan(value), distribution.shape())
    base = _unwrapped(distribution)
    filled = jnp.where(seen, value, base.support.feasible_like(jnp.zeros(seen.shape)))
    columns = tuple(range(axes, seen.ndim))
    if not base.event_dim:
        return jnp.where(seen, base.log_prob(filled), 0.0).sum(columns)
    if (joint := as_elliptical(distribution, axes)) is None:
        return jnp.where(seen.all(columns), distribution.log_prob(filled), 0.0)
    root = cholesky(jnp.where(seen[..., None] & seen[..., None, :], square(joint.root), np.eye(seen.shape[-1])))
    squares = (apply(lower_inverse(root), seen * (filled - joint.mean)) ** 2).sum(-1)
    count = seen.sum(-1)
    log_volume = jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)).sum(-1)
    if joint.df is None:
        return -(squares + count * np.log(2 * np.pi)) / 2 - log_volume
    df = joint.df[..., 0]
    constant = gammaln((df + count) / 2) - gammaln(df / 2) - count / 2 * jnp.log(np.pi * df)
    return constant - (df + count) / 2 * jnp.log1p(squares / df) - log_volume
