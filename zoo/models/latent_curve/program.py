"""The N-factor Gaussian model, as a NumPyro program. Time is in years.

The log spot price is the sum of the factors, plus the season. The first is a random walk with drift μ, and the others
revert to zero at rates κ. Under the risk-neutral measure the first has drift μ^Q, and the others' drifts fall by λ.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float

from inference import LinearGaussian, StateSpace
from inference.arrays import Array
from priors import OrderedLogNormal, ScaledCholesky
from zoo.gaussian.distribution import PersistentErrors
from zoo.spec.curves import Curve
from zoo.spec.tracing import Values

INITIAL_SD = 1.0
"""Of the first factor around the first log price: wide enough for the first day's curve to decide."""


def latent_curve(data: Curve, *, factors: int = 2, seasonal: bool = False, errors: str = "independent") -> None:
    """The log spot is a random walk plus factors that revert to zero. Each contract is priced with an error."""
    parameters = {}
    transient = factors - 1
    if transient:
        # The slowest rate, then the log gap from each rate to the next.
        location = np.r_[-np.log(transient), np.full(transient - 1, 0.3)]
        scale = np.r_[1.0, np.full(transient - 1, 0.5)]
        parameters["kappa"] = numpyro.sample("kappa", OrderedLogNormal(location, scale))
    parameters["sigma"] = numpyro.sample("sigma", ScaledCholesky(np.full(factors, 0.25)))
    parameters["mu"] = numpyro.sample("mu", dist.Normal(0.0, 0.2))
    parameters["mu_q"] = numpyro.sample("mu_q", dist.Normal(0.0, 0.2))
    if transient:
        parameters["lambda0"] = numpyro.sample("lambda0", dist.Normal(0.0, 0.5).expand((transient,)))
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


def state_space(values: Values, panel: Curve) -> LinearGaussian:
    """The exact transition between the panel's dates, and each quote's loadings on the factors."""
    count = len(values["sigma"])
    first = np.eye(count)[0]
    covariance = values["sigma"] @ values["sigma"].T
    rates = jnp.concatenate([jnp.ones(1), values.get("kappa", jnp.zeros(0))])
    stationary = covariance / (rates[:, None] + rates) * np.outer(1 - first, 1 - first)
    integrals = jnp.stack([jnp.stack(row, -1) for row in _accumulated(values, panel.elapsed)], -2)
    offset = panel.by_maturity(partial(log_futures_intercept, values))
    if "season" in values:
        offset = offset + values["season"][panel.month]
    return LinearGaussian(
        initial_mean=panel.reference * first,
        initial_covariance=stationary + INITIAL_SD**2 * np.outer(first, first),
        transition=jnp.stack(decay(values, panel.elapsed), axis=-1)[..., None] * np.eye(count),
        transition_covariance=covariance * integrals,
        drift=values["mu"] * panel.elapsed[:, None] * first,
        loadings=panel.by_maturity(lambda years: jnp.stack(decay(values, years), axis=-1)),
        offset=offset,
        noise_variance=jnp.full(panel.maturity.shape[1], values["sigma_e"] ** 2),
    )


def log_futures_intercept(values: Values, years: Float[Array, "..."]) -> jax.Array:
    """A(τ) in log F = Σ exp(−κτ) x + A(τ), shaped like `years`, which is τ."""
    covariance = values["sigma"] @ values["sigma"].T
    integrals = _accumulated(values, years)
    result = values["mu_q"] * years
    for i, row in enumerate(integrals):
        result += 0.5 * covariance[i, i] * row[i] + sum(covariance[i, j] * row[j] for j in range(i))
        if i:
            result -= values["lambda0"][i - 1] * row[0]
    return result


def decay(values: Values, years: Float[Array, "..."]) -> list[jax.Array]:
    """exp(−κ years) for each factor."""
    return [jnp.ones_like(years), *(jnp.exp(-rate * years) for rate in values.get("kappa", ()))]


def _accumulated(values: Values, years: Float[Array, "..."]) -> list[list[Array]]:
    """The integral of exp(−(κᵢ + κⱼ) s) up to `years`. Products of the decays save most of the exponentials."""
    rates = [0.0, *values.get("kappa", ())]
    decays = decay(values, years)

    def integral(i: int, j: int) -> Array:
        if i == j == 0:
            return years
        return (1 - decays[i] * decays[j]) / (rates[i] + rates[j])

    factors = range(len(rates))
    return [[integral(i, j) for j in factors] for i in factors]
