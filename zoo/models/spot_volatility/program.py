"""The spot models of chapters 1, 3 and 4, as NumPyro programs. Time is in years.

The state is the spot price S, its variance V, and its convenience yield δ, which is y net of the cost of storage c.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.distribution import Prices
from zoo.models.spot_volatility.equations import (
    Array,
    Equations,
    SpotMove,
    positive,
    riccati,
    risk_neutral_parameters,
    thesis_parameters,
)
from zoo.models.spot_volatility.paths import VariancePath, YieldPath
from zoo.spec.tracing import Values


def stochastic_volatility(
    data: SpotPanel,
    *,
    jumps: bool = False,
    seasonal: bool = False,
    correlated: bool = False,
    reverting: bool = False,
    rate: float = 0.0,
    particles: int | None = None,
) -> None:
    """(3.1): a log spot price whose variance and convenience yield are square-root processes, and its futures (3.7)."""
    values = shared_parameters() | variance_parameters()
    if jumps:
        values |= jump_parameters()
    if correlated:  # Chapter 4's second shock.
        values |= second_shock_parameters()
    if seasonal:  # (3.2)
        values["season"] = numpyro.sample("season", dist.Normal(0.0, 0.1).expand((2,)))
    if reverting:  # Eydeland and Geman's drift, which 3.1 cites.
        values["reversion"] = numpyro.sample("reversion", dist.LogNormal(np.log(0.5), 1.0))
    values["yield_q"] = numpyro.sample("yield_q", dist.Normal(0.0, 0.3))
    record_thesis_parameters(values)

    values["equations"] = Equations(square_root_yield, square_root_variance, spot_with_variance, square_root_futures)
    values["convenience_yield"] = numpyro.sample("convenience_yield", YieldPath(values, data.step))
    values["variance"] = numpyro.sample("variance", VariancePath(values, data.step))
    numpyro.sample("log_price", Prices(values, data, rate, particles), obs=data.log_prices)


def liu_tang(
    data: SpotPanel,
    *,
    ribeiro_hodges: bool = False,
    stochastic_rate: bool = False,
    rate: float = 0.0,
    particles: int | None = None,
) -> None:
    """(4.1), or (1.8) with a stochastic rate: a log spot price whose variance is linear in the square-root yield."""
    values = shared_parameters()
    values["yield_exposure"] = numpyro.sample("yield_exposure", dist.Normal(0.0, 0.5))
    values["spot_volatility"] = numpyro.sample("spot_volatility", dist.LogNormal(np.log(0.25), 1.0))
    if not ribeiro_hodges:
        values["variance_share"] = numpyro.sample("variance_share", dist.Beta(2.0, 2.0))
    if stochastic_rate:
        values |= rate_parameters()
        values["rate_exposure"] = numpyro.sample("rate_exposure", dist.Normal(0.0, 0.5))
        values["rate_variance"] = numpyro.sample("rate_variance", dist.LogNormal(np.log(0.3), 1.0))
    values["yield_q"] = numpyro.sample("yield_q", dist.Normal(0.0, 0.3))
    record_thesis_parameters(values)

    values["equations"] = Equations(square_root_yield, None, spot_following_the_yield, square_root_futures)
    values["convenience_yield"] = numpyro.sample("convenience_yield", YieldPath(values, data.step))
    numpyro.sample("log_price", Prices(values, data, rate, particles), obs=data.quotes)


def yan(data: SpotPanel, *, particles: int | None = None) -> None:
    """(1.9): a Gaussian yield, a square-root short rate, and a square-root variance that jumps when the price does.

    The thesis gives the risk-neutral dynamics alone. Historically the spot earns the premium `mu`, the rate reverts
    slower by `eta_rate`, and the yield reverts to `yield_q` + `yield_gap`. `yield_q` is its mean with the spot as
    numeraire, and `yield_rn` the risk-neutral one.
    """
    values = yield_parameters() | variance_parameters() | jump_parameters() | second_shock_parameters()
    values["variance_jump"] = numpyro.sample("variance_jump", dist.LogNormal(np.log(0.05), 0.7))
    values |= rate_parameters()
    values["yield_q"] = numpyro.sample("yield_q", dist.Normal(0.0, 0.3))
    covariance = values["rho_yield"] * values["yield_exposure"] * values["yield_volatility"]
    numpyro.deterministic("kappa_rn", values["kappa_q"])
    numpyro.deterministic("yield_rn", values["yield_q"] - covariance / values["kappa_q"])

    values["equations"] = Equations(gaussian_yield, square_root_variance, spot_with_variance, gaussian_futures)
    values["convenience_yield"] = numpyro.sample("convenience_yield", YieldPath(values, data.step))
    values["variance"] = numpyro.sample("variance", VariancePath(values, data.step))
    numpyro.sample("log_price", Prices(values, data, 0.0, particles), obs=data.quotes)


def square_root_yield(values: Values, net_yield: Array) -> tuple[Array, Array]:
    """dδ = α(δ̄ − δ) dt + σ√δ dW_y, of (3.1)."""
    thesis = thesis_parameters(values)
    drift = thesis["alpha"] * (thesis["delta_bar"] - net_yield - thesis["c"])
    return drift, values["yield_volatility"] * jnp.sqrt(yield_level(values, net_yield))


def gaussian_yield(values: Values, net_yield: Array) -> tuple[Array, Array]:
    """dy = κ(ȳ − y) dt + σ dW_y, of (1.9)."""
    return values["kappa_q"] * (values["yield_q"] + values["yield_gap"] - net_yield), values["yield_volatility"]


def yield_level(values: Values, net_yield: Array) -> Array:
    """δ/θ, with which the variances that follow the yield grow. For a Gaussian yield it is one."""
    return positive(net_yield + values["theta"] - values["yield_q"]) / values["theta"] if "theta" in values else 1.0


def square_root_variance(values: Values, variance: Array) -> tuple[Array, Array]:
    """dV = β(V̄ − V) dt + ξ√V dW_V, of (3.1)."""
    return values["variance_speed"] * (values["variance_mean"] - variance), values["xi"] * jnp.sqrt(variance)


def spot_with_variance(values: Values, variance: Array, net_yield: Array) -> SpotMove:
    """dS/S = (μ − y) dt + √V dW₁ of (3.1), with any second shock of chapter 4, which is correlated with the yield's."""
    on_yield = 0.0
    own = (1 - values["rho"] ** 2) * variance
    total = variance
    if "yield_exposure" in values:
        level = yield_level(values, net_yield)
        on_yield = values["rho_yield"] * values["yield_exposure"] * jnp.sqrt(level)
        own = own + (1 - values["rho_yield"] ** 2) * values["yield_exposure"] ** 2 * level
        total = total + values["yield_exposure"] ** 2 * level
    return SpotMove(values["mu"] - net_yield - total / 2, on_yield, values["rho"] * jnp.sqrt(variance), own)


