"""Chains of any kernel that needs no tuning, such as a Gibbs sampler."""

from collections.abc import Callable
from dataclasses import dataclass

import jax

from inference.arrays import PyTree
from inference.mcmc.chains import Chains, Run

Kernel = Callable[[jax.Array, PyTree, PyTree], tuple[PyTree, PyTree]]
"""A hashable function from a key, a state and the data to the next state, and a position with its statistics."""


@dataclass(frozen=True)
class _Step:
    kernel: Kernel

    def __call__(self, shared: tuple[PyTree, jax.Array], schedule: None, key: jax.Array, state: PyTree) -> PyTree:
        return self.kernel(jax.random.fold_in(key, 0), state, shared[0])


class KernelChains(Chains):
    """Chains that repeat a fixed kernel.

    Args:
        kernel: one sweep, from a key, a state and the data.
        data: the kernel's last argument, which all chains share.
        states: each chain's first state.
        run: how the chains are run, as for `Chains`.
    """

    def __init__(self, kernel: Kernel, data: PyTree, states: list[PyTree], run: Run) -> None:
        # Stored states hold the number of sweeps in a transition, which is always one.
        super().__init__(_Step(kernel), (data, 1), states, run)

    def follow(self, positions: PyTree) -> None:
        """For a kernel whose positions are its states."""
        self._states = jax.tree.map(lambda leaf: leaf[:, -1], positions)

    def _change_kernel(self, kernel: Kernel) -> None:
        self._step = _Step(kernel)
