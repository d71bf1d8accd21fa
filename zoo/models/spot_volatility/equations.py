"""What all the models make of their programs' equations: a day's Euler step (4.7), and the densities that follow.

Time is in years. The state is the variance V and the convenience yield net of storage, y = δ − c. A model leaves out
the parameters that it does not have, and its `Equations` stand among them. Everything broadcasts, over dates, particles
or draws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from zoo.models.spot_volatility.short_rate import carry_loadings, has_short_rate
from zoo.spec.tracing import Values

Array = Any
"""A number or an array of any shape: the equations broadcast."""

FLOOR = 0.002
INITIAL_YIELD_SD = 0.5
INITIAL_LOG_VARIANCE_SD = 0.7


class SpotMove(NamedTuple):
    """d log S = `drift` dt + `on_yield` dW_y + `on_variance` dW_V + √`own_variance` dW, apart from any jump."""

    drift: Array
    on_yield: Array
    on_variance: Array
    own_variance: Array


@jax.tree_util.register_static
@dataclass(frozen=True)
class Equations:
    """A model's stochastic differential equations and its pricing equation. Each takes the parameters first.

    Attributes:
        net_yield: (y) -> its annual drift and volatility.
        variance: (V) -> the same; None where the variance has no shock of its own.
        spot: (V, y) -> a `SpotMove`.
        futures: (interest until expiry, years) -> the intercept and the slope in log F = log S + intercept + slope × y.
    """

    net_yield: Callable[[Values, Array], tuple[Array, Array]]
    variance: Callable[[Values, Array], tuple[Array, Array]] | None
    spot: Callable[[Values, Array, Array], SpotMove]
    futures: Callable[[Values, Array, Array], tuple[Array, Array]]


def has_variance_process(values: Values) -> bool:
    """Liu and Tang's variance follows the yield, and has no shock of its own."""
    return "xi" in values


def has_jumps(values: Values) -> bool:
    return "jump_rate" in values


def has_variance_jumps(values: Values) -> bool:
    return "variance_jump" in values


def has_gaussian_yield(values: Values) -> bool:
    """Yan's yield is the square-root one's limit as θ grows."""
    return "theta" not in values


def positive(x: Array) -> Array:
    """x where that is well above `FLOOR`, and smoothly positive below.

    An Euler step of a square-root process needs it.
    """
    root = jnp.sqrt(x**2 + 4 * FLOOR**2)
    return jnp.where(x > 0, (x + root) / 2, 2 * FLOOR**2 / (root - jnp.minimum(x, 0.0)))


def unbounded(v: Array) -> Array:
    """The inverse of `positive`."""
    return v - FLOOR**2 / v


def log_normal(error: Array, variance: Array) -> Array:
    return -0.5 * (error**2 / variance + jnp.log(2 * jnp.pi * variance))


def thesis_parameters(values: Values) -> Values:
    """c, α, δ̄, σ and η_δ of (3.1) and (3.9). The data leave them on a ridge, so they are not what is sampled."""
    theta = values["theta"]
    kappa = values["kappa_q"]
    growth = jnp.exp(values["yield_gap"] / theta)
    return {
        "c": theta - values["yield_q"],
        "alpha": kappa / growth,
        "delta_bar": theta * growth,
        "sigma": values["yield_volatility"] / jnp.sqrt(theta),
        "eta_delta": kappa + covariance_with_yield(values) - kappa / growth,
    }


def risk_neutral_parameters(values: Values) -> Values:
    """The yield's speed and means in (4.2) and (4.10), where its drift is αδ̄ − (α + η_δ)δ.

    κ and θ, which futures prices show, are those of the measure with the spot as numeraire. Without a positive speed
    the expected yield grows without bound, so its long-run mean is infinite.
    """
    thesis = thesis_parameters(values)
    speed = values["kappa_q"] + covariance_with_yield(values)
    mean = values["kappa_q"] * values["theta"] / jnp.maximum(speed, 0.0)
    return {
        "kappa_rn": speed,
        "theta_rn": mean,
        "yield_rn": mean - thesis["c"],
        "yield_gap_rn": thesis["delta_bar"] - mean,
    }


def covariance_with_yield(values: Values) -> Array:
    """ρ_δσσ_δ: the annual covariance of the log spot with the yield, for each unit of δ."""
    return exposures(values)[0] * values["yield_volatility"] / values["theta"]


def exposures(values: Values) -> tuple[Array, Array, Array]:
    """The spot's annual risk at δ = θ, apart from V and jumps.

    Returns:
        Its volatility from the yield's own shock, its other variance that grows with δ, and its constant variance V₀.
    """
    if "spot_volatility" in values:
        share = values.get("variance_share", 1.0)
        variance = values["spot_volatility"] ** 2
        return values["yield_exposure"], share * variance, (1 - share) * variance
    if "rho_yield" in values:
        rho = values["rho_yield"]
        exposure = values["yield_exposure"]
        return rho * exposure, (1 - rho**2) * exposure**2, 0.0
    return 0.0, 0.0, 0.0


class EulerMoments(NamedTuple):
    """The next step's distribution, given the state. Shocks are standard normal, and `spot_*` leave out any jump."""

    yield_mean: Array
    yield_sd: Array
    variance_mean: Array
    variance_sd: Array
    spot_mean: Array
    spot_on_yield: Array
    spot_on_variance: Array
    spot_rest: Array
    """The variance of the return's own shock."""
    jump_chance: Array


