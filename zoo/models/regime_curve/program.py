"""Zhecheva's models of futures (chapter 1) and of bonds (chapter 2), as NumPyro programs. Time is in months."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from inference import SwitchingSystem
from priors import ScaledCholesky
from zoo.models.regime_curve.distribution import Curves, Months, PersistentCurves
from zoo.models.regime_curve.pricing import Instrument, dynamics, log_prices, ordered_intercepts, transition
from zoo.spec.tracing import Values


def regime_futures(
    data: Months,
    *,
    regimes: int = 2,
    factors: int = 1,
    maturities: tuple[int, ...] = (3, 4, 5, 6, 7, 8, 9),
    seasonal: bool = False,
    switching_slopes: bool = False,
) -> None:
    """The shortest contract's log price is δ₀(regime) + δ₁′X. No arbitrage gives the others: (1.12) and (1.13)."""
    futures = Instrument(bonds=False, maturities=maturities)
    parameters = switching_factors(regimes, factors, first_sd=1.0, switching_slopes=switching_slopes)
    parameters["level"] = numpyro.sample("level", dist.Normal(data.reference, 1.0))
    parameters["delta1"] = numpyro.sample("delta1", dist.Normal(np.zeros(factors), 1.0))
    parameters["sigma_e"] = numpyro.sample("sigma_e", dist.LogNormal(np.full(len(maturities), np.log(0.02)), 1.5))
    parameters |= regime_order(regimes, typical_gap=0.05)
    season = numpyro.sample("season", dist.ZeroSumNormal(0.1, (12,)))[data.month] if seasonal else 0.0
    parameters["delta0"] = numpyro.deterministic("delta0", ordered_intercepts(futures, parameters))

    # Hamilton's filter sums the regimes out.
    curves = Curves(system(futures, parameters), data.first_factors, season, len(data.observed))
    numpyro.sample("factors_and_curve", curves, obs=data.observed)


def regime_bonds(
    data: Months,
    *,
    regimes: int = 2,
    factors: int = 3,
    maturities: tuple[int, ...] = (1, 3, 6, 12, 24, 48, 60, 108, 120),
    switching_slopes: bool = False,
    errors: str = "independent",
) -> None:
    """The short rate is δ₀(regime) + δ₁′X. No arbitrage gives the yields: (2.14) to (2.16)."""
    bonds = Instrument(bonds=True, maturities=maturities)
    percent = 1 / 1200  # One percent a year, as a fraction a month.
    groups = bonds.groups.max() + 1  # (2.19): the one-month yield has its own.
    parameters = switching_factors(regimes, factors, first_sd=2.5, switching_slopes=switching_slopes)
    parameters["level"] = numpyro.sample("level", dist.Normal(percent * data.reference, percent * 4.0))
    parameters["delta1"] = numpyro.sample("delta1", dist.Normal(np.zeros(factors), percent * 2.0))
    parameters["sigma_e"] = numpyro.sample("sigma_e", dist.LogNormal(np.full(groups, np.log(0.05)), 1.5))
    parameters |= regime_order(regimes, typical_gap=percent * 0.2)
    parameters["delta0"] = numpyro.deterministic("delta0", ordered_intercepts(bonds, parameters))

    curves = Curves(system(bonds, parameters), data.first_factors, 0.0, len(data.observed))
    if errors == "persistent":
        persistence = numpyro.sample("error_persistence", dist.Beta(2.0, 2.0))
        curves = PersistentCurves(curves.system, data.first_factors, len(data.observed), persistence)
    numpyro.sample("factors_and_curve", curves, obs=data.observed)


def system(instrument: Instrument, values: Values) -> SwitchingSystem:
    """The transition X′ = μ(regime) + ΦX + Σ(regime) u, and the quotes a(regime) + b′X, each with a normal error."""
    quote = instrument.quote(instrument.maturities)[:, None]
    count = len(values["mu"])
    a, b = (quote * part[instrument.observed] for part in log_prices(instrument, values))
    return SwitchingSystem(
        initial=jnp.full(count, 1 / count),
        transition=transition(values, "p"),
        drift=values["mu"],
        dynamics=dynamics(values),
        chol_shocks=values["sigma"],
        intercepts=a.T,
        loadings=b,
        noise_sd=values["sigma_e"][instrument.groups],
    )


def switching_factors(regimes: int, factors: int, first_sd: float, switching_slopes: bool = False) -> Values:
    """X′ = μ(regime) + ΦX + Σ(regime) u, the prices of risk λ₀(regime) + λ₁X, and how long regimes last."""
    parameters = {}
    if regimes > 1:
        parameters["stay_q"] = numpyro.sample("stay_q", dist.Beta(np.full(regimes, 6.0), 1.5))
        parameters["stay_p"] = numpyro.sample("stay_p", dist.Beta(np.full(regimes, 6.0), 1.5))
    size = first_sd * 0.25 ** np.arange(factors)  # Each principal component is smaller than the last.
    slope_sd = 0.1 * size[:, None] / size
    parameters["mu"] = numpyro.sample("mu", dist.Normal(np.zeros((regimes, 1)), 0.2 * size))
    parameters["phi"] = numpyro.sample("phi", dist.Normal(0.9 * np.eye(factors), slope_sd))
    parameters["sigma"] = numpyro.sample("sigma", ScaledCholesky(np.tile(0.2 * size, (regimes, 1))))
    parameters["lambda0"] = numpyro.sample("lambda0", dist.Normal(np.zeros((regimes, 1)), 0.2 * size))
    parameters["lambda1"] = numpyro.sample("lambda1", dist.Normal(0.0, slope_sd))
    if switching_slopes:  # Chapter 1's notes 6 and 7.
        contrast = numpyro.sample("slope_contrast", dist.ZeroSumNormal(0.1, (regimes,)).expand((factors, factors)))
        parameters["slope_shift"] = numpyro.deterministic("slope_shift", contrast * (size[:, None] / size)[..., None])
    return parameters


def regime_order(regimes: int, typical_gap: float) -> Values:
    """The positive gaps in δ₀ that tell the regimes apart and, among three or more, where a switch leads."""
    parameters = {}
    if regimes > 1:
        parameters["gap"] = numpyro.sample("gap", dist.LogNormal(np.full(regimes - 1, np.log(typical_gap)), 1.0))
    if regimes > 2:
        shares = dist.Dirichlet(np.full((regimes, regimes - 1), 2.0))
        parameters["switch_p"] = numpyro.sample("switch_p", shares)
        parameters["switch_q"] = numpyro.sample("switch_q", shares)
    return parameters
