"""What every sampler shares: chains that advance in blocks, on threads or vectorised on devices.

Random numbers depend only on the seed, the chain and the block, so the number of cores does not change the draws.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from inference.arrays import PyTree
from inference.compiled import compiled, rehearse
from inference.keys import key_data, wrap_key
from inference.threads import in_threads

BLOCK = 25
"""Transitions per call of compiled code: enough to hide the call, few enough to answer Ctrl-C."""
AXES = ("device", "chain")
"""The names of the axes along which vectorised chains lie."""

Tick = Callable[[int], object]
"""Told the number of transitions that each chain has just made."""
Statistics = dict[str, np.ndarray]
Block = Callable[[PyTree, PyTree, jax.Array, PyTree], tuple[PyTree, tuple[PyTree, PyTree]]]
"""A hashable function of what the chains share, a schedule, a key and one chain's state.

It returns the state after `BLOCK` transitions, with their positions and statistics.
"""


class Journal(Protocol):
    """The results of a run's blocks. What happens between blocks is deterministic, so they suffice to resume it."""

    def replay(self) -> list[np.ndarray] | None:
        """The next entry, or None once all have been read."""

    def record(self, arrays: list[np.ndarray]) -> None: ...


class Run(NamedTuple):
    """How many chains there are, and where they run."""

    chains: int = 4
    seed: int = 0
    devices: tuple[Any, ...] = ()
    """Those that share the chains equally, each vectorising its own. Without any, each chain is a thread."""
    journal: Journal | None = None


@compiled(static=1)
def _one_chain(block: Block, shared: PyTree, schedule: PyTree, key: jax.Array, state: PyTree) -> PyTree:
    return block(shared, schedule, wrap_key(key), state)


@partial(jax.jit, static_argnums=(0, 1))
def _all_chains(block: Block, mesh: Mesh, shared: PyTree, schedule: PyTree, keys: jax.Array, states: PyTree) -> PyTree:
    whole = PartitionSpec()
    split = PartitionSpec(AXES[0])
    vectorised = jax.vmap(partial(_one_chain, block), (None, None, 0, 0), axis_name=AXES[1])
    sharded = jax.shard_map(
        vectorised, mesh=mesh, in_specs=(whole, whole, split, split), out_specs=split, check_vma=False
    )
    return sharded(shared, schedule, keys, states)


def _of_chain(arguments: tuple[PyTree, ...], index: int) -> tuple[PyTree, ...]:
    """Those of `_one_chain`, from the arguments with every chain's key and state."""
    return *arguments[:3], *jax.tree.map(lambda leaf: leaf[index], arguments[3:])


