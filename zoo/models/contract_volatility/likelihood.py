"""Absolute returns given the effects: a Gaussian copula within each day, with normal or Weibull margins."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import constraints

from inference.sequences import SequenceDistribution
from zoo.models.contract_volatility.data import Arrays
from zoo.spec.tracing import Values

_KNEE = 0.1
"""In percent. Below it the mean of Weibull errors bends, so as to stay positive."""


def correlations(partial: jax.Array) -> jax.Array:
    """By gap, from 0, through Durbin and Levinson's recursion. Any partial correlations give a valid matrix."""
    found, slopes, left = jnp.ones(1), jnp.zeros(0), jnp.ones(())
    for index in range(len(partial)):
        found = jnp.append(found, slopes @ found[:0:-1] + partial[index] * left)
        slopes, left = (
            jnp.append(slopes - partial[index] * slopes[::-1], partial[index]),
            left * (1 - partial[index] ** 2),
        )
    return found


class AbsoluteReturns(SequenceDistribution):
    support = constraints.dependent(is_discrete=False, event_dim=2)
    pytree_data_fields = ("values", "returns")

    def __init__(self, values: Values, returns: Arrays) -> None:
        self.values, self.returns = dict(values), returns
        super().__init__((), returns.seen.shape)

    def _mean(self) -> jax.Array:
        standard = (self.returns.covariates - self.returns.centres) / self.returns.spreads
        return (standard * jnp.asarray(self.values["effects"]).T[self.returns.contract]).sum(-1)

    def _log_scale(self) -> jax.Array:
        mean = _KNEE * jax.nn.softplus(self._mean() / _KNEE) + 1e-3
        return jnp.log(mean) - special.gammaln(1 + 1 / self.values["shape"])

    def _chol(self) -> jax.Array:
        """Of the same-day correlations, for each pattern of contracts."""
        patterns, slots = self.returns.patterns, np.arange(self.event_shape[1])
        matrix = correlations(self.values.get("partial_correlation", ()))[np.abs(slots - slots[:, None])]
        return jnp.linalg.cholesky(jnp.where(patterns[:, :, None] & patterns[:, None], matrix, np.eye(len(slots))))

    def _draw(self, key: jax.Array) -> jax.Array:
        z = (self._chol()[self.returns.pattern] * jax.random.normal(key, self.event_shape)[:, None]).sum(-1)
        if "shape" not in self.values:
            return self._mean() + self.values["sigma_e"] * z
        return jnp.exp(self._log_scale()) * (-special.log_ndtr(-z)) ** (1 / self.values["shape"])

    def _scores(self, sizes: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Normal scores, and the log of their derivative in the returns."""
        if "shape" not in self.values:
            return (sizes - self._mean()) / self.values["sigma_e"], -jnp.log(self.values["sigma_e"])
        log_size = jnp.log(jnp.maximum(sizes, self.returns.floor))
        log_hazard = self.values["shape"] * (log_size - self._log_scale())
        hazard = jnp.exp(log_hazard)
        z = -special.ndtri(jnp.exp(-jnp.clip(hazard, 1e-12, 600)))
        return z, jnp.log(self.values["shape"]) + log_hazard - log_size - hazard + (z**2 + np.log(2 * np.pi)) / 2

    def _whitening(self) -> tuple[jax.Array, jax.Array]:
        """For each pattern, the matrix that makes a day's scores independent, and the log volume that it removes."""
        chol = self._chol()
        whiten = solve_triangular(chol, jnp.broadcast_to(np.eye(chol.shape[1]), chol.shape), lower=True)
        return whiten, jnp.log(jnp.diagonal(chol, axis1=1, axis2=2)).sum(1)

    def log_prob_of_spells(self) -> jax.Array:
        """The whole sample's, under normal errors."""
        spells, (whiten, volume), sd = self.returns.spells, self._whitening(), self.values["sigma_e"]
        effects = jnp.asarray(self.values["effects"]).T[spells.contract]
        weights = jnp.concatenate([jnp.ones_like(effects[..., :1]), -effects], axis=-1).transpose(1, 2, 0)
        squares = ((spells.products * weights).sum(3) * weights[:, :, None]).sum(1)
        distance = (squares * (whiten.mT @ whiten)[spells.pattern].transpose(1, 2, 0)).sum() / sd**2
        volume += self.returns.patterns.sum(1) * jnp.log(np.sqrt(2 * np.pi) * sd)
        return -distance / 2 - (spells.dates * volume[spells.pattern]).sum()

    def log_prob_by_date(self, value: Any) -> jax.Array:
        seen, (whiten, volume) = self.returns.seen, self._whitening()
        z, stretch = self._scores(jnp.where(seen, value, 1.0))
        white = (whiten[self.returns.pattern] * (seen * z)[:, None]).sum(-1)
        return (seen * (stretch - np.log(2 * np.pi) / 2) - white**2 / 2).sum(1) - volume[self.returns.pattern]

    def _score(self, value: Any) -> jax.Array:
        return self.log_prob_by_date(value).sum()
