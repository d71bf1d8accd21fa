"""What every sampler shares: chains that advance in blocks, on threads or vectorised on devices.

Random numbers depend only on the seed, the chain and the block, so the number of cores does not change the draws.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from inference.arrays import Array, PyTree
from inference.compiled import compiled, precompile
from inference.deadline import deadline
from inference.keys import key_data, quick_key
from inference.threads import in_threads

BLOCK = 25
"""Transitions per call of compiled code: enough to hide the call, few enough to answer Ctrl-C."""
AXES = ("device", "chain")
"""The names of the axes along which vectorised chains lie."""
GRADIENT = "gradient"
"""A statistic that only the warm-up keeps."""
_PROBE_BLOCKS = 2**30
"""Added to the numbers of probes' blocks, so that they share no random numbers with the draws."""
_STALLED = 0.1
"""An acceptance rate. In a funnel's neck, trajectories fall below it several times as often as they diverge."""

Tick = Callable[[int], object]
"""Told the number of transitions that each chain has just made."""
Statistics = dict[str, np.ndarray]
Step = Callable[[PyTree, PyTree, jax.Array, PyTree], tuple[PyTree, tuple[PyTree, PyTree]]]
"""One transition: a hashable function of what the chains share, its entry of a schedule, a key and one chain's state.

It returns the next state, with its position and statistics.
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


class _Block(NamedTuple):
    """What the transitions of one block leave."""

    states: PyTree
    positions: PyTree
    """Those that thinning keeps, and then the last."""
    statistics: Statistics
    trouble: PyTree
    """The positions at all chains' `failed` transitions, along one axis."""


@compiled(static=1)
def one_chain(step: Step, shared: PyTree, schedule: PyTree, span: Array, key: jax.Array, state: PyTree) -> PyTree:
    """Move one chain through a block. It gives the same draws in any number of parts.

    Args:
        step: one transition.
        shared: what all chains take.
        schedule: what varies by transition.
        span: the first transition to make, and the one after the last.
        key: the block's key data.
        state: the chain's.

    Returns:
        The last state, with the block's positions and statistics. They are zero outside the span.
    """
    inputs = schedule, jax.random.split(quick_key(key), BLOCK)

    @jax.jit  # Traced once, for its shapes and for the loop.
    def transition(index: jax.Array, state: PyTree) -> PyTree:
        entry, key = jax.tree.map(lambda leaf: leaf[index], inputs)
        return step(shared, entry, key, state)

    def recorded(index: jax.Array, so_far: PyTree) -> PyTree:
        state, trace = so_far
        state, entry = transition(index, state)
        return state, jax.tree.map(lambda column, value: column.at[index].set(value), trace, entry)

    first, stop = span
    _, shapes = jax.eval_shape(transition, first, state)
    blank = jax.tree.map(lambda leaf: jnp.zeros((BLOCK, *leaf.shape), leaf.dtype), shapes)
    return jax.lax.fori_loop(first, stop, recorded, (state, blank))


@partial(jax.jit, static_argnums=(0, 1))
def _all_chains(step: Step, mesh: Mesh, common: PyTree, keys: jax.Array, states: PyTree) -> PyTree:
    split = PartitionSpec(AXES[0])
    vectorised = jax.vmap(lambda common, *own: one_chain(step, *common, *own), (None, 0, 0), axis_name=AXES[1])
    sharded = jax.shard_map(
        vectorised, mesh=mesh, in_specs=(PartitionSpec(), split, split), out_specs=split, check_vma=False
    )
    return sharded(common, keys, states)


def _of_chain(arguments: tuple[PyTree, ...], index: int) -> tuple[PyTree, ...]:
    """Those of `one_chain`, from the arguments with every chain's key and state."""
    return *arguments[:-2], *jax.tree.map(lambda leaf: leaf[index], arguments[-2:])


def _columns(tree: PyTree, transitions: slice | np.ndarray) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[:, transitions], tree)


def _length(statistics: Statistics) -> int:
    return int(next(iter(statistics.values())).shape[1])


def _kept(statistics: Statistics, learning_rates: np.ndarray | None) -> Statistics:
    return {name: values for name, values in statistics.items() if name != GRADIENT or learning_rates is not None}


