"""The latent paths of the yield and of the variance, as distributions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Float
from numpyro.distributions import constraints

from inference import Process
from inference.arrays import Array, PyTree, Scalar
from zoo.models.spot_volatility import variance_jumps
from zoo.models.spot_volatility.equations import (
    FLOOR,
    INITIAL_LOG_VARIANCE_SD,
    INITIAL_YIELD_SD,
    euler_moments,
    has_variance_jumps,
    log_normal,
    positive,
    unbounded,
)
from zoo.spec.tracing import Values


def walk(first: Scalar, advance: Callable[..., jax.Array], *inputs: PyTree) -> Float[jax.Array, " date"]:
    """The path from `first`, where each state is `advance` of the last one and that step's `inputs`."""

    def step(state: jax.Array, row: tuple[PyTree, ...]) -> tuple[jax.Array, jax.Array]:
        state = advance(state, *row)
        return state, state

    return jnp.append(first, jax.lax.scan(step, jnp.asarray(first), inputs)[1])


def first_variance(values: Values, shock: jax.Array) -> jax.Array:
    return values["variance_mean"] * jnp.exp(INITIAL_LOG_VARIANCE_SD * shock)


class _Path(Process):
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
