"""BlackJAX's NUTS, started at the mode, with a dense metric that all chains learn together.

Warm-up and sampling share one compiled function. The data, the metric and the step size are its arguments,
so a second fit with the same shapes compiles nothing.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import hmc, nuts

from inference.chains import BLOCK, Tick, across_chains, key_data, stack_blocks, wrap_key
from inference.hops import Hops
from inference.mode import Mode, best_mode

LogDensity = Callable[[jax.Array, Any], jax.Array]
"""A hashable function of a flat position and the data."""

_WINDOWS = (0.15, 0.25, 0.4, 0.2)
"""Shares of the warm-up. The metric is updated after each but the last."""
_TARGETS = (0.95, 0.99)


class _Scale(NamedTuple):
    """A square root of the metric: dense for the parameters, and diagonal for any latent values after them."""

    dense: Any
    diagonal: Any

    def times(self, z: Any, transposed: bool = False) -> Any:
        size, matrix = len(self.dense), self.dense.T if transposed else self.dense
        head = (matrix * z[:size]).sum(-1)
        return z.__array_namespace__().concat([head, self.diagonal * z[size:]]) if len(self.diagonal) else head


class _Chain(NamedTuple):
    position: Any
    log_density: Any
    gradient: Any
    log_step: Any


@partial(jax.jit, static_argnums=0)
def _value_and_gradient(density: LogDensity, position: jax.Array, data: Any) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(density)(position, data)


def compiled_density(density: LogDensity, data: Any) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """The value and gradient of `density` as a function on NumPy arrays."""
    data = jax.device_put(data)

    def evaluate(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _value_and_gradient(density, position, data)
        return float(value), np.asarray(gradient)

    return evaluate


@partial(jax.jit, static_argnums=0)
def _advance(
    density: LogDensity,
    data: Any,
    key: jax.Array,
    chain: _Chain,
    scale: _Scale,
    gains: jax.Array,
    target: float,
    hops: Hops | None,
) -> tuple[_Chain, tuple[jax.Array, dict[str, jax.Array]]]:
    """One block of transitions in the coordinates z of position + scale z, where the metric is the identity."""

    # A latent path that starts far from the data would otherwise take a thousand tiny steps per transition.
    depth = 7 if len(scale.diagonal) else 10

    def locate(z: jax.Array) -> jax.Array:
        return chain.position + scale.times(z)

    @jax.custom_jvp
    def whitened(z: jax.Array) -> jax.Array:
        return density(locate(z), data)

    @whitened.defjvp
    def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        # Reuses the gradient that was traced for the mode search.
        value, gradient = _value_and_gradient(density, locate(primals[0]), data)
        return value, (scale.times(gradient, transposed=True) * tangents[0]).sum()

    def hop(key: jax.Array, state: Any, allowed: jax.Array, hops: Hops) -> Any:
        position, log_jacobian = hops.propose(jax.random.fold_in(key, 1), locate(state.position))
        z = jnp.linalg.solve(scale.dense, position - chain.position)
        proposal = hmc.HMCState(z, *jax.value_and_grad(whitened)(z))
        threshold = jnp.log(jax.random.uniform(jax.random.fold_in(key, 2)))
        accept = allowed & (threshold < proposal.logdensity - state.logdensity + log_jacobian)
        return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposal, state)

    def transition(carry: tuple[Any, jax.Array], inputs: tuple[jax.Array, jax.Array]) -> tuple[Any, Any]:
        state, log_step = carry
        key, gain = inputs
        if hops is not None:
            # Not in warm-up, or the metric would learn the distance between the modes instead of their shape.
            hop_key, key = jax.random.split(key)
            state = hop(hop_key, state, gain == 0, hops)
        state, info = nuts.build_kernel()(key, state, whitened, jnp.exp(log_step), jnp.ones(len(chain.position)), depth)
        statistics = {
            "lp": state.logdensity,
            "acceptance_rate": info.acceptance_rate,
            "diverging": info.is_divergent,
            "energy": info.energy,
            "n_steps": info.num_integration_steps,
            "step_size": jnp.exp(log_step),
            "tree_depth": info.num_trajectory_expansions,
        }
        # Robbins-Monro, which unlike dual averaging settles on a step whose acceptance is the target.
        log_step += gain * (jnp.nan_to_num(info.acceptance_rate) - target)
        return (state, log_step), (locate(state.position), statistics)

    start = hmc.HMCState(jnp.zeros(len(chain.position)), chain.log_density, chain.gradient)
    (state, log_step), trace = jax.lax.scan(
        transition, (start, chain.log_step), (jax.random.split(wrap_key(key), BLOCK), gains)
    )
    return _Chain(locate(state.position), state.logdensity, state.logdensity_grad, log_step), trace


class Nuts:
    """Chains of NUTS on `density(position, data)`, scattered around the best mode reached from `starts`.

    For a model with latent paths, whose joint mode is useless, `starts` is instead a `Mode` of the parameters alone.
    `latent` further coordinates follow those, and should be roughly standard normal.

    With `other_modes`, the chains start in different modes and hop between them.
    """

    def __init__(
        self,
        density: LogDensity,
        data: Any,
        starts: Sequence[np.ndarray] | Mode,
        *,
        chains: int,
        seed: int,
        target: float = 0.85,
        latent: int = 0,
        other_modes: Sequence[Mode] = (),
    ) -> None:
        self._density, self._data = density, jax.device_put(data)
        self._evaluate = compiled_density(density, self._data)
        self._seed, self._target, self._blocks_done = seed, target, 0
        mode = starts if isinstance(starts, Mode) else best_mode(self._evaluate, starts)
        self._scale = _Scale(mode.scale, np.ones(latent))
        random = np.random.default_rng(seed)
        step = np.log(0.05 if latent else 0.3)
        modes = [mode, *other_modes]
        self._hops = Hops.between(modes) if other_modes else None
        self._chains = [
            self._chain_at(self._scatter(modes[index % len(modes)], random), step) for index in range(chains)
        ]

    def warm_up(self, steps: int, tick: Tick) -> None:
        for index, share in enumerate(_WINDOWS):
            length = BLOCK * max(1, round(share * steps / BLOCK))
            positions, statistics = self._run(1.5 * (np.arange(length) + 3.0) ** -0.6, tick)
            if index < len(_WINDOWS) - 1:
                self._learn_metric(positions[:, length // 2 if index == 0 else 0 :])
            log_step = np.log(statistics["step_size"][:, length // 2 :]).mean()
            self._chains = [self._chain_at(chain.position, log_step) for chain in self._chains]

    def draw(self, steps: int, tick: Tick) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        positions, statistics = self._run(np.zeros(steps), tick)
        return positions, statistics | ({"mode": self._hops.nearest(positions) + 1} if self._hops else {})

    def tighten(self) -> bool:
        higher = [target for target in _TARGETS if target > self._target]
        if higher:
            self._target = higher[0]
            self._chains = [chain._replace(log_step=chain.log_step - np.log(2)) for chain in self._chains]
        return bool(higher)

    def _run(self, gains: np.ndarray, tick: Tick) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        padded = np.pad(gains, (0, -len(gains) % BLOCK)).reshape(-1, BLOCK)
        blocks = []
        for block_gains in padded:
            results = across_chains(partial(self._advance_chain, block_gains), len(self._chains))
            self._chains = [chain for chain, _ in results]
            self._blocks_done += 1
            blocks.append([trace for _, trace in results])
            tick(BLOCK)
        return stack_blocks(blocks, len(gains))

    def _advance_chain(self, gains: np.ndarray, index: int) -> Any:
        key = key_data(self._seed, index, self._blocks_done)
        return _advance(
            self._density, self._data, key, self._chains[index], self._scale, gains, self._target, self._hops
        )

    def _chain_at(self, position: np.ndarray, log_step: float) -> _Chain:
        value, gradient = self._evaluate(position)
        return _Chain(position, np.float64(value), self._scale.times(gradient, transposed=True), np.float64(log_step))

    def _scatter(self, mode: Mode, random: np.random.Generator) -> np.ndarray:
        """A start twice as dispersed as the posterior, so that R-hat has something to detect."""
        size = mode.position.size
        centre = np.r_[mode.position, random.standard_normal(len(self._scale.diagonal))]
        offset = np.pad(2 * mode.scale @ random.standard_normal(size), (0, len(self._scale.diagonal)))
        floor = self._evaluate(centre)[0] - 10 * size
        if not np.isfinite(floor):
            raise ArithmeticError("The log density is not finite at the starting point.")
        while not self._evaluate(centre + offset)[0] > floor:
            offset /= 2
        return centre + offset

    def _learn_metric(self, positions: np.ndarray) -> None:
        """Blend the draws' covariance with the present metric, which counts as a few draws per dimension."""
        size = len(self._scale.dense)
        centred = (positions - positions.mean(axis=1, keepdims=True)).reshape(-1, positions.shape[-1])
        whitened = np.linalg.solve(self._scale.dense, centred[:, :size].T)
        covariance = (whitened @ whitened.T + 3 * size * np.eye(size)) / (len(centred) + 3 * size)
        variance = ((centred[:, size:] ** 2).sum(axis=0) + 50 * self._scale.diagonal**2) / (len(centred) + 50)
        self._scale = _Scale(self._scale.dense @ np.linalg.cholesky(covariance), np.sqrt(variance))
