"""NUTS or ChEES, started at the mode, with a dense metric that all chains learn together.

Warm-up and sampling share one compiled function. The data, the metric and the step size are its arguments,
so a second fit with the same shapes compiles nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import hmc

from inference.chains import BLOCK, Chains, Run, Statistics, Tick, quietly, stacked
from inference.density import LogDensity, compiled_density, value_and_gradient
from inference.hops import Hops
from inference.mode import Mode, ValueAndGradient, best_mode
from inference.trajectories import Pace, Tuning, chees, no_u_turn

MANY_CHAINS = 64
"""From this many vectorised chains on, ChEES takes the place of NUTS."""
_WINDOWS = (0.15, 0.25, 0.4, 0.2)
"""Shares of the warm-up. The metric is updated after each but the last."""
_TARGETS = (0.95, 0.99)
_GOLDEN = (5**0.5 - 1) / 2


class _Scale(NamedTuple):
    """A square root of the metric: dense for the parameters, and diagonal for any latent values after them."""

    dense: Any
    diagonal: Any

    def times(self, z: Any, transposed: bool = False) -> Any:
        size, matrix = len(self.dense), self.dense.T if transposed else self.dense
        head = (matrix * z[:size]).sum(-1)
        return z.__array_namespace__().concat([head, self.diagonal * z[size:]]) if len(self.diagonal) else head

    def solve(self, offset: np.ndarray) -> np.ndarray:
        size = len(self.dense)
        return np.r_[np.linalg.solve(self.dense, offset[:size]), offset[size:] / self.diagonal]


class _Shared(NamedTuple):
    """The chains move in the coordinates z of centre + scale z, where the metric is the identity."""

    data: Any
    centre: Any
    scale: _Scale
    target: Any
    hops: Hops | None


@dataclass(frozen=True)
class _Block:
    density: LogDensity
    transition: Callable[..., Any]

    def __call__(self, shared: _Shared, paces: Pace, key: jax.Array, chain: tuple[Any, Tuning]) -> tuple[Any, Any]:
        data, centre, scale, target, hops = shared
        # A latent path that starts far from the data would otherwise take a thousand tiny steps per transition.
        depth = 7 if len(scale.diagonal) else 10

        def locate(z: jax.Array) -> jax.Array:
            return centre + scale.times(z)

        @jax.custom_jvp
        def whitened(z: jax.Array) -> jax.Array:
            return self.density(locate(z), data)

        @whitened.defjvp
        def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
            # Reuses the gradient that was traced for the mode search.
            value, gradient = value_and_gradient(self.density, locate(primals[0]), data)
            return value, (scale.times(gradient, transposed=True) * tangents[0]).sum()

        def hop(key: jax.Array, state: Any, allowed: jax.Array, hops: Hops) -> Any:
            position, log_jacobian = hops.propose(jax.random.fold_in(key, 1), locate(state.position))
            z = jnp.linalg.solve(scale.dense, position - centre)
            proposal = hmc.HMCState(z, *jax.value_and_grad(whitened)(z))
            threshold = jnp.log(jax.random.uniform(jax.random.fold_in(key, 2)))
            accept = allowed & (threshold < proposal.logdensity - state.logdensity + log_jacobian)
            return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposal, state)

        def step(chain: tuple[Any, Tuning], inputs: tuple[jax.Array, Pace]) -> tuple[Any, Any]:
            (state, tuning), (key, pace) = chain, inputs
            if hops is not None:
                # Not in warm-up, or the metric would learn the distance between the modes instead of their shape.
                hop_key, key = jax.random.split(key)
                state = hop(hop_key, state, pace.gain == 0, hops)
            state, tuning, statistics = self.transition(key, state, whitened, tuning, pace, target, depth)
            return (state, tuning), (locate(state.position), statistics)

        return jax.lax.scan(step, chain, (jax.random.split(key, BLOCK), paces))


class Hamiltonian(Chains):
    """Chains on `density(position, data)`, scattered around the best mode reached from `starts`.

    For a model with latent paths, whose joint mode is useless, `starts` is instead a `Mode` of the parameters alone.
    `latent` further coordinates follow those, and should be roughly standard normal.

    With `other_modes`, the chains start in different modes and hop between them. `on_devices` is the same density in
    a form that suits an accelerator.
    """

    def __init__(
        self,
        density: LogDensity,
        data: Any,
        starts: Sequence[np.ndarray] | Mode,
        run: Run,
        *,
        target: float = 0.85,
        latent: int = 0,
        other_modes: Sequence[Mode] = (),
        on_devices: LogDensity | None = None,
    ) -> None:
        self._density, evaluate = density, compiled_density(density, data)
        modes = [starts if isinstance(starts, Mode) else best_mode(evaluate, starts), *other_modes]
        hops, random = Hops.between(modes) if other_modes else None, np.random.default_rng(run.seed)
        centre, scale = np.pad(modes[0].position, (0, latent)), _Scale(modes[0].scale, np.ones(latent))
        self._shared = _Shared(data, centre, scale, target, hops)
        positions = [_scatter(evaluate, modes[index % len(modes)], latent, random) for index in range(run.chains)]
        self.name, transition = ("ChEES", chees) if run.devices and run.chains >= MANY_CHAINS else ("NUTS", no_u_turn)
        block = _Block(on_devices if run.devices and on_devices else density, transition)
        tuning = Tuning(np.log(0.05 if latent else 0.3), np.log(2.0))
        super().__init__(block, self._shared, self._chains_at(positions, tuning), run)

    def warm_up(self, steps: int, tick: Tick = quietly) -> None:
        for index, share in enumerate(_WINDOWS):
            length = BLOCK * max(1, round(share * steps / BLOCK))
            positions, statistics = self._advance(length, tick, gains=1.5 * (np.arange(length) + 3.0) ** -0.6)
            if index < len(_WINDOWS) - 1:
                self._learn_metric(positions[:, length // 2 if index == 0 else 0 :])
            log_step = np.log(statistics["step_size"][:, length // 2 :]).mean()
            tuning = Tuning(log_step, self._states[1].log_length.mean())
            self._states = stacked(self._chains_at(positions[:, -1], tuning))

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[Any, Statistics]:
        (positions, statistics), hops = super().draw(count, tick, thin), self._shared.hops
        return positions, statistics | ({"mode": hops.nearest(positions) + 1} if hops else {})

    def tighten(self) -> bool:
        higher = [target for target in _TARGETS if target > self._shared.target]
        if higher:
            state, tuning = self._states
            self._shared = self._shared._replace(target=np.asarray(higher[0]))
            self._states = state, tuning._replace(log_step=tuning.log_step - np.log(2))
        return bool(higher)

    def _schedule(self, gains: np.ndarray) -> Pace:
        return Pace(gains, (BLOCK * self._blocks_done + np.arange(1, BLOCK + 1)) * _GOLDEN % 1)

    def _chains_at(self, positions: Any, tuning: Tuning) -> list[Any]:
        data, centre, scale = self._shared[:3]
        found = zip(positions, map(compiled_density(self._density, data), positions), strict=True)
        return [
            (hmc.HMCState(scale.solve(position - centre), value, scale.times(gradient, transposed=True)), tuning)
            for position, (value, gradient) in found
        ]

    def _learn_metric(self, positions: np.ndarray) -> None:
        """Blend the draws' covariance with the present metric, which counts as a few draws per dimension."""
        dense, diagonal = self._shared.scale
        size = len(dense)
        centred = (positions - positions.mean(axis=1, keepdims=True)).reshape(-1, positions.shape[-1])
        whitened = np.linalg.solve(dense, centred[:, :size].T)
        covariance = (whitened @ whitened.T + 3 * size * np.eye(size)) / (len(centred) + 3 * size)
        variance = ((centred[:, size:] ** 2).sum(axis=0) + 50 * diagonal**2) / (len(centred) + 50)
        self._shared = self._shared._replace(scale=_Scale(dense @ np.linalg.cholesky(covariance), np.sqrt(variance)))


def _scatter(evaluate: ValueAndGradient, mode: Mode, latent: int, random: np.random.Generator) -> np.ndarray:
    """A start twice as dispersed as the posterior, so that R-hat has something to detect."""
    size = mode.position.size
    centre = np.r_[mode.position, random.standard_normal(latent)]
    offset = np.pad(2 * mode.scale @ random.standard_normal(size), (0, latent))
    floor = evaluate(centre)[0] - 10 * size
    if not np.isfinite(floor):
        raise ArithmeticError("The log density is not finite at the starting point.")
    while not evaluate(centre + offset)[0] > floor:
        offset /= 2
    return centre + offset
