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

from inference.markov.passes import SAFE, Carry, Chain, Passes, log_passes, scaled_backward, with_gradient
from inference.markov.probabilities import spoilt_if_wrong

ResultT = TypeVar("ResultT")

MOST_ENTRIES = 10_000
"""Of the log densities. With many more, XLA no longer makes one kernel, and a thread's waking matters little."""
_LIFT = 2.0**500
"""Keeps a product of densities from underflow. A power of two adds no rounding."""


def _one_kernel(function: Callable[[Chain], ResultT]) -> Callable[[Chain], ResultT]:
    """The same function of a chain, as a loop that runs once. Its derivatives are those of the plain function."""

    @jax.custom_jvp
    def looped(chain: Chain) -> ResultT:
        def body(carry: tuple[jax.Array, ResultT]) -> tuple[jax.Array, ResultT]:
            # Without the barriers, XLA would move the work out of the loop, or see that it runs once.
            _, held = jax.lax.optimization_barrier((carry[0], chain))
            return jnp.array(False), function(held)

        pending = jax.lax.optimization_barrier(jnp.array(True))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, chain))
        return jax.lax.while_loop(lambda carry: carry[0], body, (pending, blank))[1]

    looped.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return jax.jit(looped)


def _scaled_passes(chain: Chain) -> Passes:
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
        following = (joint[:, None] * chain.transition).sum(0) * inverse
        return (following, product, log_scale), (predicted, densities * inverse)

    first: Carry = (chain.initial, jnp.ones_like(chain.initial[0]), jnp.zeros_like(chain.initial[0]))
    (_, product, log_scale), (predicted, relative) = jax.lax.scan(step, first, chain.log_densities)
    return scaled_backward(chain.transition, predicted, relative, jnp.log(product) + log_scale)


def _passes(chain: Chain) -> Passes:
    def step(is_safe: jax.Array, row: jax.Array) -> tuple[jax.Array, None]:
        return is_safe & (row.max() > -jnp.inf), None

    initial = spoilt_if_wrong(chain.initial, chain.transition)
    is_safe, _ = jax.lax.scan(step, jnp.minimum(initial.min(), chain.transition.min()) > SAFE, chain.log_densities)
    return jax.lax.cond(is_safe, _scaled_passes, log_passes, chain._replace(initial=initial))


short_log_likelihood = with_gradient(_one_kernel(lambda chain: _passes(chain).log_likelihood), _one_kernel(_passes))
"""Of `initial`, `transition` and `log_densities`. It is NaN if the first two are not probabilities."""