def spot_following_the_yield(values: Values, variance: Array, net_yield: Array) -> SpotMove:
    """dS/S = (μ − y) dt + σ_δ√δ dW_y + √(V₀ + v δ) dW, of (4.1). `variance` is what a short rate adds, in (1.7)."""
    level = yield_level(values, net_yield)
    share = values.get("variance_share", 1.0)
    own = variance + values["spot_volatility"] ** 2 * (1 - share + share * level)
    total = own + values["yield_exposure"] ** 2 * level
    return SpotMove(values["mu"] - net_yield - total / 2, values["yield_exposure"] * jnp.sqrt(level), 0.0, own)


def square_root_futures(values: Values, carry: Array, years: Array) -> tuple[Array, Array]:
    """The solution of the pricing equation (4.17). It replaces (3.13) and (4.14), which do not solve it."""
    kappa = values["kappa_q"]
    theta = values["theta"]
    slope, integral = riccati(-1.0, -kappa, values["yield_volatility"] ** 2 / (2 * theta), 0.0, years)
    storage = theta - values["yield_q"]
    return carry + storage * years + kappa * theta * integral + slope * storage, slope


def gaussian_futures(values: Values, carry: Array, years: Array) -> tuple[Array, Array]:
    """Its limit as θ grows."""
    kappa = values["kappa_q"]
    slope = jnp.expm1(-kappa * years) / kappa
    convexity = (values["yield_volatility"] / kappa) ** 2 * (years + slope - kappa * slope**2 / 2) / 2
    return carry - values["yield_q"] * (years + slope) + convexity, slope


