"""Schwartz's three-factor model, as a NumPyro program. Time is in years.

The state is the log spot price x, the convenience yield δ and the short rate r.
In the coordinates z = (x − δ/κ + r/a, δ, r), where a is `rate_speed`, each factor reverts on its own, at the rates
(0, κ, a). Every moment is then a sum of exponentials.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float

from inference import LinearGaussian, StateSpace
from inference._small import apply, product
from inference.arrays import Array, Scalar
from priors import ScaledCholesky
from zoo.spec.curves import Curve
from zoo.spec.tracing import Values
from zoo.spec.yields import TYPICAL_RATE

INITIAL_SD = np.array([1.0, 0.5, 0.05])
SHORT_YIELD_SD = 1e-5
"""The shortest yield is all but exact. Otherwise the rate would turn into a third factor of the futures."""
_Years = Float[Array, "..."]


def schwartz(data: Curve) -> None:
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


def state_space(values: Values, panel: Curve) -> LinearGaussian:
    """The exact transition between the panel's dates, and the loadings of its yields and futures."""
    mixing = _mixing(values)
    unmixing = 2 * np.eye(3) - mixing
    root = unmixing @ values["sigma"]
    drift = _risk_neutral_drift(values) + jnp.stack([values["mu"], values["eta"], values["eta_rate"]])
    integrals = jnp.stack([jnp.stack(row, -1) for row in _integrals(values, panel.elapsed)], -2)
    decay = jnp.exp(-factor_dynamics(values)[0] * panel.elapsed[:, None])

    dates, contracts = panel.maturity.shape
    tenors = len(panel.tenors)
    yield_intercept, yield_slope = yield_loadings(values, panel.tenors)
    intercept, slopes = panel.by_maturity(partial(futures_loadings, values))
    noise = [
        jnp.array([SHORT_YIELD_SD]),
        jnp.full(tenors - 1, values["sigma_y"]),
        jnp.full(contracts, values["sigma_e"]),
    ]
    return LinearGaussian(
        initial_mean=jnp.stack([panel.reference, 0.0, TYPICAL_RATE]),
        initial_covariance=np.diag(INITIAL_SD**2),
        transition=product(mixing * decay[:, None], unmixing),
        transition_covariance=product(product(mixing, root @ root.T * integrals), mixing.T),
        drift=apply(mixing, integrals[:, 0] * (unmixing @ drift)),
        loadings=jnp.concatenate(
            [jnp.broadcast_to(yield_slope[:, None] * np.eye(3)[2], (dates, tenors, 3)), slopes], 1
        ),
        offset=jnp.hstack([jnp.broadcast_to(yield_intercept, (dates, tenors)), intercept]),
        noise_variance=jnp.concatenate(noise) ** 2,
    )


def futures_loadings(values: Values, years: _Years) -> tuple[jax.Array, Float[jax.Array, "... 3"]]:
    """The intercept and the slopes of log F = log E^Q exp(x) in the state."""
    mixing = _mixing(values)
    drift = mixing[0] * ((2 * np.eye(3) - mixing) @ _risk_neutral_drift(values))
    covariance = factor_dynamics(values)[1]
    integrals = _integrals(values, years)
    intercept = jnp.zeros_like(years)
    for i, row in enumerate(integrals):
        intercept += (
            drift[i] * row[0] + covariance[i, i] * row[i] / 2 + sum(covariance[i, j] * row[j] for j in range(i))
        )
    return intercept, jnp.stack([jnp.ones_like(years), -integrals[0][1], integrals[0][2]], axis=-1)


def yield_loadings(values: Values, years: _Years) -> tuple[jax.Array, jax.Array]:
    """The intercept and the slope of a zero-coupon yield in the short rate (Vasicek, 1977)."""
    speed = values["rate_speed"]
    slope = _faded(speed, years) / years
    convexity = (values["sigma"][2] ** 2).sum() / (2 * speed**2) * (1 - 2 * slope + _faded(2 * speed, years) / years)
    return values["rate_mean"] * (1 - slope) - convexity, slope


def _risk_neutral_drift(values: Values) -> Float[jax.Array, " 3"]:
    """Of the state, where that is zero."""
    spot = -(values["sigma"][0, 0] ** 2) / 2
    return jnp.stack([spot, values["kappa"] * values["yield_q"], values["rate_speed"] * values["rate_mean"]])


def factor_dynamics(values: Values) -> tuple[Float[jax.Array, " 3"], Float[jax.Array, "3 3"]]:
    """The rates of the three terms that add up to x, and the annual covariance of their shocks."""
    mixing = _mixing(values)
    root = mixing[0, :, None] * ((2 * np.eye(3) - mixing) @ values["sigma"])
    return jnp.stack([0.0, values["kappa"], values["rate_speed"]]), root @ root.T


def _mixing(values: Values) -> Float[jax.Array, "3 3"]:
    """From z to the state. Its inverse is twice the identity less itself."""
    return jnp.eye(3).at[0, 1:].set(jnp.stack([1 / values["kappa"], -1 / values["rate_speed"]]))


def _integrals(values: Values, years: _Years) -> list[list[Scalar]]:
    """`_faded` at the sum of each two rates. Products save most of the exponentials."""
    rates = [0.0, values["kappa"], values["rate_speed"]]
    falls: list[Scalar] = [0.0, *(-jnp.expm1(-rate * years) for rate in rates[1:])]

    def integral(i: int, j: int) -> Scalar:
        return (falls[i] + falls[j] - falls[i] * falls[j]) / (rates[i] + rates[j]) if i or j else years

    return [[integral(i, j) for j in range(3)] for i in range(3)]


def _faded(rate: Array, years: _Years) -> jax.Array:
    """The integral of exp(−rate s) up to `years`."""
    return -jnp.expm1(-rate * years) / rate
