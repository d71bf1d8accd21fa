"""The coordinates in which NUTS moves the latent paths."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from zoo.models.spot_volatility import equations
from zoo.models.spot_volatility.data import Arrays
from zoo.models.spot_volatility.equations import (
    FLOOR,
    INITIAL_LOG_VARIANCE_SD,
    INITIAL_YIELD_SD,
    day,
    positive,
)
from zoo.models.spot_volatility.evidence import Evidence
from zoo.models.spot_volatility.paths import first_variance, walk
from zoo.spec.tracing import Values


@dataclass(frozen=True)
class YieldChart:
    """NUTS moves the yield's shocks less what each day's futures and return say about them."""

    values: Values
    arrays: Arrays
    seen: Evidence

    def _first(self) -> tuple[Any, Any]:
        """Given all the readings, as if the yield were a random walk: noisy ones pin it only together."""
        steps = jnp.append(0.0, jnp.cumsum(self.arrays.step))
        weights = 1 / (self.seen.noise + (1 + jnp.arange(len(steps))) * steps * self.values["yield_volatility"] ** 2)
        precision = weights.sum() + INITIAL_YIELD_SD**-2
        return (weights * self.seen.reading).sum() / precision, precision**-0.5

    def _guide(
        self, net_yield: Any, step: Any, reading: Any, noise: Any, observed: Any, slopes: Any
    ) -> tuple[Any, Any]:
        now = day(self.values, self.values.get("variance_mean", 0.0), net_yield, step)
        if slopes is not None:
            now = equations.for_contract(now, net_yield, slopes)
        mean, variance, _ = equations.after_reading(now.yield_mean, now.yield_sd**2, reading, noise)
        if "spot_volatility" in self.values:
            slope = now.spot_on_yield / now.yield_sd
            error = observed - now.spot_mean - slope * (mean - now.yield_mean)
            mean, variance = equations.after_return(mean, variance, slope, error, now.spot_rest)
        return mean, jnp.sqrt(variance)

    def _inputs(self) -> tuple[Any, ...]:
        return self.arrays.step, self.seen.reading[1:], self.seen.noise[1:], self.seen.returns, self.seen.slopes

    def __call__(self, free: jax.Array) -> jax.Array:
        @jax.checkpoint
        def advance(net_yield: jax.Array, shock: jax.Array, *inputs: jax.Array) -> jax.Array:
            mean, sd = self._guide(net_yield, *inputs)
            return mean + sd * shock

        mean, sd = self._first()
        return walk(mean + sd * free[0], advance, free[1:], *self._inputs())

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def log_abs_det_jacobian(self, free: jax.Array, path: jax.Array) -> jax.Array:
        return jnp.log(self._first()[1]) + jnp.log(self._guide(path[:-1], *self._inputs())[1]).sum()


@dataclass(frozen=True)
class VarianceChart:
    """NUTS moves the variance's shocks less what the day's return and the later ones say about them.

    Without the later ones a shock would move months of the path, and NUTS diverge where the variance reverts slowly.
    """

    values: Values
    arrays: Arrays
    seen: Evidence

    def _guide(
        self, variance: Any, net_yield: Any, next_yield: Any, step: Any, observed: Any, date: Any
    ) -> tuple[Any, Any]:
        now = day(self.values, variance, net_yield, step)
        error = observed - now.spot_mean - now.spot_on_yield * (next_yield - now.yield_mean) / now.yield_sd
        jumped = equations.with_jump(self.values, error, now.spot_on_variance**2 + now.spot_rest, now.jump_chance)[1]
        mean, spread = equations.variance_shock(self.values, now, error, jumped)
        if (ahead := self.arrays.ahead) is not None:
            reach = self.values["xi"] * jnp.sqrt(step) / 2
            gradient = ahead.gradient(date, jnp.sqrt(variance) + reach * mean)
            spread = spread / (1 + ahead.precision[date] * reach**2 * spread)
            mean += spread * reach * gradient
        return now.variance_mean + now.variance_sd * mean, now.variance_sd * jnp.sqrt(spread)

    def _inputs(self) -> tuple[Any, ...]:
        path = self.values["convenience_yield"]
        return path[:-1], path[1:], self.arrays.step, self.seen.spot_returns(path), jnp.arange(1, len(path))

    def __call__(self, free: jax.Array) -> jax.Array:
        @jax.checkpoint
        def advance(variance: jax.Array, shock: jax.Array, *inputs: jax.Array) -> jax.Array:
            mean, sd = self._guide(variance, *inputs)
            return positive(mean + sd * shock)

        return walk(first_variance(self.values, free[0]), advance, free[1:], *self._inputs())

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def log_abs_det_jacobian(self, free: jax.Array, path: jax.Array) -> jax.Array:
        later = jnp.log(self._guide(path[:-1], *self._inputs())[1]) - jnp.log1p((FLOOR / path[1:]) ** 2)
        return jnp.log(INITIAL_LOG_VARIANCE_SD * path[0]) + later.sum()
