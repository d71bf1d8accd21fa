"""The generative form: paths of the yield and the variance, then prices given the paths."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import constraints

from inference.sequences import SequenceDistribution
from zoo.models.spot_volatility import equations
from zoo.models.spot_volatility.data import Arrays
from zoo.models.spot_volatility.equations import (
    FLOOR,
    INITIAL_LOG_VARIANCE_SD,
    INITIAL_YIELD_SD,
    Day,
    day,
    log_normal,
    positive,
    unbounded,
)
from zoo.models.spot_volatility.evidence import evidence, log_futures
from zoo.spec.tracing import Values


class _Conditional(SequenceDistribution):
    """A distribution given other parameters."""

    pytree_data_fields: tuple[str, ...] = ("values", "arrays")

    def __init__(self, values: Values, arrays: Arrays, shape: tuple[int, ...]) -> None:
        self.values, self.arrays = dict(values), arrays
        super().__init__((), shape)


def walk(first: jax.Array, advance: Any, *inputs: Any) -> jax.Array:
    return jnp.append(first, jax.lax.scan(lambda state, row: (state := advance(state, *row), state), first, inputs)[1])


class YieldPath(_Conditional):
    support = constraints.real_vector

    def _draw(self, key: jax.Array, first: Any = None) -> jax.Array:
        def advance(state: jax.Array, step: jax.Array, shock: jax.Array) -> jax.Array:
            now = day(self.values, 1.0, state, step)
            return now.yield_mean + now.yield_sd * shock

        shocks = jax.random.normal(key, self.event_shape)
        return walk(INITIAL_YIELD_SD * shocks[0] if first is None else first, advance, self.arrays.step, shocks[1:])

    def _score(self, path: jax.Array) -> jax.Array:
        now = day(self.values, 1.0, path[:-1], self.arrays.step)
        return log_normal(path[0], INITIAL_YIELD_SD**2) + log_normal(path[1:] - now.yield_mean, now.yield_sd**2).sum()


class VariancePath(_Conditional):
    support = constraints.independent(constraints.positive, 1)

    def _draw(self, key: jax.Array, first: Any = None) -> jax.Array:
        def advance(state: jax.Array, step: jax.Array, shock: jax.Array) -> jax.Array:
            now = day(self.values, state, 0.0, step)
            return positive(now.variance_mean + now.variance_sd * shock)

        shocks = jax.random.normal(key, self.event_shape)
        return walk(
            first_variance(self.values, shocks[0]) if first is None else first, advance, self.arrays.step, shocks[1:]
        )

    def _score(self, path: jax.Array) -> jax.Array:
        now = day(self.values, path[:-1], 0.0, self.arrays.step)
        first = log_normal(jnp.log(path[0] / self.values["variance_mean"]), INITIAL_LOG_VARIANCE_SD**2) - jnp.log(
            path[0]
        )
        return (
            first
            + (
                log_normal(unbounded(path[1:]) - now.variance_mean, now.variance_sd**2)
                + jnp.log1p((FLOOR / path[1:]) ** 2)
            ).sum()
        )


def first_variance(values: Values, shock: jax.Array) -> jax.Array:
    return values["variance_mean"] * jnp.exp(INITIAL_LOG_VARIANCE_SD * shock)


def shocks(values: Values, arrays: Arrays) -> tuple[Day, jax.Array, Any]:
    """Each day's distribution along the paths, and the standard shocks to the yield and to the variance."""
    net_yield, variance = values["convenience_yield"], values.get("variance")
    now = day(values, 0.0 if variance is None else variance[:-1], net_yield[:-1], arrays.step)
    to_variance = 0.0 if variance is None else (unbounded(variance[1:]) - now.variance_mean) / now.variance_sd
    return now, (net_yield[1:] - now.yield_mean) / now.yield_sd, to_variance


class Prices(_Conditional):
    """Log spot and futures prices given the paths and the first price of the spot, or of the front contract."""

    support = constraints.dependent(is_discrete=False, event_dim=2)
    pytree_aux_fields = ("rate",)

    def __init__(self, values: Values, arrays: Arrays, rate: float) -> None:
        self.rate = rate
        super().__init__(values, arrays, arrays.log_prices.shape)

    def expected_returns(self) -> tuple[Day, jax.Array]:
        now, to_yield, to_variance = shocks(self.values, self.arrays)
        return now, now.spot_mean + now.spot_on_yield * to_yield + now.spot_on_variance * to_variance

    def _draw(self, key: jax.Array, onward: bool = False) -> jax.Array:
        """`onward` keeps the first date's futures where they are known, since a roll may start from them."""
        values, (now, mean), (normal_key, uniform_key) = self.values, self.expected_returns(), jax.random.split(key)
        noise, jumped = (
            jax.random.normal(normal_key, self.event_shape),
            jax.random.uniform(uniform_key, mean.shape) < now.jump_chance,
        )
        spread = jnp.sqrt(now.spot_rest + jumped * values.get("jump_sd", 0.0) ** 2)
        returns = jnp.append(0.0, mean + jumped * values.get("jump_mean", 0.0) + spread * noise[1:, 0])
        if self.arrays.front is not None:
            return self._from_front(returns[1:], values["sigma_e"] * noise[:, 1:], onward)
        seasons = jnp.zeros(len(returns)) + equations.season(values, self.arrays.time_of_year[:, 0])
        log_spot = self.arrays.log_prices[0, 0] + jnp.cumsum(returns) + seasons - seasons[0]
        futures = log_futures(values, self.arrays, self.rate, log_spot, values["convenience_yield"])[0]
        return jnp.column_stack([log_spot, futures + values["sigma_e"] * noise[:, 1:]])

    def _from_front(self, spot_returns: jax.Array, errors: jax.Array, onward: bool) -> jax.Array:
        """Each date's curve over its front, at the levels that give the held contracts these `spot_returns`."""
        net_yield = self.values["convenience_yield"]
        front = jnp.full(len(net_yield), self.arrays.log_prices[0, 0])
        futures = log_futures(self.values, self.arrays, self.rate, front, net_yield)[0] + errors
        unmoved = jnp.column_stack([front, futures])
        if onward:
            known = self.arrays.log_prices[0]
            unmoved = unmoved.at[0].set(jnp.where(jnp.isnan(known), unmoved[0], known))
        seen = evidence(self.values, self.arrays._replace(log_prices=unmoved), self.rate)
        moves = spot_returns - seen.spot_returns(net_yield)
        return unmoved + jnp.append(0.0, jnp.cumsum(moves))[:, None]

    def _score(self, log_prices: jax.Array) -> jax.Array:
        seen, (now, mean) = (
            evidence(self.values, self.arrays._replace(log_prices=log_prices), self.rate),
            self.expected_returns(),
        )
        futures = seen.misfit + log_normal(seen.reading - self.values["convenience_yield"], seen.noise)
        error = seen.spot_returns(self.values["convenience_yield"]) - mean
        return futures.sum() + equations.with_jump(self.values, error, now.spot_rest, now.jump_chance)[0].sum()
