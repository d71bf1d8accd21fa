"""Hamilton's passes as one kernel on the calling thread, for series that take less time than waking another.

On a CPU, XLA hands a call to another thread if it counts 1,000 operations or more, where a loop's body counts once. It
also spreads a program of more than eight kernels over its threads, where a small loop is one kernel. So here all work
by date is inside loops, and those are inside a loop that runs once.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Float

from inference.markov.passes import SAFE, Passes, differentiated_by, log_forward, scaled_backward
from inference.markov.probabilities import spoilt_if_wrong

ResultT = TypeVar("ResultT")
Carry = tuple[jax.Array, ...]

MOST_ENTRIES = 10_000
"""Of the log densities. With many more, XLA no longer makes one kernel, and a thread's waking matters little."""
_LIFT = 2.0**500
"""Keeps a product of densities from underflow. A power of two adds no rounding."""


def _one_kernel(function: Callable[..., ResultT]) -> Callable[..., ResultT]:
    """The same function of arrays, as a loop that runs once. Its derivatives are those of the plain function."""

    @jax.custom_jvp
    def looped(*arrays: jax.Array) -> ResultT:
        def body(carry: tuple[jax.Array, ResultT]) -> tuple[jax.Array, ResultT]:
            # Without the barriers, XLA would move the work out of the loop, or see that it runs once.
            _, held = jax.lax.optimization_barrier((carry[0], arrays))
            return jnp.array(False), function(*held)

        pending = jax.lax.optimization_barrier(jnp.array(True))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arrays))
        return jax.lax.while_loop(lambda carry: carry[0], body, (pending, blank))[1]

    looped.defjvp(lambda arrays, tangents: jax.jvp(function, arrays, tangents))
    return jax.jit(looped)


def _scaled_passes(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> Passes:
    def step(carry: Carry, row: jax.Array) -> tuple[Carry, Carry]:
        predicted, product, log_scale = carry
        largest = row.max()
        densities = jnp.exp(row - largest)
        joint = predicted * densities
        total = joint.sum()
        inverse = 1 / total
        product *= total
        is_small = product < 1 / _LIFT
        product = jnp.where(is_small, product * _LIFT, product)
        log_scale += largest - is_small * np.log(_LIFT)
        following = (joint[:, None] * transition).sum(0) * inverse
        return (following, product, log_scale), (predicted, densities * inverse)

    first: Carry = (initial, jnp.ones_like(initial[0]), jnp.zeros_like(initial[0]))
    (_, product, log_scale), (predicted, relative) = jax.lax.scan(step, first, log_densities)
    return scaled_backward(transition, predicted, relative, jnp.log(product) + log_scale)


def _log_passes(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> Passes:
    def step(carry: Carry, rows: Carry) -> tuple[Carry, jax.Array]:
        later, next_news, by_transition, total = carry
        row, filtered, term = rows
        news = row - term + later
        earlier = logsumexp(jnp.log(transition) + news, axis=1)
        by_transition += jnp.exp(filtered[:, None] + next_news)
        return (earlier, news, by_transition, total + term), jnp.exp(filtered + later)

    no_news = jnp.full_like(initial, -jnp.inf)
    last: Carry = (jnp.zeros_like(initial), no_news, jnp.zeros_like(transition), jnp.zeros_like(initial[0]))
    by_date: Carry = (log_densities, *log_forward(initial, transition, log_densities))
    (_, news, by_transition, total), smoothed = jax.lax.scan(step, last, by_date, reverse=True)
    return Passes(total, smoothed, jnp.exp(news), by_transition)


def _passes(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> Passes:
    def step(is_safe: jax.Array, row: jax.Array) -> tuple[jax.Array, None]:
        return is_safe & (row.max() > -jnp.inf), None

    initial = spoilt_if_wrong(initial, transition)
    is_safe, _ = jax.lax.scan(step, jnp.minimum(initial.min(), transition.min()) > SAFE, log_densities)
    return jax.lax.cond(is_safe, _scaled_passes, _log_passes, initial, transition, log_densities)


_passes_at_once = _one_kernel(_passes)
_value_at_once = _one_kernel(lambda *chain: _passes(*chain).log_likelihood)


@differentiated_by(_passes_at_once)
def short_log_likelihood(*chain: jax.Array) -> jax.Array:
    """Of `initial`, `transition` and `log_densities`. It is NaN if the first two are not probabilities."""
    return _value_at_once(*chain)
