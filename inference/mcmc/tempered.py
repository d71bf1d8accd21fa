"""BlackJAX's adaptive tempered SMC (Del Moral, Doucet and Jasra, 2006), with one population for each chain.

Tempering leads from wide Student t distributions at the modes to the posterior, which takes a few stages where the
prior would take dozens. Each draw is the next particle after one more NUTS move. Copies of a particle stay side by
side, so the usual ESS sees them, and R-hat compares populations that never met.
"""

from dataclasses import dataclass
from typing import NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import hmc
from blackjax.smc import resampling, tempered
from jaxtyping import Float

from inference.arrays import Array, PyTree, Scalar
from inference.compiled import compiled
from inference.deadline import deadline
from inference.density import LogDensity
from inference.keys import key_data, wrap_key
from inference.mcmc.chains import BLOCK, Run, Tick, quietly, stacked, whole_blocks
from inference.mcmc.hamiltonian import GradientChains, HamiltonianStep, Shared
from inference.mcmc.trajectories import AdaptationSchedule, Integration, no_u_turn
from inference.mcmc.whitening import Start, whitened
from inference.threads import in_threads

_DEGREES_OF_FREEDOM = 8
_TARGET_ESS = 0.6
_MOVES = 4
"""HMC transitions of each particle at each temperature."""
_MOST_STAGES = 300
_IMPOSSIBLE = -1e30
"""Stands for a log density that is not finite, which BlackJAX's search for the next temperature cannot take."""


class _Reference(NamedTuple):
    """An equal mixture of multivariate t distributions for the parameters, and standard normal latent values."""

    centres: Float[Array, "mode parameter"]
    roots: Float[Array, "mode parameter parameter"]
    inverse_roots: Float[Array, "mode parameter parameter"]
    log_volumes: Float[Array, " mode"]

    @classmethod
    def at(cls, start: Start) -> "_Reference":
        first = start.modes[0]
        centres = np.array([np.linalg.solve(first.scale, mode.position - first.position) for mode in start.modes])
        roots = np.array([np.linalg.solve(first.scale, mode.scale) for mode in start.modes])
        return cls(centres, roots, np.linalg.inv(roots), np.linalg.slogdet(roots)[1])

    def log_density(self, z: jax.Array) -> jax.Array:
        size = self.centres.shape[1]
        standard = (self.inverse_roots * (z[:size] - self.centres)[:, None]).sum(-1)
        by_mode = -(_DEGREES_OF_FREEDOM + size) / 2 * jnp.log1p((standard**2).sum(1) / _DEGREES_OF_FREEDOM)
        return jax.nn.logsumexp(by_mode - self.log_volumes) - (z[size:] ** 2).sum() / 2

    def sample(self, random: np.random.Generator, count: int, dimension: int) -> np.ndarray:
        size = self.centres.shape[1]
        z = random.standard_normal((count, dimension))
        mode = random.integers(len(self.centres), size=count)
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        z[:, :size] = self.centres[mode] + stretch * (self.roots[mode] * z[:, None, :size]).sum(-1)
        return z


class _Population(NamedTuple):
    particles: Float[Array, "particle dimension"]
    """The next to be drawn come first."""
    log_step_size: Scalar
    last_log_density: Scalar
    """Of the last particle, once it has been drawn."""


@compiled(static=1)
def _stage(
    density: LogDensity,
    shared: Shared,
    reference: _Reference,
    key: jax.Array,
    state: tempered.TemperedSMCState,
    step_size: float,
    steps: int,
) -> tuple[tempered.TemperedSMCState, jax.Array]:
    """Resample, move, and reweight to the next temperature. Returns the state and the moves' acceptance rate."""
    posterior = whitened(density, shared.data, shared.centre, shared.scale)

    def log_ratio(z: jax.Array) -> jax.Array:
        value = posterior(z) - reference.log_density(z)
        return jnp.where(jnp.isfinite(value), value, _IMPOSSIBLE)

    def move(key: jax.Array, particle: hmc.HMCState, density: PyTree) -> PyTree:
        return hmc.build_kernel()(key, particle, density, step_size, jnp.ones(len(particle.position)), steps)

    algorithm = blackjax.adaptive_tempered_smc(
        reference.log_density,
        log_ratio,
        move,
        hmc.init,
        {},
        resampling.systematic,
        _TARGET_ESS,
        num_mcmc_steps=_MOVES,
        batch_size=BLOCK,
    )
    state, info = algorithm.step(wrap_key(key), state)
    return state, jnp.nan_to_num(info.update_info.acceptance_rate).mean()


