"""Hamiltonian chains that start at the mode, with a dense metric that all of them learn together.

Warm-up and sampling share one compiled function. The data, the metric and the step size are its arguments, so a second
fit with the same shapes compiles nothing. That is why BlackJAX's adaptation is not used; docs/speed.md compares them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.hmc import HMCState

from inference.arrays import Array, PyTree, Scalar
from inference.deadline import deadline
from inference.density import LogDensity, compiled_density
from inference.mcmc.chains import BLOCK, Chains, Run, Statistics, Tick, quietly, stacked, whole_blocks
from inference.mcmc.mode_jumps import ModeJumps
from inference.mcmc.trajectories import (
    AdaptationSchedule,
    Aim,
    Integration,
    Transition,
    chees,
    microcanonical,
    no_u_turn,
    split_turn,
)
from inference.mcmc.whitening import Scale, Start, whitened
from inference.mode import Mode, ValueAndGradient

MANY_CHAINS = 64
"""From this many vectorised chains on, ChEES takes the place of NUTS."""
_CAUTIOUS_TARGETS = (0.95, 0.99, 0.998)
"""The acceptance rates to try in turn after a divergence."""
_TRANSITIONS: dict[str, Transition] = {"NUTS": no_u_turn, "HMC": split_turn, "ChEES": chees, "MCLMC": microcanonical}
_WINDOWS = (0.15, 0.25, 0.4, 0.2)
"""Shares of the warm-up. The metric is updated after each but the last."""
_GOLDEN = (5**0.5 - 1) / 2

_Chain = tuple[HMCState, Integration]


class Shared(NamedTuple):
    """The chains move in the coordinates z of centre + scale z, where the metric is the identity."""

    data: PyTree
    centre: Array
    scale: Scale
    target_acceptance: Scalar
    jumps: ModeJumps | None = None


@dataclass(frozen=True)
class HamiltonianStep:
    """A jump between any modes, and then a trajectory."""

    density: LogDensity
    transition: Transition
    max_tree_depth: int

    def __call__(self, shared: Shared, schedule: AdaptationSchedule, key: jax.Array, chain: _Chain) -> PyTree:
        density = whitened(self.density, shared.data, shared.centre, shared.scale)
        aim = Aim(shared.target_acceptance, self.max_tree_depth)

        def position_of(state: HMCState) -> jax.Array:
            return jnp.add(shared.centre, shared.scale.times(state.position))

        def jump(key: jax.Array, state: HMCState, allowed: Array, jumps: ModeJumps) -> HMCState:
            position, log_jacobian = jumps.propose(jax.random.fold_in(key, 1), position_of(state))
            z = jnp.linalg.solve(shared.scale.dense, position - shared.centre)
            proposal = HMCState(z, *jax.value_and_grad(density)(z))
            threshold = jnp.log(jax.random.uniform(jax.random.fold_in(key, 2)))
            accept = allowed & (threshold < proposal.logdensity - state.logdensity + log_jacobian)
            return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposal, state)

        state, integration = chain
        if shared.jumps is not None:
            # Not in warm-up, or the metric would learn the distance between the modes instead of their shape.
            jump_key, key = jax.random.split(key)
            state = jump(jump_key, state, schedule.learning_rate == 0, shared.jumps)
        state, integration, statistics = self.transition(key, state, density, integration, schedule, aim)
        return (state, integration), (position_of(state), statistics)


class GradientChains(Chains):
    """Chains that follow the gradient of `_density` in the coordinates of `Shared`, and tune their step size."""

    _density: LogDensity

    @property
    def data(self) -> PyTree:
        """The density's second argument, with what `restore` has put back."""
        return self._shared.data

    def evaluator(self) -> ValueAndGradient:
        """From a position on the host to the log density and its gradient."""
        return compiled_density(self._density, self.data)

    def tighten(self) -> bool:
        higher = [target for target in _CAUTIOUS_TARGETS if target > self._shared.target_acceptance]
        if higher:
            self._shared = self._shared._replace(target_acceptance=np.asarray(higher[0]))
        return bool(higher)

    def _schedule(self, learning_rates: np.ndarray) -> AdaptationSchedule:
        transitions = BLOCK * self._blocks_done + np.arange(1, BLOCK + 1)
        return AdaptationSchedule(learning_rates, transitions * _GOLDEN % 1)

    def _window(self, length: int, tick: Tick) -> tuple[np.ndarray, Statistics, float]:
        """Tune for so many transitions. Returns their positions and statistics, and the log step size."""
        positions, statistics = self._advance(length, tick, learning_rates=1.5 * (np.arange(length) + 3.0) ** -0.6)
        return positions, statistics, np.log(statistics["step_size"][:, positions.shape[1] // 2 :]).mean()

    def _require_density(self, places: np.ndarray, stored: np.ndarray) -> None:
        """For `restore`: what the chains noted at these z must be what the present density gives there."""
        _, centre, scale = self._shared[:3]
        evaluate = self.evaluator()
        if not np.allclose([evaluate(centre + scale.times(z))[0] for z in places], stored, rtol=1e-7, atol=1e-5):
            raise LookupError("The density is no longer the same where they stood, so the program or its data differ.")


class Hamiltonian(GradientChains):
    """Chains on `density(position, data)`. With several modes, they start in different ones and jump between them.

    Args:
        density: the log density.
        data: its second argument.
        start: the modes, around which the chains are scattered.
        run: the number of chains, their seed and their devices.
        name: "NUTS", "ChEES" or "MCLMC". By default NUTS, or ChEES for many vectorised chains.
        target_acceptance: what the step size is tuned for.
        on_devices: the same density in a form that suits an accelerator.
    """

    name = ""

    def __init__(
        self,
        density: LogDensity,
        data: PyTree,
        start: Start,
        run: Run,
        *,
        name: str | None = None,
        target_acceptance: float = 0.85,
        on_devices: LogDensity | None = None,
    ) -> None:
        self.name = name or self.name or ("ChEES" if run.devices and run.chains >= MANY_CHAINS else "NUTS")
        self._density = density
        jumps = ModeJumps.between(start.modes) if len(start.modes) > 1 else None
        shared = Shared(data, start.centre, start.scale, target_acceptance, jumps)
        moved_on = on_devices if run.devices and on_devices else density
        step = HamiltonianStep(moved_on, _TRANSITIONS[self.name], start.max_tree_depth)
        integration = self._first_integration(start)
        unplaced = HMCState(start.centre, np.zeros(()), start.centre), integration
        super().__init__(step, shared, [unplaced] * run.chains, run)
        if start.is_found:
            self._states = stacked(self._first_chains(start, run, integration))

    def warm_up(self, steps: int, tick: Tick = quietly) -> None:
        for index, share in enumerate(_WINDOWS):
            positions, _, log_step_size = self._window(whole_blocks(share * steps), tick)
            if index < len(_WINDOWS) - 1:
                self._learn_metric(positions[:, positions.shape[1] // 2 if index == 0 else 0 :])
            integration = Integration(log_step_size, self._states[1].log_trajectory_length.mean())
            self._states = stacked(self._chains_at(positions[:, -1], integration))

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[np.ndarray, Statistics]:
        positions, statistics = super().draw(count, tick, thin)
        if self._shared.jumps is not None:
            statistics["mode"] = self._shared.jumps.nearest(positions) + 1
        return positions, statistics

    def follow(self, positions: np.ndarray) -> None:
        self._states = self._placed_at(positions[:, -1])

    def tighten(self) -> bool:
        if not super().tighten():
            return False
        state, integration = self._states
        self._states = state, integration._replace(log_step_size=integration.log_step_size - np.log(2))
        return True

    def restore(self, arrays: list[np.ndarray]) -> None:
        # The stored chains keep their own modes, whatever a later search finds. Without any, a scalar stands there.
        shared = arrays[: -len(jax.tree.leaves(self._states)) - 1]
        has_jumps = len(shared) > len(ModeJumps._fields) and shared[-1].ndim > 0
        jumps = ModeJumps(*shared[-len(ModeJumps._fields) :]) if has_jumps else None
        self._shared = self._shared._replace(jumps=jumps)
        super().restore(arrays)
        self._require_density(self._states[0].position, self._states[0].logdensity)

    def _placed_at(self, positions: np.ndarray) -> PyTree:
        integration = jax.tree.map(lambda leaf: leaf[0], self._states[1])  # The warm-up gave all chains the same.
        return stacked(self._chains_at(positions, integration))

    def _first_integration(self, start: Start) -> Integration:
        return Integration(np.log(0.05 if len(start.latent_sd) else 0.3), np.log(2.0))

    def _first_chains(self, start: Start, run: Run, integration: Integration) -> list[_Chain]:
        if deadline().missed:  # Without the curvature, scattering would take dozens of gradients.
            return self._chains_at([start.centre], integration) * run.chains
        evaluate = self.evaluator()
        random = np.random.default_rng(run.seed)
        modes = [start.modes[chain % len(start.modes)] for chain in range(run.chains)]
        return self._chains_at([_scatter(evaluate, mode, start, random) for mode in modes], integration)

    def _chains_at(self, positions: PyTree, integration: Integration) -> list[_Chain]:
        _, centre, scale = self._shared[:3]
        evaluate = self.evaluator()
        chains = []
        for position in positions:
            value, gradient = evaluate(position)
            state = HMCState(scale.solve(position - centre), value, scale.times(gradient, transposed=True))
            chains.append((state, integration))
        return chains

    def _learn_metric(self, positions: np.ndarray) -> None:
        """Blend the draws' covariance with the present metric, which counts as a few draws per dimension."""
        dense, diagonal = self._shared.scale
        size = len(dense)
        centred = (positions - positions.mean(axis=1, keepdims=True)).reshape(-1, positions.shape[-1])
        standard = np.linalg.solve(dense, centred[:, :size].T)
        covariance = (standard @ standard.T + 3 * size * np.eye(size)) / (len(centred) + 3 * size)
        variance = ((centred[:, size:] ** 2).sum(axis=0) + 50 * diagonal**2) / (len(centred) + 50)
        self._shared = self._shared._replace(scale=Scale(dense @ np.linalg.cholesky(covariance), np.sqrt(variance)))


def _scatter(evaluate: ValueAndGradient, mode: Mode, start: Start, random: np.random.Generator) -> np.ndarray:
    """A start twice as dispersed as the posterior, so that R-hat has something to detect."""
    size = mode.position.size
    latent = start.latent_mean + start.latent_sd * random.standard_normal(len(start.latent_sd))
    centre = np.r_[mode.position, latent]
    offset = np.pad(2 * mode.scale @ random.standard_normal(size), (0, len(latent)))
    floor = evaluate(centre)[0] - 10 * max(size, 1)
    if not np.isfinite(floor):
        raise ArithmeticError("The log density is not finite at the starting point.")
    while not evaluate(centre + offset)[0] > floor:
        offset /= 2
    return centre + offset
