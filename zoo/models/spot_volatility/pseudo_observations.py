"""What the prices say on each date, at given parameters: a return, and the yield that they imply, with noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.arrays import Array, Scalar
from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import (
    INITIAL_YIELD_SD,
    EulerMoments,
    after_implied_yield,
    euler_moments,
    for_contract,
    futures_loadings,
    season,
)
from zoo.models.spot_volatility.short_rate import rate_path, returns_from_rate, variance_from_rate, yield_terms
from zoo.spec.tracing import Values

_LEAST_INFORMATION = 1e-12


class PseudoObservations(NamedTuple):
    returns: Float[jax.Array, " date-1"]
    """From each date to the next: of the log spot, or of one log futures price less its A₀; both less their season,
    and less the `known_returns`."""
    implied_yield: Float[jax.Array, " date"]
    """The yield that best fits the day's futures."""
    noise: Float[jax.Array, " date"]
    """The variance of the implied yield around the true one."""
    residual_log_density: Float[jax.Array, " date"]
    """The futures' log density, less that of the implied yield around the true one, with that of any bond yields."""
    slopes: Float[jax.Array, "date-1 2"] | None = None
    """Where the returns are a contract's: its slope in the yield before and after each step."""
    rate_variance: Float[jax.Array, " date-1"] | None = None
    """The spot's annual variance from the short rate."""

    def spot_returns(self, net_yield: Array) -> jax.Array:
        """Of the log spot less its season, given the yield's path."""
        if self.slopes is None:
            return self.returns
        return self.returns - self.slopes[:, 1] * net_yield[1:] + self.slopes[:, 0] * net_yield[:-1]

    def first_yield(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The first date's yield given its futures: its mean and variance, and the implied yield's log density."""
        return after_implied_yield(0.0, INITIAL_YIELD_SD**2, self.implied_yield[0], self.noise[0])


def short_rates(values: Values, panel: SpotPanel, rate: Scalar) -> Scalar:
    """The constant `rate`, or else a column by date."""
    return rate if panel.yields is None else rate_path(values, panel.yields)[:, None]


def known_returns(values: Values, panel: SpotPanel) -> Scalar:
    """The part of each step's return that follows from the yields and from the earlier price."""
    known: Scalar = 0.0 if panel.yields is None else returns_from_rate(values, panel.yields, panel.step)
    if "reversion" in values and panel.reference is not None:
        known -= values["reversion"] * (panel.log_prices[:-1, 0] - panel.reference) * panel.step
    return known


def log_futures(
    values: Values, panel: SpotPanel, rate: Scalar, first: Array, net_yield: Array
) -> tuple[jax.Array, jax.Array]:
    """(3.7) given the `first` column's log prices, and its slope in the yield."""
    rate = short_rates(values, panel, rate)
    intercept, slope = futures_loadings(values, rate, panel.maturity)
    if panel.front is not None:
        front_intercept, front_slope = futures_loadings(values, rate, panel.front.maturity[:, None])
        intercept -= front_intercept
        slope -= front_slope
    seasons = season(values, panel.time_of_year[:, 1:]) - season(values, panel.time_of_year[:, :1])
    return first[:, None] + seasons + intercept + slope * net_yield[:, None], slope


def _errors(values: Values, panel: SpotPanel, rate: Scalar) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Which futures have a price, their errors at a yield of zero, and their slopes in the yield."""
    log_spot = panel.log_prices[:, 0]
    seen = ~jnp.isnan(panel.log_prices[:, 1:])
    at_zero, slope = log_futures(values, panel, rate, log_spot, jnp.zeros_like(log_spot))
    return seen, seen * (jnp.nan_to_num(panel.log_prices[:, 1:]) - at_zero), seen * slope


def long_run_yield(values: Values, panel: SpotPanel, rate: Scalar, prior_sd: float) -> tuple[jax.Array, jax.Array]:
    """The mean and sd of `yield_q` given the other parameters, from the curves' shapes. Log prices are linear in it."""
    seen, errors, slope = _errors(values | {"yield_q": 0.0}, panel, rate)
    years = panel.maturity if panel.front is None else panel.maturity - panel.front.maturity[:, None]
    effect = seen * years + slope
    # What each day's own yield cannot stand in for.
    effect -= slope * ((slope * effect).sum(1) / ((slope**2).sum(1) + _LEAST_INFORMATION))[:, None]
    weight = panel.live / values["sigma_e"] ** 2
    precision = (weight * (effect**2).sum(1)).sum() + prior_sd**-2
    return -(weight * (effect * errors).sum(1)).sum() / precision, precision**-0.5


def _returns(values: Values, panel: SpotPanel, rate: Scalar) -> tuple[jax.Array, jax.Array | None]:
    """`PseudoObservations.returns` and `PseudoObservations.slopes`.

    Across a roll the return is the new front's own. Where that had no quote the day before, (3.7) bridges the two.
    """
    if panel.front is None:
        return jnp.diff(panel.log_prices[:, 0] - season(values, panel.time_of_year[:, 0])), None
    maturity = jnp.column_stack([panel.front.maturity, panel.maturity])
    held = panel.front.held[:, None]

    def ends(table: Array) -> jax.Array:
        before = jnp.take_along_axis(table[:-1], held, axis=1)
        return jnp.column_stack([before, table[1:, 0]])

    if panel.yields is not None:
        path = rate_path(values, panel.yields)
        rate = jnp.column_stack([path[:-1], path[1:]])
    intercepts, slopes = futures_loadings(values, rate, ends(maturity))
    levels = ends(panel.log_prices) - season(values, ends(panel.time_of_year)) - intercepts
    return levels[:, 1] - levels[:, 0], slopes


def pseudo_observations(values: Values, panel: SpotPanel, rate: Scalar) -> PseudoObservations:
    seen, errors, slope = _errors(values, panel, rate)
    information = (slope**2).sum(1) + _LEAST_INFORMATION
    explained = (slope * errors).sum(1)
    variance = values["sigma_e"] ** 2
    implied_yield = explained / information
    squares = (errors**2).sum(1) - explained * implied_yield
    deviance = squares / variance + (seen.sum(1) - 1) * jnp.log(2 * jnp.pi * variance) + jnp.log(information)
    residual_log_density = -0.5 * deviance
    returns, slopes = _returns(values, panel, rate)
    returns -= known_returns(values, panel)
    if panel.yields is not None:
        residual_log_density += yield_terms(values, panel.yields, panel.step)
    from_rate = variance_from_rate(values, panel.yields)
    residual_log_density *= panel.live
    return PseudoObservations(returns, implied_yield, variance / information, residual_log_density, slopes, from_rate)


class Step(NamedTuple):
    """What a filter learns on the way from one date to the next."""

    log_return: jax.Array
    implied_yield: jax.Array
    noise: jax.Array
    years: jax.Array
    live: jax.Array
    slopes: jax.Array
    rate_variance: jax.Array
    """It and the slopes mean something only where the `PseudoObservations` have them."""

    @classmethod
    def of(cls, row: jax.Array) -> "Step":
        """From a row of `steps`."""
        return cls._make((*(row[column] for column in range(5)), row[5:7], row[-1]))


def steps(seen: PseudoObservations, panel: SpotPanel) -> jax.Array:
    """A row for each `Step`. One array is quicker to scan than six."""
    live = jnp.broadcast_to(panel.live, seen.implied_yield.shape)
    columns = [seen.returns, seen.implied_yield[1:], seen.noise[1:], panel.step, live[1:]]
    return jnp.column_stack(columns + [part for part in (seen.slopes, seen.rate_variance) if part is not None])


def step_moments(
    values: Values, seen: PseudoObservations, variance: Array, net_yield: Array, step: Step
) -> EulerMoments:
    """(4.7), for the return that is observed."""
    if seen.rate_variance is not None:
        variance = variance + step.rate_variance
    moments = euler_moments(values, variance, net_yield, step.years)
    return moments if seen.slopes is None else for_contract(moments, net_yield, step.slopes)


def shares_shock(values: Values, seen: PseudoObservations) -> bool:
    """Whether the return moves with the yield's shock, as a futures price's always does."""
    on_yield = values["equations"].spot(values, 1.0, 0.0).on_yield
    return seen.slopes is not None or not (isinstance(on_yield, float) and on_yield == 0)


def known_terms(seen: PseudoObservations) -> jax.Array:
    """The part of each date's log likelihood that needs no particles."""
    return seen.residual_log_density.at[0].add(seen.first_yield()[2])
