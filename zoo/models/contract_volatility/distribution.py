"""Absolute returns given the effects: a Gaussian copula within each day, with normal or Weibull margins."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from inference.arrays import Array, Scalar
from inference.process import Process
from zoo.models.contract_volatility.data import Returns

_KNEE = 0.1
"""In percent. Below it the mean of Weibull errors bends, so as to stay positive."""


def correlations(partial: Float[Array, " gap"]) -> Float[jax.Array, " gap+1"]:
    """By gap, from 0, through Durbin and Levinson's recursion. Any partial correlations give a valid matrix."""
    found = jnp.ones(1)
    slopes = jnp.zeros(0)
    unexplained = jnp.ones(())
    for index in range(len(partial)):
        found = jnp.append(found, slopes @ found[:0:-1] + partial[index] * unexplained)
        slopes = jnp.append(slopes - partial[index] * slopes[::-1], partial[index])
        unexplained = unexplained * (1 - partial[index] ** 2)
    return found


class AbsoluteReturns(Process):
    """By date and slot. A subclass gives the margins, as a map between the returns and standard normal scores.

    Args:
        effects: of the standardised covariates, by effect and contract.
        correlation: of two scores on one day, by their gap in contracts, from 1.
        returns: the covariates, and which slots hold a return.
        common: what all contracts share besides, by date and slot.
    """

    pytree_data_fields: tuple[str, ...] = ("effects", "correlation", "returns", "common")

    def __init__(
        self, effects: Float[Array, "3 contract"], correlation: Array, returns: Returns, common: Scalar
    ) -> None:
        self.effects = effects
        self.correlation = correlation
        self.returns = returns
        self.common = common
        super().__init__((), returns.seen.shape)

    def from_scores(self, scores: jax.Array) -> jax.Array:
        raise NotImplementedError

    def to_scores(self, sizes: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The scores, and the log of their derivative in the returns."""
        raise NotImplementedError

    def regression(self) -> Float[jax.Array, "date slot"]:
        """(4), without its error."""
        standard = (self.returns.covariates - self.returns.centres) / self.returns.spreads
        return (jnp.asarray(self.effects).T[self.returns.contract] * standard).sum(-1) + self.common

    def whitening(self) -> tuple[Float[jax.Array, "pattern slot slot"], Float[jax.Array, " pattern"]]:
        """The matrix that makes a day's scores independent, and the log volume that it removes."""
        chol = self._cholesky_by_pattern()
        whiten = solve_triangular(chol, jnp.broadcast_to(np.eye(chol.shape[1]), chol.shape), lower=True)
        return whiten, jnp.log(jnp.diagonal(chol, axis1=1, axis2=2)).sum(1)

    def log_prob_by_date(self, value: Array) -> jax.Array:
        seen = self.returns.seen
        whiten, log_volume = self.whitening()
        scores, log_derivative = self.to_scores(jnp.where(seen, value, 1.0))
        independent = (whiten[self.returns.pattern] * (seen * scores)[:, None]).sum(-1)
        by_slot = seen * (log_derivative - np.log(2 * np.pi) / 2) - independent**2 / 2
        return by_slot.sum(1) - log_volume[self.returns.pattern]

    def _draw(self, key: jax.Array) -> jax.Array:
        normals = jax.random.normal(key, self.event_shape)
        return self.from_scores((self._cholesky_by_pattern()[self.returns.pattern] * normals[:, None]).sum(-1))

    def _cholesky_by_pattern(self) -> jax.Array:
        patterns = self.returns.patterns
        slots = np.arange(self.event_shape[1])
        matrix = jnp.append(1.0, self.correlation)[np.abs(slots - slots[:, None])]
        return jnp.linalg.cholesky(jnp.where(patterns[:, :, None] & patterns[:, None], matrix, np.eye(len(slots))))


class NormalReturns(AbsoluteReturns):
    """The paper's errors, with the standard deviation `sigma_e`."""

    pytree_data_fields = ("sigma_e",)

    def __init__(
        self, effects: Array, correlation: Array, returns: Returns, sigma_e: Scalar, common: Scalar = 0.0
    ) -> None:
        self.sigma_e = sigma_e
        super().__init__(effects, correlation, returns, common)

    def from_scores(self, scores: jax.Array) -> jax.Array:
        return self.regression() + self.sigma_e * scores

    def to_scores(self, sizes: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (sizes - self.regression()) / self.sigma_e, -jnp.log(self.sigma_e)


class WeibullReturns(AbsoluteReturns):
    """Positive, skewed returns whose mean is the regression. A `concentration` of 1 makes them exponential."""

    pytree_data_fields = ("concentration",)

    def __init__(
        self, effects: Array, correlation: Array, returns: Returns, concentration: Scalar, common: Scalar = 0.0
    ) -> None:
        self.concentration = concentration
        super().__init__(effects, correlation, returns, common)

    def from_scores(self, scores: jax.Array) -> jax.Array:
        return jnp.exp(self._log_scale()) * (-special.log_ndtr(-scores)) ** (1 / self.concentration)

    def to_scores(self, sizes: jax.Array) -> tuple[jax.Array, jax.Array]:
        log_size = jnp.log(jnp.maximum(sizes, self.returns.floor))
        log_hazard = self.concentration * (log_size - self._log_scale())
        hazard = jnp.exp(log_hazard)
        scores = -special.ndtri(jnp.exp(-jnp.clip(hazard, 1e-12, 600)))
        log_density = jnp.log(self.concentration) + log_hazard - log_size - hazard
        return scores, log_density + (scores**2 + np.log(2 * np.pi)) / 2

    def _log_scale(self) -> jax.Array:
        mean = _KNEE * jax.nn.softplus(self.regression() / _KNEE) + 1e-3
        return jnp.log(mean) - special.gammaln(1 + 1 / self.concentration)
