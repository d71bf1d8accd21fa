"""The generative form: paths of the yield and the variance, then prices given the paths."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Float
from numpyro.distributions import constraints

from inference.arrays import Array, PyTree, Scalar
from inference.sequences import SequenceDistribution
from zoo.models.spot_volatility import equations, variance_jumps
from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import (
    FLOOR,
    INITIAL_LOG_VARIANCE_SD,
    INITIAL_YIELD_SD,
    EulerMoments,
    euler_moments,
    has_variance_jumps,
    log_normal,
    positive,
    unbounded,
)
from zoo.models.spot_volatility.pseudo_observations import known_returns, log_futures, pseudo_observations
from zoo.models.spot_volatility.short_rate import draw_yields, variance_from_rate
from zoo.spec.tracing import Values


def walk(first: Scalar, advance: Callable[..., jax.Array], *inputs: PyTree) -> Float[jax.Array, " date"]:
    """The path from `first`, where each state is `advance` of the last one and that step's `inputs`."""

    def step(state: jax.Array, row: tuple[PyTree, ...]) -> tuple[jax.Array, jax.Array]:
        state = advance(state, *row)
        return state, state

    return jnp.append(first, jax.lax.scan(step, jnp.asarray(first), inputs)[1])


def first_variance(values: Values, shock: jax.Array) -> jax.Array:
    return values["variance_mean"] * jnp.exp(INITIAL_LOG_VARIANCE_SD * shock)


class _Path(SequenceDistribution):
    """Euler steps (4.7) of the lengths `step`, in years, at the parameters `values`."""

    pytree_data_fields = ("values", "step")

    def __init__(self, values: Values, step: Float[Array, " date-1"]) -> None:
        self.values = dict(values)
        self.step = step
        super().__init__((), (len(step) + 1,))


class YieldPath(_Path):
    """The convenience yield, net of storage."""

    support = constraints.real_vector

    def draw_from(self, key: jax.Array, first: Scalar | None) -> jax.Array:
        def advance(net_yield: jax.Array, step: jax.Array, shock: jax.Array) -> jax.Array:
            moments = euler_moments(self.values, 1.0, net_yield, step)
            return moments.yield_mean + moments.yield_sd * shock

        shocks = jax.random.normal(key, self.event_shape)
        return walk(INITIAL_YIELD_SD * shocks[0] if first is None else first, advance, self.step, shocks[1:])

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.draw_from(key, None)

    def _score(self, path: jax.Array) -> jax.Array:
        moments = euler_moments(self.values, 1.0, path[:-1], self.step)
        later = log_normal(path[1:] - moments.yield_mean, moments.yield_sd**2)
        return log_normal(path[0], INITIAL_YIELD_SD**2) + later.sum()


class VariancePath(_Path):
    """The spot's variance V."""

    support = constraints.independent(constraints.positive, 1)

    def draw_from(self, key: jax.Array, first: Scalar | None) -> jax.Array:
        def advance(variance: jax.Array, step: jax.Array, shock: jax.Array, jump: jax.Array) -> jax.Array:
            moments = euler_moments(self.values, variance, 0.0, step)
            return positive(moments.variance_mean + moments.variance_sd * shock + jump)

        shocks = jax.random.normal(key, self.event_shape)
        jumps = jnp.zeros(len(self.step))
        if has_variance_jumps(self.values):
            waits, sizes = jax.random.exponential(jax.random.fold_in(key, 1), (2, len(self.step)))
            jumps = (waits < self.values["jump_rate"] * self.step) * self.values["variance_jump"] * sizes
        first = first_variance(self.values, shocks[0]) if first is None else first
        return walk(first, advance, self.step, shocks[1:], jumps)

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.draw_from(key, None)

    def _score(self, path: jax.Array) -> jax.Array:
        first = log_normal(jnp.log(path[0] / self.values["variance_mean"]), INITIAL_LOG_VARIANCE_SD**2)
        moments = euler_moments(self.values, path[:-1], 0.0, self.step)
        gap = unbounded(path[1:]) - moments.variance_mean
        if has_variance_jumps(self.values):
            later = variance_jumps.log_density(self.values, moments, gap / moments.variance_sd)[0]
            later -= jnp.log(moments.variance_sd)
        else:
            later = log_normal(gap, moments.variance_sd**2)
        return first - jnp.log(path[0]) + (later + jnp.log1p((FLOOR / path[1:]) ** 2)).sum()


