"""Users' programs, and made-up prices for them."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd

import zoo

SCALE = 0.02


def prices(dates=200, seed=0):
    returns = 0.003 + SCALE * np.random.default_rng(seed).standard_t(3, dates)
    return zoo.read_series(pd.DataFrame({"oil": 50 * np.exp(returns.cumsum())}, pd.bdate_range("2020", periods=dates)))


def drift(y, future=0):
    """Conjugate, so its posterior, forecasts and evidence are known."""
    mean = numpyro.sample("mean", dist.Normal(0.0, 0.01))
    numpyro.deterministic("annual", 252 * mean)
    numpyro.sample("change", dist.Normal(mean, SCALE), obs=jnp.diff(jnp.log(y[:, 0])))
    if future:
        changes = numpyro.sample("later", dist.Normal(mean, SCALE).expand([future]))
        numpyro.deterministic("forecast", y[-1, 0] * jnp.exp(changes.cumsum()))


DRIFT = zoo.from_numpyro(drift)
PRICES = prices()


def drift_posterior(table):
    changes = np.diff(np.log(np.ravel(table)))
    precision = 0.01**-2 + len(changes) / SCALE**2
    return changes.sum() / SCALE**2 / precision, precision**-0.5


def fat_tails(y):
    df = numpyro.sample("df", dist.Gamma(2.0, 0.1))
    scale = numpyro.sample("scale", dist.LogNormal(-4.0, 1.0))
    numpyro.sample("change", dist.StudentT(df, 0.0, scale), obs=jnp.diff(jnp.log(y[:, 0])))
