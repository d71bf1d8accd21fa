"""A switching system: factors that follow an autoregression, and observations that are linear in them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference._small import apply, lower_inverse
from inference.inputs import masked_as_nan
from inference.markov.filters import markov_path


class SwitchingSystem(NamedTuple):
    """In regime s at date t, y = intercepts[s] + loadings x + noise, and the next x = drift[s] + dynamics x + a shock.

    K is the number of regimes, F of factors and N of observations.
    """

    initial: Any
    """(K,)"""
    transition: Any
    """(K, K)"""
    drift: Any
    """(K, F)"""
    dynamics: Any
    """(F, F)"""
    chol_shocks: Any
    """(K, F, F)"""
    intercepts: Any
    """(K, N)"""
    loadings: Any
    """(N, F)"""
    noise_sd: Any
    """(N,)"""

    def observation_densities(self, factors: Any, observations: Any) -> jax.Array:
        """Log densities by date and regime. They are NaN on a date with a NaN or masked entry."""
        factors = masked_as_nan(factors)
        observations = masked_as_nan(observations)
        centre = self.intercepts.mean(axis=0)
        errors = (observations - centre - factors @ self.loadings.T) / self.noise_sd
        shifts = (self.intercepts - centre) / self.noise_sd
        # Expanding the square leaves no array with all three of date, regime and observation.
        distance = (errors**2).sum(1, keepdims=True) - 2 * errors @ shifts.T + (shifts**2).sum(1)
        return -distance / 2 - jnp.log(np.sqrt(2 * np.pi) * self.noise_sd).sum()

    def _factor_densities(self, factors: Any) -> jax.Array:
        """Log densities of the next date's factors, by date and regime: one row fewer than `factors`."""
        errors = (factors[1:] - factors[:-1] @ self.dynamics.T)[:, None] - self.drift
        scales = (self.chol_shocks * np.eye(factors.shape[1])).sum(-1)
        distance = (apply(lower_inverse(self.chol_shocks), errors) ** 2).sum(-1)
        return -distance / 2 - jnp.log(np.sqrt(2 * np.pi) * scales).sum(-1)

    def log_densities(self, factors: Any, observations: Any, count: Any = None) -> jax.Array:
        """Of each date's observations and the next date's factors. The last date has no next one.

        Dates after the first `count` are padding, and say nothing.
        """
        factors = masked_as_nan(factors)
        moves = jnp.pad(self._factor_densities(factors), ((0, len(observations) + 1 - len(factors)), (0, 0)))
        seen = self.observation_densities(factors[: len(observations)], observations)
        dates = np.arange(len(moves))
        if count is None:
            return seen + moves
        return jnp.where((dates < count)[:, None], seen, 0.0) + jnp.where((dates + 1 < count)[:, None], moves, 0.0)

    def simulate(self, key: jax.Array, first: Any, length: int) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Regimes, factors and observations on `length` dates, from the factors `first`."""
        keys = jax.random.split(key, 3)
        path = markov_path(keys[0], self.initial, self.transition, length)
        normals = jax.random.normal(keys[1], (length, len(first)))
        pushes = jnp.asarray(self.drift)[path] + apply(jnp.asarray(self.chol_shocks)[path], normals)
        first = jnp.where(path[0] < 0, jnp.nan, jnp.asarray(masked_as_nan(first)))
        factors = jax.lax.scan(lambda x, push: (apply(self.dynamics, x) + push, x), first, pushes)[1]
        noise = self.noise_sd * jax.random.normal(keys[2], (length, len(self.noise_sd)))
        return path, factors, jnp.asarray(self.intercepts)[path] + factors @ self.loadings.T + noise
