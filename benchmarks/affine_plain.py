"""Hamilton and Wu's equations as one would first write them in NumPyro: the peer of `fit_speed`.

It gets the same priors, float64, parallel chains, fused loops, a start near the mode and a dense metric.
"""

import json
import os
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, init_to_value

_PATIENCE = 180
"""Seconds, after which it stops and prints nothing."""
H1 = np.array([[0.0, 0.5, 0.5], [0.0, -1.0, 1.0]])
MATURITY = np.array([[3, 7, 11], [2, 6, 10], [1, 5, 9], [0, 4, 8]])
EXPIRY = MATURITY[3]


def log_likelihood(
    values: dict[str, jax.Array], log_prices: np.ndarray, week: np.ndarray, first: np.ndarray
) -> jax.Array:
    xi, sigma = values["xi"], values["sigma"]
    powers = xi ** jnp.arange(12)[:, None]
    beta = powers @ jnp.linalg.inv(H1 @ powers[EXPIRY])  # (43)
    zeta = jnp.cumsum(beta, axis=0) - beta
    convexity = 0.5 * ((beta @ sigma) ** 2).sum(axis=1)
    psi = values["alpha0"] + jnp.cumsum(convexity) - convexity
    alpha = psi - zeta @ jnp.linalg.solve(H1 @ zeta[EXPIRY], H1 @ psi[EXPIRY])  # (45), (46)
    a, b = alpha[MATURITY] @ H1.T, H1 @ beta[MATURITY]
    observed, weeks = np.vstack([first, log_prices @ H1.T]), np.r_[(week[0] - 1) % 4, week]
    x = jnp.einsum("tij,tj->ti", jnp.linalg.inv(b)[weeks], observed - a[weeks])
    mean = a[week] + jnp.einsum("tij,tj->ti", b[week], values["c"] + x[:-1] @ values["rho"].T)
    chol = jnp.linalg.cholesky(b @ sigma @ sigma.T @ b.mT)
    front = alpha[MATURITY[week, 0]] + (beta[MATURITY[week, 0]] * x[1:]).sum(axis=1)
    level_and_slope = dist.MultivariateNormal(mean, scale_tril=chol[week]).log_prob(observed[1:])  # (22)
    return level_and_slope.sum() + dist.Normal(front, values["sigma_e"][week]).log_prob(log_prices[:, 0]).sum()  # (24)


def main() -> None:
    limit = threading.Timer(_PATIENCE, os._exit, [0])
    limit.daemon = True
    limit.start()
    numpyro.set_host_device_count(4)
    import zoo
    from inference.mcmc.diagnostics import diagnose

    model = zoo.AffineFutures()
    sample = model.prepare(zoo.read_futures(sys.argv[1], market="CL"), start="1990-01", end="2004-12")

    def program() -> None:
        with handlers.block(hide=["lambda0", "lambda1", "log_price"]), handlers.trace() as sites:
            model.program(sample)  # Only its priors count.
        values = {name: site["value"] for name, site in sites.items()}
        week = sample.constants["week_of_month"].values - 1
        given = sample.constants["given"].values
        numpyro.factor("prices", log_likelihood(values, sample.observed.values, week, given[0]))

    kernel = NUTS(program, dense_mass=True, init_strategy=init_to_value(values=jax.device_put(model.published())))
    mcmc = MCMC(kernel, num_warmup=500, num_samples=500, num_chains=4, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = [np.reshape(value, (4, 500, -1)) for value in mcmc.get_samples(group_by_chain=True).values()]
    found = diagnose(np.concatenate(draws, axis=-1))
    least = {"min_ess_bulk": np.nanmin(found.ess_bulk), "min_ess_tail": np.nanmin(found.ess_tail)}
    r_hat, diverged = np.nanmax(found.r_hat), mcmc.get_extra_fields()["diverging"].any()
    converged = bool(r_hat <= 1.01 and min(least.values()) >= 400 and not diverged)
    print(json.dumps(least | {"max_r_hat": r_hat, "converged": converged}))


if __name__ == "__main__":
    main()
