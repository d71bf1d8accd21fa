"""Forecast distributions of positions, one step ahead."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import special

from inference.arrays import Array

ByStep = Float[Array, "*draw step position"]


class Predictive(Protocol):
    """What a process predicts at one draw: a pytree. Its methods take NumPy arrays with leading (chain, draw) axes."""

    def moments(self) -> tuple[ByStep, ByStep]:
        """The mean, and roughly the variance."""

    def at(self, outcomes: ByStep) -> tuple[ByStep, ByStep]:
        """The log density of the outcomes, and the probability below them."""


class Mixture(NamedTuple):
    """A mixture of normal distributions or, with `df`, of Student's t, whose `variance` is then the squared scale."""

    weight: Float[Array, "*step position component"]
    mean: Float[Array, "*step position component"]
    variance: Float[Array, "*step position component"]
    df: Float[Array, "*step position component"] | None = None

    def moments(self) -> tuple[ByStep, ByStep]:
        mean = (self.weight * self.mean).sum(-1)
        return mean, (self.weight * (self.variance + (self.mean - mean[..., None]) ** 2)).sum(-1)

    def at(self, outcomes: ByStep) -> tuple[ByStep, ByStep]:
        scale = np.sqrt(np.where(self.variance > 0, self.variance, np.nan))
        standard = (outcomes[..., None] - self.mean) / scale
        if self.df is None:
            log_densities = -(standard**2 + np.log(2 * np.pi)) / 2
            below = special.ndtr(standard)
        else:
            log_densities = -(self.df + 1) / 2 * np.log1p(standard**2 / self.df)
            log_densities -= special.betaln(self.df / 2, 0.5) + np.log(self.df) / 2
            below = special.stdtr(self.df, standard)
        log_density = special.logsumexp(log_densities - np.log(scale), axis=-1, b=self.weight)
        return log_density, (self.weight * below).sum(-1)

    def mixed(self, chances: Float[Array, " case"]) -> "Mixture":
        """One mixture, from those of one date that run by case along their first axis."""
        weighted = self._replace(weight=self.weight * chances[:, None, None])
        return jax.tree.map(lambda part: jnp.moveaxis(part, 0, 1).reshape(part.shape[1], -1), weighted)