def shared_parameters() -> Values:
    """Those of a square-root yield."""
    return {"theta": numpyro.sample("theta", dist.LogNormal(np.log(2.0), 1.0))} | yield_parameters()


def yield_parameters() -> Values:
    """The yield's dynamics in the terms that futures prices show, the pricing error and the expected return."""
    return {
        "kappa_q": numpyro.sample("kappa_q", dist.LogNormal(0.0, 1.0)),
        "yield_volatility": numpyro.sample("yield_volatility", dist.LogNormal(np.log(0.25), 1.0)),
        "yield_gap": numpyro.sample("yield_gap", dist.Normal(0.0, 0.2)),
        "sigma_e": numpyro.sample("sigma_e", dist.LogNormal(np.log(0.005), 1.5)),
        "mu": numpyro.sample("mu", dist.Normal(0.0, 0.3)),
    }


def variance_parameters() -> Values:
    return {
        "variance_speed": numpyro.sample("variance_speed", dist.LogNormal(np.log(4.0), 1.0)),
        "variance_mean": numpyro.sample("variance_mean", dist.LogNormal(np.log(0.1), 1.0)),
        "xi": numpyro.sample("xi", dist.LogNormal(np.log(0.6), 0.7)),
        "rho": numpyro.sample("rho", dist.TruncatedNormal(0.0, 0.7, low=-0.99, high=0.99)),
    }


def jump_parameters() -> Values:
    return {
        "jump_rate": numpyro.sample("jump_rate", dist.LogNormal(np.log(4.0), 1.0)),
        "jump_mean": numpyro.sample("jump_mean", dist.Normal(0.0, 0.05)),
        "jump_sd": numpyro.sample("jump_sd", dist.LogNormal(np.log(0.06), 0.5)),
    }


def second_shock_parameters() -> Values:
    return {
        "yield_exposure": numpyro.sample("yield_exposure", dist.LogNormal(np.log(0.2), 1.0)),
        "rho_yield": numpyro.sample("rho_yield", dist.TruncatedNormal(0.0, 0.7, low=-0.99, high=0.99)),
    }


def rate_parameters() -> Values:
    """λ_r, σ_r, η_r and r̄ of (1.8), and the error in the longer yields."""
    return {
        "rate_speed": numpyro.sample("rate_speed", dist.LogNormal(np.log(0.2), 1.0)),
        "rate_volatility": numpyro.sample("rate_volatility", dist.LogNormal(np.log(0.05), 0.7)),
        "eta_rate": numpyro.sample("eta_rate", dist.Normal(0.0, 0.5)),
        "sigma_y": numpyro.sample("sigma_y", dist.LogNormal(np.log(0.002), 1.0)),
        "rate_mean": numpyro.sample("rate_mean", dist.LogNormal(np.log(0.04), 0.7)),
    }


def record_thesis_parameters(values: Values) -> None:
    """c, α, δ̄, σ and η_δ of (3.1) and (3.9), and the risk-neutral speed and means of (4.2)."""
    for name, value in (thesis_parameters(values) | risk_neutral_parameters(values)).items():
        numpyro.deterministic(name, value)