def _joined(trees: list[PyTree]) -> PyTree:
    """Along the axis of the transitions."""
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *trees)


def stacked(trees: list[PyTree]) -> PyTree:
    """Like pytrees as one, whose arrays have a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def failed(statistics: Statistics) -> np.ndarray:
    """Which transitions diverged or stalled. None do in a sampler without trajectories."""
    if "diverging" not in statistics:
        return np.zeros(next(iter(statistics.values())).shape, bool)
    return np.asarray(statistics["diverging"] | (statistics["acceptance_rate"] < _STALLED))


def whole_blocks(steps: float) -> int:
    """The nearest number of transitions that fills one or more blocks."""
    return BLOCK * max(1, round(steps / BLOCK))


def quietly(steps: int) -> None:
    """The `Tick` of a run that shows no progress."""


class Chains:
    """One chain from each of `states`. Positions and statistics have the leading axes (chain, draw).

    Under a `deadline` they stop early, after any transition.
    """

    name: str
    notes: tuple[str, ...] = ()
    """What a user should know about how the chains were set up."""
    usual_warmup: int | None = None
    """Transitions that suffice for these chains, whatever the model."""
    data_leaves = 0
    """How many of the first shared arrays are the data. They can be built again, so `state` leaves them out."""

    def __init__(self, step: Step, shared: PyTree, states: list[PyTree], run: Run) -> None:
        self._step = step
        self._run = run
        self._shared = jax.tree.map(np.asarray, shared)
        self._states = stacked(states)
        self._blocks_done = 0
        self._probes_done = 0
        self._trouble: list[PyTree] = []

    def warm_up(self, steps: int, tick: Tick = quietly) -> None:
        """Tune the sampler and move the chains to the typical set."""
        self._advance(steps, tick)

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[PyTree, Statistics]:
        """`count` more draws, each the last of `thin` transitions."""
        return self._advance(count, tick, thin)

    def take_trouble(self) -> np.ndarray:
        """The distinct flat positions at which transitions have `failed` since the last call."""
        found = self._trouble
        self._trouble = []
        return np.unique(np.concatenate(found), axis=0) if found else np.zeros((0, 0))

    def probes(self, starts: np.ndarray) -> Iterator[Statistics]:
        """The statistics of a short run from each flat position, a batch at a time. These chains do not move."""
        scouts = copy.copy(self)  # They share the list of troubled places.
        for first in range(0, len(starts), self._run.chains):
            scouts._states = self._placed_at(starts[(first + np.arange(self._run.chains)) % len(starts)])
            self._probes_done += 1
            scouts._blocks_done = _PROBE_BLOCKS + self._blocks_done + self._probes_done
            yield scouts._advance(self._probe_length, quietly)[1]

    def follow(self, positions: PyTree) -> None:
        """Go on from earlier draws of the same posterior, by (chain, draw), where chains can. Warm up next."""

    def tighten(self) -> bool:
        """Make the next warm-up aim at more cautious steps; False if there is nothing left to try."""
        return False

    def turn_to_nuts(self) -> bool:
        """Give up trajectories of a fixed length; False if these chains have none."""
        return False

    def shorten_steps(self, statistics: Mapping[Any, Any]) -> bool:
        """Aim at shorter steps, if draws with these statistics found worse places than the warm-up; else False."""
        return False

    def add_particles(self, statistics: Mapping[Any, Any]) -> bool:
        """Estimate the density with less noise, if draws with these statistics stuck; False if that is no remedy."""
        return False

    def learn_from_draws(self) -> bool:
        """Shape the proposals on all draws so far. Warm up next; False if that is no remedy."""
        return False

    def go_on_as(self, statistics: Mapping[Any, Any]) -> None:
        """Take up the transitions that made the earlier draws with these statistics, where chains have several."""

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

    def next_call(
        self, learning_rates: np.ndarray | None = None, span: tuple[int, int] = (0, BLOCK)
    ) -> tuple[Any, tuple[PyTree, ...]]:
        """The compiled function of the next block and its arguments, as `jax.export` takes them."""
        keys = np.array([key_data(self._run.seed, chain, self._blocks_done) for chain in range(self._run.chains)])
        schedule = self._schedule(np.resize([] if learning_rates is None else learning_rates, BLOCK))
        common = self._shared, schedule, np.array(span, np.int64)
        if not self._run.devices:
            return one_chain.jitted, (self._step, *common, keys, self._states)
        mesh = Mesh(np.array(self._run.devices), AXES[:1])
        common = jax.device_put(common, NamedSharding(mesh, PartitionSpec()))
        own = jax.device_put((keys, self._states), NamedSharding(mesh, PartitionSpec(AXES[0])))
        return _all_chains, (self._step, mesh, common, *own)

    def compile_soon(self) -> None:
        """Begin to compile the block on another core. On devices, its first call compiles it."""
        if not self._run.devices:
            precompile(lambda: one_chain(*_of_chain(self.next_call()[1], 0)))

    @property
    def _probe_length(self) -> int:
        return BLOCK

    def _leaves(self) -> list[np.ndarray]:
        return [np.asarray(leaf) for leaf in jax.tree.leaves((self._shared, self._states, self._blocks_done))]

    def _schedule(self, learning_rates: np.ndarray) -> PyTree:
        """What varies by transition within a block, given how much each transition may adapt."""
        return None

    def _placed_at(self, positions: np.ndarray) -> PyTree:
        """The chains' states at other positions, with their present tuning. Chains that can diverge need it."""
        raise NotImplementedError

    def _advance(
        self, count: int, tick: Tick, thin: int = 1, learning_rates: np.ndarray | None = None
    ) -> tuple[PyTree, Statistics]:
        steps = count * thin
        made = 0
        is_cut = False
        traces = []
        while made < steps and not is_cut:
            rates = None if learning_rates is None else learning_rates[made : made + BLOCK]
            is_kept = np.arange(made + 1, min(made + BLOCK, steps) + 1) % thin == 0
            block = self._next_block(rates, is_kept)
            self._states = block.states
            self._blocks_done += 1
            if failed(block.statistics).any():
                self._trouble.append(block.trouble)
            length = _length(block.statistics)
            made += length
            is_cut = made < steps and deadline().stops()
            # Where a cut falls between two draws, it makes one of its own.
            positions = block.positions if is_cut and made % thin else _columns(block.positions, slice(-1))
            traces.append((positions, block.statistics))
            tick(length)
        positions, every = _joined(traces)
        firsts = np.arange(0, made, thin)
        statistics = _columns(every, np.minimum(firsts + thin, made) - 1)
        if "diverging" in every:  # Thinning must not hide one.
            statistics["diverging"] = np.logical_or.reduceat(every["diverging"], firsts, axis=1)
        return positions, statistics

    def _next_block(self, learning_rates: np.ndarray | None, is_kept: np.ndarray) -> _Block:
        """A transition for each of `is_kept`, as far as the time allows."""
        journal = self._run.journal
        if journal and (arrays := journal.replay()) is not None:
            function, arguments = self.next_call(learning_rates)
            states, (positions, statistics) = function.eval_shape(
                *(arguments if self._run.devices else _of_chain(arguments, 0))
            )
            layout = jax.tree.structure(_Block(states, positions, _kept(statistics, learning_rates), positions))
            replayed: _Block = jax.tree.unflatten(layout, arrays)
            return replayed
        parts = [self._transitions(learning_rates, span) for span in deadline().spans(len(is_kept))]
        positions, statistics = _joined(parts)
        made = _length(statistics)
        kept = _columns(positions, np.append(np.flatnonzero(is_kept[:made]), made - 1))
        has_failed = failed(statistics)
        block = _Block(self._states, kept, statistics, jax.tree.map(lambda leaf: leaf[has_failed], positions))
        if made < len(is_kept):
            self.leave_journal()
        elif journal:
            journal.record(jax.tree.leaves(block))
        return block

    def _transitions(self, learning_rates: np.ndarray | None, span: tuple[int, int]) -> tuple[PyTree, Statistics]:
        """Move the chains through part of a block."""
        function, arguments = self.next_call(learning_rates, span)
        if self._run.devices:
            self._states, trace = jax.device_get(function(*arguments))
        else:
            results = in_threads(lambda index: one_chain(*_of_chain(arguments, index)), range(self._run.chains))
            self._states, trace = stacked(results)
        positions, statistics = _columns(trace, slice(*span))
        return positions, _kept(statistics, learning_rates)
