"""Futures prices and the state-space form. Time is in years.

The log spot price is the sum of the factors, plus the season. The first is a random walk with drift μ, and the others
revert to zero at rates κ. Under the risk-neutral measure the first has drift μ^Q, and the others' drifts fall by λ.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference import LinearGaussian
from inference.arrays import Array
from zoo.spec.curves import Panel
from zoo.spec.tracing import Values

INITIAL_SD = 1.0
"""Of the first factor around the first log price: wide enough for the first day's curve to decide."""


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


def state_space(values: Values, panel: Panel) -> LinearGaussian:
    """The exact transition between the panel's dates, and each quote's loadings on the factors."""
    count = len(values["sigma"])
    first = np.eye(count)[0]
    covariance = values["sigma"] @ values["sigma"].T
    rates = jnp.concatenate([jnp.ones(1), values.get("kappa", jnp.zeros(0))])
    stationary = covariance / (rates[:, None] + rates) * np.outer(1 - first, 1 - first)
    integrals = jnp.stack([jnp.stack(row, -1) for row in _accumulated(values, panel.elapsed)], -2)
    offset = log_futures_intercept(values, panel.maturity)
    if "season" in values:
        offset = offset + values["season"][panel.month]
    return LinearGaussian(
        initial_mean=panel.reference * first,
        initial_covariance=stationary + INITIAL_SD**2 * np.outer(first, first),
        transition=jnp.stack(decay(values, panel.elapsed), axis=-1)[..., None] * np.eye(count),
        transition_covariance=covariance * integrals,
        drift=values["mu"] * panel.elapsed[:, None] * first,
        loadings=jnp.stack(decay(values, panel.maturity), axis=-1),
        offset=offset,
        noise_variance=jnp.full(panel.maturity.shape[1], values["sigma_e"] ** 2),
    )
