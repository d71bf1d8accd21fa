"""What every sampler shares: chains that advance in blocks, side by side on the machine's cores.

Each chain is a thread that calls one compiled function, which releases the interpreter while it runs.
Unlike host devices, threads need no set-up before JAX starts. Random numbers depend only on the seed, the
chain and the block, so the number of cores does not change the draws.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module
from typing import Any, Protocol, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

BLOCK = 25
"""Transitions per call of compiled code: enough to hide the call, few enough to answer Ctrl-C."""

Tick = Callable[[int], object]
"""Told the number of transitions that each chain has just made."""

T = TypeVar("T")


class Sampler(Protocol):
    def warm_up(self, steps: int, tick: Tick) -> None:
        """Tune the sampler and move the chains to the typical set."""

    def draw(self, steps: int, tick: Tick) -> tuple[Any, dict[str, np.ndarray]]:
        """Return `steps` more positions and their statistics, with leading axes (chain, draw)."""

    def tighten(self) -> bool:
        """Make the next warm-up aim at more cautious steps; False if there is nothing left to try."""


@cache
def _blas() -> ThreadpoolController:
    import_module("scipy.linalg")  # JAX calls SciPy's LAPACK, which must be loaded to be found.
    return ThreadpoolController()


def in_threads(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Call `function` on each item, on as many threads as there are cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # BLAS's own threads would compete with these, and spin while they wait.
    with _blas().limit(limits=1, user_api="blas"), ThreadPoolExecutor(min(len(items), cores) or 1) as pool:
        return list(pool.map(function, items))


def across_chains(function: Callable[[int], T], chains: int) -> list[T]:
    return in_threads(lambda chain: jax.device_get(function(chain)), range(chains))


def key_data(*identity: int) -> np.ndarray:
    """Raw data for `jax.random.wrap_key_data`, made without compiling anything."""
    return np.random.SeedSequence(identity[0], spawn_key=identity[1:]).generate_state(2)


def wrap_key(data: Any) -> jax.Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def stack_blocks(blocks: list[list[T]], steps: int) -> T:
    """Join outputs indexed [block][chain] into arrays of shape (chain, steps, ...)."""
    stacked = [jax.tree.map(lambda *chains: np.stack(chains), *block) for block in blocks]
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :steps], *stacked)
