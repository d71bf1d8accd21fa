"""Generative forms of the thesis's six methods (section 3.3), and a pooled model, as a NumPyro program."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from zoo.models.index_forecast.distribution import History, LogPrices
from zoo.models.index_forecast.recursions import Lags, Pooled, Smoothing, State


def index_forecast(data: History, *, method: str = "ar1", max_lags: int = 12, period: int = 12) -> None:
    """Each log price is its method's one-step forecast, plus an error. The index is the first series."""
    head = jnp.asarray(data.head)  # The first dates, which start each recursion.
    each = np.ones(head.shape[1])
    parameters = {}
    state: State
    if method == "ar1":
        parameters["phi"] = numpyro.sample("phi", dist.Normal(0.0, 0.3 * each))
        state = Lags.after(head, 1)
    elif method == "ar":  # (3.15), written in changes.
        lags = np.arange(1, max_lags)[:, None]
        parameters["drift"] = numpyro.sample("drift", dist.Normal(0.0, 0.005 * each))
        parameters["reversion"] = numpyro.sample("reversion", dist.Normal(-0.01, 0.01 * each))
        parameters["phi"] = numpyro.sample("phi", dist.Normal(0.0, 0.3 * each / lags))
        state = Lags.after(head, max_lags - 1)
    elif method == "var":  # (3.18). Its coefficients are integrated out, around a random walk.
        parameters["tightness"] = numpyro.sample("tightness", dist.LogNormal(np.log(0.005), 1.0))
        state = Lags.after(head, 1)
    elif method == "pooled":
        mean = numpyro.sample("pool_mean", dist.Normal(np.zeros(2), 0.3))
        sd = numpyro.sample("pool_sd", dist.LogNormal(np.full(2, np.log(0.15)), 0.5))
        parameters["phi"] = numpyro.sample("phi", dist.Normal(mean[0], sd[0]).expand(each.shape))
        parameters["loading"] = numpyro.sample("loading", dist.Normal(mean[1], sd[1]).expand(each.shape))
        parameters["variance_shares"] = numpyro.sample("variance_shares", dist.Dirichlet(np.array([2.0, 2, 2, 14])))
        state = Pooled.after(head)
    else:  # Exponential smoothing: (3.6) to (3.14).
        parameters["alpha"] = numpyro.sample("alpha", dist.Beta(2 * each, 1.0))
        if method != "ses":
            parameters["beta"] = numpyro.sample("beta", dist.Beta(each, 9.0))
        if method == "holt-winters":
            parameters["gamma"] = numpyro.sample("gamma", dist.Beta(2 * each, 2.0))
        state = Smoothing.after(head, method, period)

    # The errors' covariance is inverse Wishart around these two, and is integrated out.
    parameters["scale"] = numpyro.sample("scale", dist.LogNormal(np.log(0.05 * each), 1.0))
    parameters["correlation"] = numpyro.sample("correlation", dist.Beta(2.0, 8.0))
    numpyro.sample("log_price", LogPrices(parameters, state, data), obs=data.log_prices)
