"""The spot models of chapters 3 and 4, as NumPyro programs. Time is in years."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.distribution import Prices, VariancePath, YieldPath
from zoo.models.spot_volatility.equations import risk_neutral_parameters, thesis_parameters
from zoo.spec.tracing import Values


def stochastic_volatility(
    data: SpotPanel, *, jumps: bool = False, seasonal: bool = False, correlated: bool = False, rate: float = 0.0
) -> None:
    """(3.1): a log spot price whose variance and convenience yield are square-root processes, and its futures (3.7)."""
    correlation = dist.TruncatedNormal(0.0, 0.7, low=-0.99, high=0.99)
    values = shared_parameters()
    values["variance_speed"] = numpyro.sample("variance_speed", dist.LogNormal(np.log(4.0), 1.0))
    values["variance_mean"] = numpyro.sample("variance_mean", dist.LogNormal(np.log(0.1), 1.0))
    values["xi"] = numpyro.sample("xi", dist.LogNormal(np.log(0.6), 0.7))
    values["rho"] = numpyro.sample("rho", correlation)
    if jumps:
        values["jump_rate"] = numpyro.sample("jump_rate", dist.LogNormal(np.log(4.0), 1.0))
        values["jump_mean"] = numpyro.sample("jump_mean", dist.Normal(0.0, 0.05))
        values["jump_sd"] = numpyro.sample("jump_sd", dist.LogNormal(np.log(0.06), 0.5))
    if correlated:  # Chapter 4's second shock.
        values["yield_exposure"] = numpyro.sample("yield_exposure", dist.LogNormal(np.log(0.2), 1.0))
        values["rho_yield"] = numpyro.sample("rho_yield", correlation)
    if seasonal:  # (3.2)
        values["season"] = numpyro.sample("season", dist.Normal(0.0, 0.1).expand((2,)))
    values["yield_q"] = numpyro.sample("yield_q", dist.Normal(0.0, 0.3))
    record_thesis_parameters(values)

    values["convenience_yield"] = numpyro.sample("convenience_yield", YieldPath(values, data.step))
    values["variance"] = numpyro.sample("variance", VariancePath(values, data.step))
    numpyro.sample("log_price", Prices(values, data, rate), obs=data.log_prices)


def liu_tang(data: SpotPanel, *, ribeiro_hodges: bool = False, rate: float = 0.0) -> None:
    """(4.1): a log spot price whose variance is linear in the square-root convenience yield, and its futures."""
    values = shared_parameters()
    values["yield_exposure"] = numpyro.sample("yield_exposure", dist.Normal(0.0, 0.5))
    values["spot_volatility"] = numpyro.sample("spot_volatility", dist.LogNormal(np.log(0.25), 1.0))
    if not ribeiro_hodges:
        values["variance_share"] = numpyro.sample("variance_share", dist.Beta(2.0, 2.0))
    values["yield_q"] = numpyro.sample("yield_q", dist.Normal(0.0, 0.3))
    record_thesis_parameters(values)

    values["convenience_yield"] = numpyro.sample("convenience_yield", YieldPath(values, data.step))
    numpyro.sample("log_price", Prices(values, data, rate), obs=data.log_prices)


def shared_parameters() -> Values:
    """The yield's dynamics in the terms that futures prices show, the pricing error and the expected return."""
    return {
        "theta": numpyro.sample("theta", dist.LogNormal(np.log(2.0), 1.0)),
        "kappa_q": numpyro.sample("kappa_q", dist.LogNormal(0.0, 1.0)),
        "yield_volatility": numpyro.sample("yield_volatility", dist.LogNormal(np.log(0.25), 1.0)),
        "yield_gap": numpyro.sample("yield_gap", dist.Normal(0.0, 0.2)),
        "sigma_e": numpyro.sample("sigma_e", dist.LogNormal(np.log(0.005), 1.5)),
        "mu": numpyro.sample("mu", dist.Normal(0.0, 0.3)),
    }


def record_thesis_parameters(values: Values) -> None:
    """c, α, δ̄, σ and η_δ of (3.1) and (3.9), and the risk-neutral speed and means of (4.2)."""
    for name, value in (thesis_parameters(values) | risk_neutral_parameters(values)).items():
        numpyro.deterministic(name, value)
