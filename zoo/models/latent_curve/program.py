"""The N-factor Gaussian model, as a NumPyro program. Time is in years."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from inference import StateSpace
from priors import OrderedLogNormal, ScaledCholesky
from zoo.gaussian.distribution import PersistentErrors
from zoo.models.latent_curve.pricing import state_space
from zoo.spec.curves import Panel


def latent_curve(data: Panel, *, factors: int = 2, seasonal: bool = False, errors: str = "independent") -> None:
    """The log spot is a random walk plus factors that revert to zero. Each contract is priced with an error."""
    parameters = {}
    transient = factors - 1
    if transient:
        # The slowest rate, then the log gap from each rate to the next.
        location = np.r_[-np.log(transient), np.full(transient - 1, 0.3)]
        scale = np.r_[1.0, np.full(transient - 1, 0.5)]
        parameters["kappa"] = numpyro.sample("kappa", OrderedLogNormal(location, scale))
        parameters["lambda0"] = numpyro.sample("lambda0", dist.Normal(0.0, 0.5).expand((transient,)))
    parameters["sigma"] = numpyro.sample("sigma", ScaledCholesky(np.full(factors, 0.25)))
    parameters["mu"] = numpyro.sample("mu", dist.Normal(0.0, 0.2))
    parameters["mu_q"] = numpyro.sample("mu_q", dist.Normal(0.0, 0.2))
    if seasonal:
        parameters["season"] = numpyro.sample("season", dist.ZeroSumNormal(0.1, (12,)))
    parameters["sigma_e"] = numpyro.sample("sigma_e", dist.LogNormal(np.log(0.01), 1.5))

    volatility = numpyro.deterministic("factor_volatility", jnp.linalg.norm(parameters["sigma"], axis=1))
    if transient:
        directions = parameters["sigma"] / volatility[:, None]
        numpyro.deterministic("correlation", jnp.where(np.eye(factors, dtype=bool), 1.0, directions @ directions.T))

    # Kalman's filter integrates the factors out. NaN marks a contract without a quote.
    curves: dist.Distribution = StateSpace(state_space(parameters, data), len(data.log_prices))
    if errors == "persistent":
        half_life = numpyro.sample("error_half_life", dist.LogNormal(np.log(0.1), 1.5))
        persistence = 0.5 ** (data.elapsed[:, None] / half_life) * (data.earlier >= 0)
        curves = PersistentErrors(curves.system, persistence, data.earlier)
    numpyro.sample("log_price", curves, obs=data.log_prices)