@dataclass(frozen=True)
class _Step:
    move: HamiltonianStep

    def __call__(self, shared: Shared, schedule: AdaptationSchedule, key: jax.Array, population: _Population) -> PyTree:
        state = hmc.init(population.particles[0], whitened(self.move.density, shared.data, shared.centre, shared.scale))
        integration = Integration(population.log_step_size, 0.0)
        (state, integration), entry = self.move(shared, schedule, key, (state, integration))
        particles = jnp.concatenate([population.particles[1:], state.position[None]])
        return _Population(particles, integration.log_step_size, state.logdensity), entry


class TemperedSMC(GradientChains):
    """Populations of `particles` for `density(position, data)`. The other arguments are those of `Hamiltonian`."""

    name = "tempered SMC"

    def __init__(
        self, density: LogDensity, data: PyTree, start: Start, run: Run, *, particles: int, target_acceptance: float
    ) -> None:
        self._density = density
        self._reference = _Reference.at(start)
        blank = np.zeros((particles + -particles % BLOCK, len(start.centre)))
        populations = [_Population(blank, np.zeros(()), np.full((), np.nan))] * run.chains
        shared = Shared(data, start.centre, start.scale, target_acceptance)
        super().__init__(_Step(HamiltonianStep(density, no_u_turn, start.max_tree_depth)), shared, populations, run)

    def warm_up(self, steps: int, tick: Tick = quietly) -> None:
        """Temper each population, then tune the NUTS moves on its first `steps` particles."""
        self._states = stacked(in_threads(self._tempered, range(self._run.chains)))
        tick(0)  # The time may have ended the tempering.
        _, _, log_step_size = self._window(whole_blocks(steps), tick)
        self._states = self._states._replace(log_step_size=np.full(self._run.chains, log_step_size))

    def restore(self, arrays: list[np.ndarray]) -> None:
        super().restore(arrays)
        if self._blocks_done:
            self._require_density(self._states.particles[:, -1], self._states.last_log_density)

    def _placed_at(self, positions: np.ndarray) -> PyTree:
        z = np.array([self._shared.scale.solve(position - self._shared.centre) for position in positions])
        return self._states._replace(particles=np.broadcast_to(z[:, None], self._states.particles.shape))

    def _tempered(self, chain: int) -> _Population:
        identity = self._run.seed, chain, self._blocks_done
        random = np.random.default_rng(identity)
        count, dimension = self._states.particles.shape[1:]
        particles = self._reference.sample(random, count, dimension)
        state = tempered.TemperedSMCState(particles, np.full(count, 1 / count), np.zeros(()))
        step_size = dimension**-0.25
        # Nothing can interrupt a stage, so one that would overrun does not begin.
        evaluate = self.evaluator()
        gradient_seconds = deadline().seconds_for(lambda: evaluate(self._shared.centre))
        stage = 0
        while float(state.tempering_param) < 1 - 1e-12:
            if stage == _MOST_STAGES:
                raise ArithmeticError(f"Tempering did not reach the posterior in {_MOST_STAGES} stages. Try NUTS.")
            steps = int(np.clip(np.ceil(1.5 / step_size), 2, 64))
            if deadline().stops(count * _MOVES * steps * gradient_seconds):
                break
            key = key_data(*identity, stage)
            state, acceptance = _stage(self._density, self._shared, self._reference, key, state, step_size, steps)
            step_size *= float(np.exp(2 * (float(acceptance) - 0.8)))
            stage += 1
        points = (np.arange(count) + random.uniform()) / count
        ancestors = np.searchsorted(np.cumsum(np.asarray(state.weights))[:-1], points)
        return _Population(np.asarray(state.particles)[ancestors], np.log(step_size), np.full((), np.nan))
