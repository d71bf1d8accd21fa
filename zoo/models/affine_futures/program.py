"""Hamilton and Wu's model, as a NumPyro program."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

from inference._small import apply
from priors import OrderedLogNormal, ScaledCholesky
from zoo.models.affine_futures.distribution import WeeklyCurves, Weeks
from zoo.models.affine_futures.pricing import factor_loadings, loadings, reduced_form


def affine_futures(data: Weeks, *, seasonal: bool = False) -> None:
    """Level and slope x follow x′ = c + ρx + Σu (1), and price the three nearest contracts without arbitrage."""
    week = (4,) if seasonal else ()  # Section 5 gives each week of the month its own dynamics.
    first = data.reference  # Priors are stated at the first week's level, so they hold in any units.

    xi = numpyro.sample("xi", OrderedLogNormal(np.array([-0.01, np.log(0.06)]), np.array([0.05, 1.0]), descending=True))
    spot_loading = factor_loadings(xi)[0]
    alpha0 = numpyro.sample("alpha0", dist.Normal(first[0] - (spot_loading * first).sum(), 0.1))
    sigma = numpyro.sample("sigma", ScaledCholesky(np.broadcast_to([0.04, 0.007], (*week, 2))))
    rho_sd = np.array([[0.05, 1.0], [0.02, 0.2]])
    rho = numpyro.sample("rho", dist.Normal(np.diag([0.98, 0.9]), rho_sd).expand((*week, 2, 2)))
    c = numpyro.sample("c", dist.Normal(first - apply(rho, first), np.array([0.05, 0.02])))
    sigma_e = numpyro.sample("sigma_e", dist.LogNormal(np.log(0.01), 1.0).expand((4,)))
    parameters = {"xi": xi, "alpha0": alpha0, "sigma": sigma, "rho": rho, "c": c, "sigma_e": sigma_e}

    risk_neutral = jax.jit(loadings)(parameters)  # Under jit, a sample of another length need not trace it again.
    numpyro.deterministic("lambda0", c - risk_neutral.c_q)  # (12)
    numpyro.deterministic("lambda1", rho - risk_neutral.rho_q)  # (13)

    errors = dist.Normal(0.0, 1.0)  # The two shocks u, and the front contract's pricing error over sigma_e.
    curves = WeeklyCurves(jax.jit(reduced_form)(parameters), errors, data.schedule)
    numpyro.sample("log_price", curves, obs=data.log_prices)  # (26)
