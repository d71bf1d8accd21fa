"""What the Gibbs sampler moves, and the density that it leaves invariant.

It works in standard units, where the space is uniform and α and the other coefficients are standard normal. A space
of rank r is an n × n `basis` whose last n − r columns are zero, so one compiled kernel serves every rank.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from inference import LinearGaussian, kalman_log_likelihood
from inference._small import apply, lower_inverse
from inference.arrays import Array, Scalar
from priors import StationaryMatrix
from zoo.models.cointegration.distribution import factor_system
from zoo.models.cointegration.spectral import Spectrum

# The priors for which the steps are derived. Each fit checks them against the program, through `log_density`.
LOADING_SD = 0.3
TRANSITION_SCALE = 0.7
NOISE_HYPERPRIOR = 2.0
"""The shape and the rate of the gamma prior of R's scale."""
VAGUE = 1e-3
"""The shape and the rate of each hyperprior in the paper's hierarchy."""
NOISE_DF = 2
"""R has n + NOISE_DF degrees of freedom."""


class Data(NamedTuple):
    changes: Float[Array, "date series"]
    """Rows of NaN may pad the end, so that windows of similar length share compiled code."""
    regressors: Float[Array, "date regressor"]
    """The lagged levels, then the deterministic terms and lagged changes."""
    spectrum: Spectrum
    """Of the changes and then the regressors, on the dates without padding."""
    rank_log_prior: Float[Array, " rank"] | None = None
    """From rank 0, for a sweep that changes the rank. By default all are equally likely."""

    @classmethod
    def of(cls, changes: Array, regressors: Array, padded_dates: int | None = None) -> "Data":
        xp = changes.__array_namespace__()
        padding = [(0, (padded_dates or len(changes)) - len(changes)), (0, 0)]
        spectrum = Spectrum.of(xp.hstack([changes, regressors]), padded_dates)
        return cls(xp.pad(changes, padding, constant_values=xp.nan), xp.pad(regressors, padding), spectrum)


class GibbsState(NamedTuple):
    rank: Int[Array, ""]
    basis: Float[Array, "series series"]
    coefficients: Float[Array, "series regressor"]
    """Π, then the rest."""
    loadings: Float[Array, "series factor"]
    transition: Float[Array, "factor factor"]
    noise: Float[Array, "series series"]
    noise_scale: Float[Array, ""]
    factor_variances: Float[Array, " 2"] | None = None
    """σ²_H and σ²_B of Table 1, under its hierarchy."""

    @property
    def factor_scales(self) -> tuple[Scalar, Scalar]:
        """Of the priors of H and B."""
        if self.factor_variances is None:
            return LOADING_SD, TRANSITION_SCALE
        return jnp.sqrt(self.factor_variances[0]), jnp.sqrt(self.factor_variances[1])

    @property
    def noise_hyperprior(self) -> float:
        return NOISE_HYPERPRIOR if self.factor_variances is None else VAGUE


def log_density(state: GibbsState, data: Data) -> jax.Array:
    """What a sweep leaves invariant at a fixed rank, up to a constant. The data have no padding.

    In the product of (8) and (9) the determinants cancel, which leaves a standard normal in the entries of Π.
    """
    size = len(state.noise)
    unmix = lower_inverse(jnp.linalg.cholesky(state.noise))
    log_precision = jnp.log(jnp.diagonal(unmix)).sum()
    freedom = size + NOISE_DF
    hyperprior = state.noise_hyperprior
    total = -0.5 * (state.coefficients**2).sum()
    total += (hyperprior - 1 + size * freedom / 2) * jnp.log(state.noise_scale) - hyperprior * state.noise_scale
    total += (freedom + size + 1 + len(data.changes)) * log_precision - 0.5 * state.noise_scale * (unmix**2).sum()
    errors = apply(unmix, data.changes - data.regressors @ state.coefficients.T)
    if not state.transition.size:
        return total - 0.5 * (errors**2).sum()
    if state.factor_variances is not None:
        total -= ((VAGUE + 1) * jnp.log(state.factor_variances) + VAGUE / state.factor_variances).sum()
    total += jax.scipy.stats.norm.logpdf(state.loadings, scale=state.factor_scales[0]).sum()
    total += transition_prior(state).log_prob(state.transition)
    return total + kalman_log_likelihood(unit_noise_system(state)[0], errors)


def transition_prior(state: GibbsState) -> StationaryMatrix:
    return StationaryMatrix(len(state.transition), state.factor_scales[1], validate_args=False)


def unit_noise_system(state: GibbsState) -> tuple[LinearGaussian, jax.Array]:
    """The factors' system for observations multiplied by the matrix returned, whose noise is then the identity."""
    unmix = lower_inverse(jnp.linalg.cholesky(state.noise))
    system = factor_system(unmix @ state.loadings, state.transition, None)
    return system._replace(noise_variance=jnp.ones(len(unmix))), unmix
