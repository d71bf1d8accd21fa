"""Chains of any kernel that needs no tuning, such as a Gibbs sampler."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from inference.mcmc.chains import BLOCK, Chains, Run

Kernel = Callable[[jax.Array, Any, Any], tuple[Any, Any]]
"""A hashable function from a key, a state and the data to the next state, and a position with its statistics."""


@dataclass(frozen=True)
class _Block:
    kernel: Kernel

    def __call__(self, shared: tuple[Any, jax.Array], schedule: None, key: jax.Array, state: Any) -> tuple[Any, Any]:
        (data, sweeps), kernel = shared, jax.jit(self.kernel)  # Traced once, for its shapes and for the loop.
        blank = jax.tree.map(
            lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(kernel, key, state, data)[1]
        )

        def transition(state: Any, key: jax.Array) -> tuple[Any, Any]:
            return jax.lax.fori_loop(
                0, sweeps, lambda index, last: kernel(jax.random.fold_in(key, index), last[0], data), (state, blank)
            )

        return jax.lax.scan(transition, state, jax.random.split(key, BLOCK))


class KernelChains(Chains):
    """A transition is `sweeps` calls of the kernel."""

    def __init__(self, kernel: Kernel, data: Any, states: list[Any], run: Run, sweeps: int = 1) -> None:
        super().__init__(_Block(kernel), (data, sweeps), states, run)
