"""Chains of any kernel that needs no tuning, such as a Gibbs sampler."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from inference.chains import BLOCK, Tick, across_chains, key_data, stack_blocks, wrap_key

Kernel = Callable[[jax.Array, Any, Any], tuple[Any, Any]]
"""A hashable function from a key, a state and the data to the next state and what to record of it."""


@partial(jax.jit, static_argnums=0)
def _advance(kernel: Kernel, data: Any, key: jax.Array, state: Any, thin: int) -> tuple[Any, Any]:
    kernel = jax.jit(kernel)  # Traced once, for its shapes and for the loop.
    blank = jax.tree.map(
        lambda leaf: jax.numpy.zeros(leaf.shape, leaf.dtype), jax.eval_shape(kernel, wrap_key(key), state, data)[1]
    )

    def thinned(state: Any, key: jax.Array) -> tuple[Any, Any]:
        return jax.lax.fori_loop(
            0, thin, lambda index, last: kernel(jax.random.fold_in(key, index), last[0], data), (state, blank)
        )

    return jax.lax.scan(thinned, state, jax.random.split(wrap_key(key), BLOCK))


class KernelChains:
    """One chain from each of `states`.

    A draw is the record, a pair of position and statistics, of every `thin`th step.
    """

    def __init__(self, kernel: Kernel, data: Any, states: list[Any], *, seed: int, thin: int = 1) -> None:
        self._kernel, self._data, self._states = kernel, jax.device_put(data), states
        self._seed, self._thin, self._blocks_done = seed, thin, 0

    def warm_up(self, steps: int, tick: Tick) -> None:
        self.draw(steps, tick)

    def draw(self, steps: int, tick: Tick) -> tuple[Any, dict[str, np.ndarray]]:
        blocks = []
        for _ in range(-(-steps // BLOCK)):
            results = across_chains(self._advance_chain, len(self._states))
            self._states = [state for state, _ in results]
            self._blocks_done += 1
            blocks.append([records for _, records in results])
            tick(BLOCK)
        return stack_blocks(blocks, steps)

    def tighten(self) -> bool:
        return False

    def _advance_chain(self, index: int) -> Any:
        key = key_data(self._seed, index, self._blocks_done)
        return _advance(self._kernel, self._data, key, self._states[index], self._thin)
