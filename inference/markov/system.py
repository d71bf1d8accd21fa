"""A switching system: factors that follow an autoregression, and observations that are linear in them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from inference._small import apply, lower_inverse
from inference.arrays import Array
from inference.inputs import masked_as_nan
from inference.markov.filters import markov_path


class SwitchingSystem(NamedTuple):
    """F factors x and N observations y, whose intercepts and shocks depend on a Markov chain s of K regimes.

        yₜ = intercepts[sₜ] + loadings xₜ + noise_sd × N(0, I)
        xₜ₊₁ = drift[sₜ] + dynamics xₜ + chol_shocks[sₜ] N(0, I)

    Attributes:
        initial: (K,), the first date's regime probabilities.
        transition: (K, K). Row i holds the probabilities of the next regime after regime i.
        drift: (K, F).
        dynamics: (F, F), or (K, F, F) if it switches too.
        chol_shocks: (K, F, F), the lower Cholesky factors of the shocks' covariances.
        intercepts: (K, N).
        loadings: (N, F).
        noise_sd: (N,).
    """

    initial: Float[Array, " regime"]
    transition: Float[Array, "regime regime"]
    drift: Float[Array, "regime factor"]
    dynamics: Float[Array, "*regime factor factor"]
    chol_shocks: Float[Array, "regime factor factor"]
    intercepts: Float[Array, "regime series"]
    loadings: Float[Array, "series factor"]
    noise_sd: Float[Array, " series"]

    def observation_densities(
        self, factors: Float[Array, "date factor"], observations: Float[Array, "date series"]
    ) -> Float[jax.Array, "date regime"]:
        """log p(yₜ given xₜ and sₜ).

        Args:
            factors: (T, F).
            observations: (T, N).

        Returns:
            (T, K). They are NaN on a date with a NaN or masked entry.
        """
        factors = masked_as_nan(factors)
        observations = masked_as_nan(observations)
        centre = self.intercepts.mean(axis=0)
        errors = (observations - centre - factors @ self.loadings.T) / self.noise_sd
        shifts = (self.intercepts - centre) / self.noise_sd
        # Expanding the square leaves no array with all three of date, regime and observation.
        distance = (errors**2).sum(1, keepdims=True) - 2 * errors @ shifts.T + (shifts**2).sum(1)
        return -distance / 2 - jnp.log(np.sqrt(2 * np.pi) * self.noise_sd).sum()

    def _factor_densities(self, factors: Float[Array, "date factor"]) -> Float[jax.Array, "date-1 regime"]:
        """Log densities of the next date's factors, by date and regime: one row fewer than `factors`."""
        errors = factors[1:, None] - apply(self.dynamics, factors[:-1, None]) - self.drift
        scales = (self.chol_shocks * np.eye(factors.shape[1])).sum(-1)
        distance = (apply(lower_inverse(self.chol_shocks), errors) ** 2).sum(-1)
        return -distance / 2 - jnp.log(np.sqrt(2 * np.pi) * scales).sum(-1)

    def log_densities(
        self,
        factors: Float[Array, "factor_date factor"],
        observations: Float[Array, "date series"],
        count: Array | int | None = None,
    ) -> Float[jax.Array, "date regime"]:
        """log p(yₜ, xₜ₊₁ given xₜ and sₜ), as Hamilton's filter takes it.

        Args:
            factors: (T + 1, F), or (T, F) if the last date has no next one.
            observations: (T, N).
            count: how many dates are real. Later ones are padding, and say nothing.

        Returns:
            (T, K), with zeros for padding.
        """
        factors = masked_as_nan(factors)
        without_next = len(observations) + 1 - len(factors)
        moves = jnp.pad(self._factor_densities(factors), ((0, without_next), (0, 0)))
        seen = self.observation_densities(factors[: len(observations)], observations)
        dates = np.arange(len(moves))
        if count is None:
            return seen + moves
        return jnp.where((dates < count)[:, None], seen, 0.0) + jnp.where((dates + 1 < count)[:, None], moves, 0.0)

    def simulate(
        self, key: jax.Array, first: Float[Array, " factor"], length: int
    ) -> tuple[Int[jax.Array, " date"], Float[jax.Array, "date factor"], Float[jax.Array, "date series"]]:
        """Draw one sample from the system.

        Args:
            key: a JAX random key.
            first: (F,), the first date's factors.
            length: the number of dates, T.

        Returns:
            The regimes (T,), the factors (T, F) and the observations (T, N).
        """
        path_key, shock_key, noise_key = jax.random.split(key, 3)
        path = markov_path(path_key, self.initial, self.transition, length)
        normals = jax.random.normal(shock_key, (length, len(first)))
        pushes = jnp.asarray(self.drift)[path] + apply(jnp.asarray(self.chol_shocks)[path], normals)
        first = jnp.where(path[0] < 0, jnp.nan, jnp.asarray(masked_as_nan(first)))
        dynamics = jnp.broadcast_to(self.dynamics, jnp.shape(self.chol_shocks))[path]

        def step(factors: jax.Array, move: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            matrix, push = move
            return apply(matrix, factors) + push, factors

        _, factors = jax.lax.scan(step, first, (dynamics, pushes))
        noise = self.noise_sd * jax.random.normal(noise_key, (length, len(self.noise_sd)))
        return path, factors, jnp.asarray(self.intercepts)[path] + factors @ self.loadings.T + noise