class Prices(SequenceDistribution):
    """Log spot and futures prices by date, given the first price of the spot, or of the front contract.

    Args:
        values: the parameters, with the paths `convenience_yield` and, if the model has it, `variance`.
        panel: the dates' steps and the contracts' maturities.
        rate: the annual interest rate, unless the panel has yields.
    """

    support = constraints.dependent(is_discrete=False, event_dim=2)
    pytree_data_fields = ("values", "panel", "rate")

    def __init__(self, values: Values, panel: SpotPanel, rate: Scalar) -> None:
        self.values = dict(values)
        self.panel = panel
        self.rate = rate
        super().__init__((), self._shape())

    def _shape(self) -> tuple[int, ...]:
        return self.panel.log_prices.shape

    def shocks(self) -> tuple[EulerMoments, jax.Array, Scalar]:
        """Each step's moments along the paths, and the standard shocks to the yield and to the variance."""
        net_yield = self.values["convenience_yield"]
        variance = self.values.get("variance")
        before = variance_from_rate(self.values, self.panel.yields) if variance is None else variance[:-1]
        moments = euler_moments(self.values, 0.0 if before is None else before, net_yield[:-1], self.panel.step)
        to_yield = (net_yield[1:] - moments.yield_mean) / moments.yield_sd
        if variance is None:
            return moments, to_yield, 0.0
        return moments, to_yield, (unbounded(variance[1:]) - moments.variance_mean) / moments.variance_sd

    def expected_returns(self) -> tuple[EulerMoments, jax.Array]:
        """Those moments, and the spot's mean return given the paths, without any jump."""
        moments, to_yield, to_variance = self.shocks()
        return moments, moments.spot_mean + moments.spot_on_yield * to_yield + moments.spot_on_variance * to_variance

    def jumps(self, key: jax.Array, returns: jax.Array | None = None) -> tuple[jax.Array, Scalar]:
        """Each step's chance of a jump, and a draw of the part of the variance's shock that it would account for.

        Both are given the paths and any spot `returns`.
        """
        moments, mean = self.expected_returns()
        if not has_variance_jumps(self.values):
            if returns is None:
                return moments.jump_chance, 0.0
            return equations.with_jump(self.values, returns - mean, moments.spot_rest, moments.jump_chance)[1], 0.0
        move = self.shocks()[2]
        error = None if returns is None else returns - mean + moments.spot_on_variance * move
        chance = variance_jumps.log_density(self.values, moments, move, error)[1]
        return chance, variance_jumps.draw_size(key, self.values, moments, move, error)

    def draw_onward(self, key: jax.Array) -> jax.Array:
        """Log prices for a forecast. The first date's futures stay where known, since a roll may start from them."""
        return self._draw(key, onward=True)

    def _draw(self, key: jax.Array, onward: bool = False) -> jax.Array:
        if "reversion" not in self.values:
            return self._without_reversion(key, onward)
        reference = self.panel.reference
        assert reference is not None
        others = {name: value for name, value in self.values.items() if name != "reversion"}
        free = Prices(others, self.panel, self.rate)._without_reversion(key, onward)

        def advance(pull: jax.Array, level: jax.Array, step: jax.Array) -> jax.Array:
            return pull - self.values["reversion"] * (level + pull - reference) * step

        return free + walk(0.0, advance, free[:-1, 0], self.panel.step)[:, None]

    def _without_reversion(self, key: jax.Array, onward: bool) -> jax.Array:
        values = self.values
        moments, mean = self.expected_returns()
        normal_key, uniform_key = jax.random.split(key)
        noise = jax.random.normal(normal_key, self.event_shape)
        chance, in_variance = self.jumps(jax.random.fold_in(uniform_key, 1))
        jumped = jax.random.uniform(uniform_key, mean.shape) < chance
        mean -= jumped * moments.spot_on_variance * in_variance
        spread = jnp.sqrt(moments.spot_rest + jumped * values.get("jump_sd", 0.0) ** 2)
        returns = mean + jumped * values.get("jump_mean", 0.0) + spread * noise[1:, 0]
        errors = values["sigma_e"] * noise[:, 1:]
        if self.panel.front is not None:
            return self._from_front(returns, errors, onward)
        seasons = jnp.zeros(len(noise)) + equations.season(values, self.panel.time_of_year[:, 0])
        log_spot = (
            jnp.cumsum(jnp.append(0.0, returns + known_returns(values, self.panel)))
            + self.panel.log_prices[0, 0]
            + seasons
            - seasons[0]
        )
        futures = log_futures(values, self.panel, self.rate, log_spot, values["convenience_yield"])[0]
        return jnp.column_stack([log_spot, futures + errors])

    def _from_front(self, spot_returns: jax.Array, errors: jax.Array, onward: bool) -> jax.Array:
        """Each date's curve over its front, at the levels that give the held contracts these `spot_returns`."""
        net_yield = self.values["convenience_yield"]
        front = jnp.full(len(net_yield), self.panel.log_prices[0, 0])
        futures = log_futures(self.values, self.panel, self.rate, front, net_yield)[0] + errors
        unmoved = jnp.column_stack([front, futures])
        if onward:
            known = self.panel.log_prices[0]
            unmoved = unmoved.at[0].set(jnp.where(jnp.isnan(known), unmoved[0], known))
        seen = pseudo_observations(self.values, self.panel._replace(log_prices=unmoved), self.rate)
        moves = spot_returns - seen.spot_returns(net_yield)
        return unmoved + jnp.append(0.0, jnp.cumsum(moves))[:, None]

    def _score(self, log_prices: jax.Array) -> jax.Array:
        futures, spot = self.terms(log_prices)
        return futures.sum() + spot.sum()

    def terms(self, log_prices: jax.Array) -> tuple[Float[jax.Array, " date"], Float[jax.Array, " date-1"]]:
        """The log densities of each date's futures and any yields, and of each step's return."""
        net_yield = self.values["convenience_yield"]
        seen = pseudo_observations(self.values, self.panel._replace(log_prices=log_prices), self.rate)
        futures = seen.misfit + log_normal(seen.reading - net_yield, seen.noise)
        moments, mean = self.expected_returns()
        error = seen.spot_returns(net_yield) - mean
        if not has_variance_jumps(self.values):
            return futures, equations.with_jump(self.values, error, moments.spot_rest, moments.jump_chance)[0]
        move = self.shocks()[2]
        joint = variance_jumps.log_density(self.values, moments, move, error + moments.spot_on_variance * move)[0]
        return futures, joint - variance_jumps.log_density(self.values, moments, move)[0]


class YieldsAndPrices(Prices):
    """Bond yields, then the `Prices` given them. The first date's shortest yield is given."""

    def __init__(self, values: Values, panel: SpotPanel) -> None:
        super().__init__(values, panel, 0.0)

    def _shape(self) -> tuple[int, ...]:
        return self.panel.quotes.shape

    def draw_onward(self, key: jax.Array) -> jax.Array:
        """The prices alone."""
        return self._draw(key, onward=True)[:, -self.panel.log_prices.shape[1] :]

    def _draw(self, key: jax.Array, onward: bool = False) -> jax.Array:
        assert self.panel.yields is not None
        yield_key, price_key = jax.random.split(key)
        yields = draw_yields(yield_key, self.values, self.panel.yields, self.panel.step)
        prices = Prices(self.values, self.panel._replace(yields=yields), self.rate)
        return jnp.hstack([yields.quotes, prices._draw(price_key, onward)])

    def _score(self, quotes: jax.Array) -> jax.Array:
        assert self.panel.yields is not None
        bonds, log_prices = jnp.split(quotes, [len(self.panel.yields.years)], axis=1)
        panel = self.panel._replace(yields=self.panel.yields._replace(quotes=bonds))
        return Prices(self.values, panel, self.rate)._score(log_prices)