def euler_moments(values: Values, variance: Array, net_yield: Array, step: Array) -> EulerMoments:
    """(4.7): one Euler step of `step` years from the state `variance` and `net_yield`."""
    equations = values["equations"]
    yield_drift, yield_volatility = equations.net_yield(values, net_yield)
    variance_drift, variance_volatility = equations.variance(values, variance) if equations.variance else (0.0, 0.0)
    spot = equations.spot(values, variance, net_yield)
    root = jnp.sqrt(step)
    return EulerMoments(
        yield_mean=net_yield + yield_drift * step,
        yield_sd=yield_volatility * root,
        variance_mean=variance + variance_drift * step,
        variance_sd=variance_volatility * root,
        spot_mean=spot.drift * step,
        spot_on_yield=spot.on_yield * root,
        spot_on_variance=spot.on_variance * root,
        spot_rest=spot.own_variance * step,
        jump_chance=-jnp.expm1(-values.get("jump_rate", 0.0) * step),
    )


def for_contract(moments: EulerMoments, net_yield: Array, slopes: Array) -> EulerMoments:
    """The day with a contract's return in place of the spot's. `slopes` are its A₂ of (3.7), before and after."""
    before = slopes[..., 0]
    after = slopes[..., 1]
    return moments._replace(
        spot_mean=moments.spot_mean + after * moments.yield_mean - before * net_yield,
        spot_on_yield=moments.spot_on_yield + after * moments.yield_sd,
    )


def with_jump(values: Values, error: Array, variance: Array, chance: Array) -> tuple[Array, Array]:
    """The log density of a return's error, with at most one jump summed out, and the chance that there was one."""
    if not has_jumps(values):
        return log_normal(error, variance), jnp.zeros_like(error)
    # A particle filter's time goes into logs and exponentials, so this takes one of each.
    wider = variance + values["jump_sd"] ** 2
    to_calm = error**2 / variance
    to_jump = (error - values["jump_mean"]) ** 2 / wider
    is_calm = to_calm < to_jump
    nearer = jnp.where(is_calm, to_calm, to_jump)
    farther = jnp.where(is_calm, to_jump, to_calm)
    ratio = jnp.exp((nearer - farther) / 2)
    # XLA turns a division by a square root into an operation that is several times slower than these.
    calm = jnp.where(is_calm, 1.0, ratio) * (1 - chance) * jnp.sqrt(0.5 / jnp.pi / variance)
    jump = jnp.where(is_calm, ratio, 1.0) * chance * jnp.sqrt(0.5 / jnp.pi / wider)
    return jnp.log(calm + jump) - nearer / 2, jump / (calm + jump)


def after_implied_yield(mean: Array, variance: Array, implied_yield: Array, noise: Array) -> tuple[Array, Array, Array]:
    """The yield's mean and variance given the one that the futures imply, and the log density of that one."""
    gain = variance / (variance + noise)
    return mean + gain * (implied_yield - mean), gain * noise, log_normal(implied_yield - mean, variance + noise)


def after_return(mean: Array, variance: Array, slope: Array, error: Array, rest: Array) -> tuple[Array, Array]:
    """Its mean and variance after a return's `error`, which has that `slope` in the yield and `rest` more variance."""
    spread = rest + slope**2 * variance
    return mean + slope * variance * error / spread, variance * rest / spread


def variance_shock(values: Values, moments: EulerMoments, error: Array, jumped: Array) -> tuple[Array, Array]:
    """The mean and variance of the variance's shock, given the return's error and the chance that it holds a jump."""
    spread = moments.spot_on_variance**2 + moments.spot_rest
    calm_gain = moments.spot_on_variance / spread
    jump_gain = moments.spot_on_variance / (spread + values.get("jump_sd", 0.0) ** 2)
    if_calm = calm_gain * error
    if_jump = jump_gain * (error - values.get("jump_mean", 0.0))
    gain = (1 - jumped) * calm_gain + jumped * jump_gain
    mean = (1 - jumped) * if_calm + jumped * if_jump
    return mean, 1 - gain * moments.spot_on_variance + jumped * (1 - jumped) * (if_calm - if_jump) ** 2


def season(values: Values, time_of_year: Array) -> Array:
    """g of (3.2). Its four parameters describe one sinusoid, so two are kept."""
    if "season" not in values:
        return 0.0
    angle = 2 * jnp.pi * time_of_year
    return values["season"][..., 0] * jnp.sin(angle) + values["season"][..., 1] * jnp.cos(angle)


def season_slope(values: Values, time_of_year: Array) -> Array:
    """g′, per year. A sinusoid's derivative is the sinusoid a quarter of a period later."""
    return 2 * jnp.pi * season(values, time_of_year + 0.25)


def riccati(a0: Array, a1: Array, a2: Array, start: Array, years: Array) -> tuple[Array, Array]:
    """b and its integral, where b′ = a0 + a1 b + a2 b². This form has no branch cut, and is exact as a2 → 0."""
    root = jnp.sqrt(a1**2 - 4 * a0 * a2)
    rest = 2 * a0 / (root - a1)
    decay = jnp.exp(-root * years)
    bend = -a2 * (start - rest) * (1 - decay) / root
    return rest + (start - rest) * decay / (1 + bend), rest * years - jnp.log1p(bend) / a2


def futures_loadings(values: Values, rate: Array, years: Array) -> tuple[Array, Array]:
    """log F = x + intercept + slope × y, at the constant or the present short `rate`."""
    carry = rate * years
    if has_short_rate(values):
        intercept, on_rate = carry_loadings(values, years)
        carry = intercept + on_rate * rate
    return values["equations"].futures(values, carry, years)
