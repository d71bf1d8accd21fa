"""Hamiltonian chains for a nearly normal posterior. A Gaussian's orbits are exact, and only the rest takes steps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from blackjax.mcmc.hmc import HMCState

from inference.mcmc.chains import BLOCK, GRADIENT, Statistics, Tick, failed, one_chain, quietly, stacked
from inference.mcmc.hamiltonian import Hamiltonian, HamiltonianStep
from inference.mcmc.trajectories import AdaptationSchedule, Integration, no_u_turn
from inference.mcmc.whitening import Scale, Start, matched
from inference.mode import ValueAndGradient, scale_across

_WINDOWS = (0.2, 0.25, 0.3, 0.25)
"""Shares of the warm-up. The Gaussian is fitted again after each but the last."""
_SHORTEST_WINDOW = 8
_MOST_GROWTH = 2.0
_MOST_STALLS = 0.02
"""As a share of the draws. With more, a divergence soon follows, and NUTS would take several times as long."""
_PROBE_LENGTH = 3
_LOG_QUARTER_TURN = np.log(np.pi / 2)


class SplitHamiltonian(Hamiltonian):
    """Split HMC (Shahbaba, Lan, Johnson and Neal, 2014) for a quarter turn, with NUTS to fall back on.

    On threads, its block is the only program with the gradient: a trajectory of no length evaluates the density.
    """

    name = "HMC"
    usual_warmup = 60

    def warm_up(self, steps: int, tick: Tick = quietly) -> None:
        if self.name != "HMC":
            return super().warm_up(steps, tick)
        self._widen()
        draws = []
        gradients = []
        for index, share in enumerate(_WINDOWS):
            length = max(round(share * steps), _SHORTEST_WINDOW)
            positions, statistics = self._advance(length, tick, learning_rates=np.ones(length))
            integration = Integration(self._log_step_size(statistics), _LOG_QUARTER_TURN)
            if index < len(_WINDOWS) - 1:
                first = positions.shape[1] // 2 if index == 0 else 0  # The starts are scattered widely.
                draws.append(np.concatenate(positions[:, first:]))
                gradients.append(
                    self._shared.scale.solve(np.concatenate(statistics[GRADIENT][:, first:]), transposed=True)
                )
                centre, scale = matched(self._shared.scale, np.vstack(draws), np.vstack(gradients))
                self._shared = self._shared._replace(centre=centre, scale=scale)
            self._states = stacked(self._chains_at(positions[:, -1], integration))
        return None

    def shorten_steps(self, statistics: Mapping[Any, Any]) -> bool:
        is_stalling = self.name == "HMC" and failed(dict(statistics)).mean() > _MOST_STALLS
        return bool(is_stalling) and self.tighten()

    def turn_to_nuts(self) -> bool:
        if self.name != "HMC":
            return False
        self.name = "NUTS"
        assert isinstance(self._step, HamiltonianStep)
        self._step = replace(self._step, transition=no_u_turn)
        return True

    def go_on_as(self, statistics: Mapping[Any, Any]) -> None:
        if "tree_depth" in statistics:
            self.turn_to_nuts()

    def evaluator(self) -> ValueAndGradient:
        if self.name != "HMC" or self._run.devices:
            return super().evaluator()
        step = self._step
        centre, (dense, diagonal) = self._shared.centre, self._shared.scale
        unscaled = Scale(np.eye(len(dense)), np.ones_like(diagonal))
        shared = self._shared._replace(centre=np.zeros_like(centre), scale=unscaled)
        # A learning rate that is not zero rules out jumps between modes.
        schedule = AdaptationSchedule(np.ones(BLOCK), np.zeros(BLOCK))
        no_length = Integration(np.zeros(()), np.full((), -np.inf))

        def evaluate(position: np.ndarray) -> tuple[float, np.ndarray]:
            """From a state of no density, any proposal is accepted whose density and gradient are finite."""
            impossible = HMCState(position, np.full((), -np.inf), np.zeros_like(position))
            (state, _), _ = one_chain(
                step, shared, schedule, np.arange(2), np.zeros(2, np.uint32), (impossible, no_length)
            )
            return float(state.logdensity), state.logdensity_grad

        return evaluate

    def _widen(self) -> None:
        """Draws cannot correct a scale so narrow that the chains hardly move along it."""
        _, centre, scale = self._shared[:3]
        if len(scale.diagonal):
            return
        positions = np.array([centre + scale.times(z) for z in self._states[0].position])
        self._shared = self._shared._replace(
            scale=scale._replace(dense=scale_across(self.evaluator(), centre, scale.dense))
        )
        self._states = self._placed_at(positions)

    def _log_step_size(self, statistics: Statistics) -> float:
        """Rejections grow as the step's square. A window is too short for each chain to find its own step.

        At the widest, half of the turns take two steps, which frees a chain that one step cannot move.
        """
        rejected = 1 - np.nan_to_num(statistics["acceptance_rate"]).mean()
        growth = np.sqrt((1 - self._shared.target_acceptance) / max(rejected, 1e-9))
        return float(min(np.log(statistics["step_size"].mean() * min(growth, _MOST_GROWTH)), _LOG_QUARTER_TURN))

    def _first_integration(self, start: Start) -> Integration:
        return Integration(np.log(0.5), _LOG_QUARTER_TURN)

    @property
    def _probe_length(self) -> int:
        """One accepted turn forgets the start, so later ones would be ordinary draws."""
        return _PROBE_LENGTH if self.name == "HMC" else BLOCK
