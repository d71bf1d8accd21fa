"""The error-correction model with latent trends, (1) to (4), as a NumPyro program."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from inference.arrays import Array, Scalar
from priors import MatrixAngularCentralGaussian, StationaryMatrix
from zoo.models.cointegration.distribution import ErrorCorrection, Levels, factor_system, long_run, short_run
from zoo.models.cointegration.persistence import spectral_radius, spread_dynamics


def cointegration(
    data: Levels, *, rank: int = 1, factors: int = 2, lags: int = 0, hierarchy: bool = False, stationary: bool = False
) -> None:
    """Δy = αβᵀy + ΣΓΔy + drift + Hx + noise, where the latent factors follow x′ = Bx + u."""
    units = data.units  # Priors are stated in units of the changes' covariance, so they hold for any prices.
    series = len(units.shock)

    def matrix_normal(column_covariance: Array, *batch: int) -> dist.Distribution:
        """Its rows covary as the changes do."""
        mean = jnp.zeros((*batch, series, len(column_covariance)))
        # The roots are ours, and NumPyro would take a second to check them.
        return dist.MatrixNormal(mean, units.shock, jnp.linalg.cholesky(column_covariance), validate_args=False)

    parameters: dict[str, jax.Array] = {}
    if rank:
        beta = numpyro.sample("beta", MatrixAngularCentralGaussian(units.space @ units.space.T, rank))  # (8)
        whitened = jnp.linalg.solve(units.space, beta)
        alpha = numpyro.sample("alpha", matrix_normal(jnp.linalg.inv(whitened.T @ whitened)))  # (9)
        parameters |= {"alpha": alpha, "beta": beta}
    if factors:
        loading_variance = 0.3**2
        transition_sd: Scalar = 0.7
        if hierarchy:  # Table 1
            loading_variance = numpyro.sample("loading_variance", dist.InverseGamma(1e-3, 1e-3))
            transition_sd = jnp.sqrt(numpyro.sample("transition_variance", dist.InverseGamma(1e-3, 1e-3)))
        parameters["loadings"] = numpyro.sample("loadings", matrix_normal(loading_variance * np.eye(factors)))
        parameters["transition"] = numpyro.sample("transition", StationaryMatrix(factors, transition_sd))
    if lags:
        per_change = units.lag**2 * jnp.linalg.inv(units.shock @ units.shock.T)
        parameters["gamma"] = numpyro.sample("gamma", matrix_normal(per_change, lags))
    noise_scale = numpyro.sample("noise_scale", dist.Gamma(1e-3, 1e-3) if hierarchy else dist.Gamma(2.0, 2.0))
    noise_prior = dist.InverseWishart(series + 2, scale_tril=jnp.sqrt(noise_scale) * units.shock)
    parameters["noise"] = numpyro.sample("noise", noise_prior)
    parameters["drift"] = numpyro.sample("drift", matrix_normal(jnp.diag(units.drift**2)))

    numpyro.deterministic("pi", long_run(parameters))
    if factors:
        numpyro.deterministic("factor_radius", spectral_radius(parameters["transition"]))
    if rank:
        numpyro.deterministic("projection", jnp.eye(series) if rank == series else beta @ beta.T)
        radius = numpyro.deterministic("spread_radius", spectral_radius(spread_dynamics(parameters)[0]))  # (5)
        if stationary:
            numpyro.factor("spreads_revert", jnp.where(radius < 1, 0.0, -jnp.inf))

    def expected_change(levels: Array, lagged: Array, terms: Array) -> Array:
        """(1) and (4), with the levels measured from the first prices."""
        return levels @ long_run(parameters).T + lagged @ short_run(parameters).T + terms @ parameters["drift"].T

    # (2) and (3). Kalman's filter integrates the factors out.
    trend = factor_system(parameters["loadings"], parameters["transition"], parameters["noise"]) if factors else None
    prices = ErrorCorrection(expected_change, parameters["noise"], trend, data.initial, data.deterministic)
    numpyro.sample("price", prices, obs=data.prices)
