"""Daily returns of whole curves, as a NumPyro program. Time is in trading days."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Bool

from inference._small import apply
from inference.arrays import Array, Scalar
from zoo.models.curve_risk.distribution import CurveReturns
from zoo.models.curve_risk.dynamics import Matrix, Parameters, Step, Volatility, sharing_matrix, target_correlation
from zoo.models.curve_risk.schedule import Returns

_USUAL_SIZE = 0.75
"""Of a shock with variance one and fat tails."""
_SLOW_MEMORY = 0.9975
"""A half-life of about a year. Five years of prices cannot tell it from for ever."""
_WILD_DAY = 33.0
"""In mean squared shocks. Such a day teaches the covariance half as much, or it would spoil it for months."""
_WILD_ROUGHNESS = 3.0


def curve_risk(data: Returns) -> None:
    """Far contracts and calendar spreads, with GARCH volatilities, a moving covariance and t shocks.

    A pair of values is for a market's spreads, and then for its far contract.
    """
    layout = data.layout
    markets = len(layout.far)
    kind = layout.is_far.astype(int)

    first = numpyro.sample("first_volatility", dist.LogNormal(0.0, 0.7).expand((markets, 2)))
    reaction = numpyro.sample("reaction", share(0.07, 0.5, 2))
    memory = numpyro.sample("memory", share(0.9, 0.5, 2))
    slow_reaction = numpyro.sample("slow_reaction", share(0.013, 0.3, 2))
    sharing = numpyro.sample("sharing", dist.Dirichlet(np.full(3, 4.0)))
    leverage = numpyro.sample("leverage", correlation(0.4, markets))

    between = jnp.ones((1, 1))
    if markets > 1:
        root = numpyro.sample("market_cholesky", dist.LKJCholesky(markets, 1.0))
        between = numpyro.deterministic("market_correlation", jnp.where(np.eye(markets), 1.0, root @ root.T))
    to_far = numpyro.sample("far_correlation", correlation(0.5, markets))
    smooth = numpyro.sample("smooth_share", share(0.9, 1.0, markets))
    decay = numpyro.sample("neighbour_correlation", share(0.8, 1.0, markets))
    novelty = numpyro.sample("novelty", dist.LogNormal(np.log(0.4), 0.8).expand((markets,)))

    parameters = Parameters(
        first_log_volatility=jnp.log(first)[layout.market, kind],
        reaction=reaction[kind],
        memory=memory[kind],
        slow_reaction=slow_reaction[kind],
        sharing=sharing_matrix(sharing, layout),
        leverage=leverage[layout.market] * layout.is_far,
        target=target_correlation(between, to_far, smooth, decay, layout),
        novelty=novelty[layout.market],
        learning=numpyro.sample("learning", share(0.03, 0.6)),
        forgetting=numpyro.sample("forgetting", share(0.015, 0.7)),
        roughness_reaction=numpyro.sample("roughness_reaction", share(0.15, 0.7)),
        roughness_memory=numpyro.sample("roughness_memory", share(0.92, 0.7)),
        far_df=2 + numpyro.sample("far_excess_df", dist.LogNormal(np.log(4.5), 0.5)),
        skew=numpyro.sample("skew", correlation(0.1)),
        df=2 + numpyro.sample("excess_df", dist.LogNormal(np.log(4.5), 0.5)),
        coupling=numpyro.sample("coupling", share(0.12, 0.8)),
    )
    step = Step(next_volatility, next_covariance, next_roughness)
    returns = CurveReturns(parameters, step, log_scales(data), data.schedule, layout)
    numpyro.sample("log_return", returns, obs=data.log_returns)


def next_volatility(
    parameters: Parameters, volatility: Volatility, shocks: Array, seen: Bool[Array, " coordinate"]
) -> Volatility:
    """GARCH in absolute values, which a wild day upsets far less than squares."""
    sizes = jnp.where(seen, (jnp.abs(shocks) - parameters.leverage * shocks) / _USUAL_SIZE, 1.0)
    surprise = apply(parameters.sharing, sizes) - 1
    fast = parameters.memory * volatility.fast + jnp.log(1 + parameters.reaction * surprise)
    slow = _SLOW_MEMORY * volatility.slow + jnp.log(1 + parameters.slow_reaction * surprise)
    return Volatility(fast, slow)


def next_covariance(parameters: Parameters, covariance: Matrix, shocks: Array, seen: Array) -> jax.Array:
    """Dynamic conditional correlation (Engle, 2002), from shocks that are scaled down on a wild day."""
    damped = shocks * jnp.sqrt((_WILD_DAY + 1) / (_WILD_DAY + (shocks**2).mean()))
    products = damped[:, None] * damped + np.eye(len(shocks)) * ~seen
    learned = covariance + parameters.learning * (products - covariance)
    return jnp.asarray(learned + parameters.forgetting * (parameters.target - learned))


def next_roughness(parameters: Parameters, log_roughness: Scalar, squares: Array, count: Array) -> jax.Array:
    """From the squared distance of the `count` rough directions, at a roughness of one."""
    size = jnp.where(count > 0, squares / jnp.maximum(count, 1) * jnp.exp(-log_roughness), 1.0)
    size *= (_WILD_ROUGHNESS + 1) / (_WILD_ROUGHNESS + size)
    return jnp.log(1 + parameters.roughness_reaction * (size - 1)) + parameters.roughness_memory * log_roughness


def log_scales(data: Returns) -> jax.Array:
    """The usual daily sd of each coordinate. A spread's follows its time to expiry and its delivery month."""
    layout = data.layout
    schedule = data.schedule
    markets = len(layout.far)
    market = layout.market
    kind = layout.is_far.astype(int)
    scale = numpyro.sample("scale", dist.LogNormal(np.log([0.0015, 0.012]), np.array([1.2, 0.7])).expand((markets, 2)))
    weekend = numpyro.sample("weekend", dist.Normal(0.0, 0.2).expand((markets, 2)))
    maturity = numpyro.sample("maturity_effect", dist.Normal(-0.6, 0.5).expand((markets,)))
    expiry = numpyro.sample("expiry_effect", dist.Normal(0.8, 0.7).expand((markets,)))
    season = numpyro.sample("season", dist.ZeroSumNormal(0.3, (12,)).expand((markets,)))

    days = schedule.days_to_expiry
    of_spread = maturity[market] * jnp.log((days + 30) / 180) + expiry[market] * jnp.exp(-days / 4)
    of_spread += season[market, schedule.month]
    of_step = weekend[market, kind] * jnp.log(schedule.calendar_days)[:, None]
    return jnp.log(scale)[market, kind] + of_step + ~layout.is_far * of_spread


def share(median: float, spread: float, *shape: int) -> dist.Distribution:
    """Between 0 and 1, with normal log odds of that sd."""
    log_odds = dist.Normal(np.log(median / (1 - median)), spread).expand(shape)
    return dist.TransformedDistribution(log_odds, dist.transforms.SigmoidTransform())


def correlation(sd: float, *shape: int) -> dist.Distribution:
    """Between −1 and 1: the tanh of a normal with that sd."""
    stretched = dist.transforms.AffineTransform(-1.0, 2.0, domain=dist.constraints.unit_interval)
    return dist.TransformedDistribution(share(0.5, 2 * sd, *shape), stretched)
