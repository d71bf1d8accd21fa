"""Schwartz's three-factor model, as a NumPyro program. Time is in years."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from inference import StateSpace
from priors import ScaledCholesky
from zoo.models.schwartz.pricing import state_space
from zoo.spec.curves import Panel


def schwartz(data: Panel) -> None:
    """(1.5): a log spot price, a convenience yield and a short rate, which price futures and bonds.

    The thesis gives the risk-neutral dynamics alone. The historical ones add a constant premium to each drift.
    """
    parameters = {
        "kappa": numpyro.sample("kappa", dist.LogNormal(0.0, 1.0)),
        "rate_speed": numpyro.sample("rate_speed", dist.LogNormal(np.log(0.2), 1.0)),
        "sigma": numpyro.sample("sigma", ScaledCholesky(np.array([0.35, 0.25, 0.01]), 0.7)),
        "sigma_e": numpyro.sample("sigma_e", dist.LogNormal(np.log(0.01), 1.5)),
        "sigma_y": numpyro.sample("sigma_y", dist.LogNormal(np.log(0.002), 1.0)),
        "rate_mean": numpyro.sample("rate_mean", dist.Normal(0.04, 0.04)),
        "yield_q": numpyro.sample("yield_q", dist.Normal(0.0, 0.3)),
        "mu": numpyro.sample("mu", dist.Normal(0.0, 0.3)),
        "eta": numpyro.sample("eta", dist.Normal(0.0, 0.3)),
        "eta_rate": numpyro.sample("eta_rate", dist.Normal(0.0, 0.01)),
    }
    volatility = numpyro.deterministic("factor_volatility", jnp.linalg.norm(parameters["sigma"], axis=1))
    directions = parameters["sigma"] / volatility[:, None]
    numpyro.deterministic("correlation", jnp.where(np.eye(3, dtype=bool), 1.0, directions @ directions.T))

    # Kalman's filter integrates the three factors out. Each row holds the yields, then the log futures prices.
    numpyro.sample("log_price", StateSpace(state_space(parameters, data), len(data.log_prices)), obs=data.log_prices)