def stacked(trees: list[PyTree]) -> PyTree:
    """Like pytrees as one, whose arrays have a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def quietly(steps: int) -> None:
    """The `Tick` of a run that shows no progress."""


class Chains:
    """One chain from each of `states`. Positions and statistics have the leading axes (chain, draw)."""

    name: str
    notes: tuple[str, ...] = ()
    """What a user should know about how the chains were set up."""
    data_leaves = 0
    """How many of the first shared arrays are the data. They can be built again, so `state` leaves them out."""

    def __init__(self, block: Block, shared: PyTree, states: list[PyTree], run: Run) -> None:
        self._block = block
        self._run = run
        self._shared = jax.tree.map(np.asarray, shared)
        self._states = stacked(states)
        self._blocks_done = 0
        self._block_layout: PyTree = None

    def warm_up(self, steps: int, tick: Tick = quietly) -> None:
        """Tune the sampler and move the chains to the typical set."""
        self._advance(steps, tick)

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[PyTree, Statistics]:
        """`count` more draws, each the last of `thin` transitions."""
        return self._advance(count, tick, thin)

    def tighten(self) -> bool:
        """Make the next warm-up aim at more cautious steps; False if there is nothing left to try."""
        return False

    def turn_to_nuts(self) -> bool:
        """Give up trajectories of a fixed length; False if these chains have none."""
        return False

    def add_particles(self, statistics: Mapping[Any, Any]) -> bool:
        """Estimate the density with less noise, if draws with these statistics stuck; False if that is no remedy."""
        return False

    def keep_particles(self, statistics: Mapping[Any, Any]) -> None:
        """Go on with as many particles as the draws with these statistics had, if these chains use any."""

    def leave_journal(self) -> None:
        """Go on without replaying or recording blocks."""
        self._run = self._run._replace(journal=None)

    def state(self) -> list[np.ndarray]:
        """All that `restore` needs to go on from here."""
        return self._leaves()[self.data_leaves :]

    def restore(self, arrays: list[np.ndarray]) -> None:
        """Go on from a `state`, or raise LookupError.

        Shapes prove little: a sampler whose coordinates can change must also check the density where it stood.
        """
        if [array.shape for array in arrays] != [array.shape for array in self.state()]:
            raise LookupError("The stored state is that of another sampler.")
        leaves = self._leaves()[: self.data_leaves] + arrays
        layout = jax.tree.structure((self._shared, self._states, 0))
        self._shared, self._states, blocks_done = jax.tree.unflatten(layout, leaves)
        self._blocks_done = int(blocks_done)

    def next_call(self, learning_rates: np.ndarray | None = None) -> tuple[Any, tuple[PyTree, ...]]:
        """The compiled function of the next block and its arguments, as `jax.export` takes them."""
        keys = np.array([key_data(self._run.seed, chain, self._blocks_done) for chain in range(self._run.chains)])
        schedule = self._schedule(np.zeros(BLOCK) if learning_rates is None else learning_rates)
        if not self._run.devices:
            return _one_chain.jitted, (self._block, self._shared, schedule, keys, self._states)
        mesh = Mesh(np.array(self._run.devices), AXES[:1])
        common = jax.device_put((self._shared, schedule), NamedSharding(mesh, PartitionSpec()))
        own = jax.device_put((keys, self._states), NamedSharding(mesh, PartitionSpec(AXES[0])))
        return _all_chains, (self._block, mesh, *common, *own)

    def compile_soon(self) -> None:
        """Begin to compile the block on another core. On devices, its first call compiles it."""
        if not self._run.devices:
            rehearse(lambda: _one_chain(*_of_chain(self.next_call()[1], 0)))

    def _of_one_call(self, arguments: tuple[PyTree, ...]) -> tuple[PyTree, ...]:
        return arguments if self._run.devices else _of_chain(arguments, 0)

    def _leaves(self) -> list[np.ndarray]:
        return [np.asarray(leaf) for leaf in jax.tree.leaves((self._shared, self._states, self._blocks_done))]

    def _schedule(self, learning_rates: np.ndarray) -> PyTree:
        """What varies by transition within a block, given how much each transition may adapt."""
        return None

    def _advance(
        self, count: int, tick: Tick, thin: int = 1, learning_rates: np.ndarray | None = None
    ) -> tuple[PyTree, Statistics]:
        steps = count * thin
        blocks = []
        for first in range(0, steps, BLOCK):
            kept = np.flatnonzero(np.arange(first + 1, min(first + BLOCK, steps) + 1) % thin == 0)
            rates = None if learning_rates is None else learning_rates[first : first + BLOCK]
            self._states, trace = self._next_block(rates, kept)
            self._blocks_done += 1
            blocks.append(trace)
            tick(BLOCK)
        positions, every = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *blocks)
        statistics = {name: values[:, thin - 1 : steps : thin] for name, values in every.items()}
        if "diverging" in every:  # Thinning must not hide one.
            statistics["diverging"] = every["diverging"][:, :steps].reshape(-1, count, thin).any(axis=-1)
        return positions, statistics

    def _next_block(self, learning_rates: np.ndarray | None, kept: np.ndarray) -> PyTree:
        function, arguments = self.next_call(learning_rates)
        journal = self._run.journal
        if journal and (arrays := journal.replay()) is not None:
            if self._block_layout is None:
                shapes = function.eval_shape(*self._of_one_call(arguments))
                self._block_layout = jax.tree.structure(shapes)
            return jax.tree.unflatten(self._block_layout, arrays)
        if self._run.devices:
            states, (positions, statistics) = jax.device_get(function(*arguments))
        else:
            results = in_threads(lambda index: _one_chain(*_of_chain(arguments, index)), range(self._run.chains))
            states, (positions, statistics) = stacked(results)
        result = states, (jax.tree.map(lambda leaf: leaf[:, kept], positions), statistics)
        if journal:
            journal.record(jax.tree.leaves(result))
        return result


def require_same_density(stored: np.ndarray, recomputed: np.ndarray) -> None:
    """For `restore`: what the chains noted where they stood must be what the present density gives there."""
    if not np.allclose(recomputed, stored, rtol=1e-7, atol=1e-5):
        raise LookupError("The density is no longer the same where they stood, so the program or its data differ.")
