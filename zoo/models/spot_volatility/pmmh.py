"""Particle marginal Metropolis-Hastings on a spot model, with the paths recovered from the accepted filters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from loky import cpu_count

from inference import ParticleModel, Particles, choose_particle_count
from inference.arrays import Array, PyTree
from inference.compiled import compiled, precompile
from inference.deadline import OutOfTimeError, deadline
from inference.density import compiled_density
from inference.keys import key_data, quick_key, wrap_key
from inference.mcmc.chains import Run, Statistics, Tick, quietly
from inference.mcmc.whitening import Start
from inference.mode import Mode
from inference.particles.chains import PseudoMarginalChains, longest_stay
from inference.particles.filters import path_indices
from zoo.analysis.processes import require_explained
from zoo.errors import InputError
from zoo.fitting.target import Inputs
from zoo.fitting.tuning import KernelUnfitError
from zoo.memory import available_bytes
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import has_variance_process
from zoo.models.spot_volatility.pseudo_observations import known_terms, pseudo_observations
from zoo.models.spot_volatility.quasi_posterior import QuasiPosterior
from zoo.models.spot_volatility.twisting import twist_of
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_NOISE = 0.65
"""The sd of the log likelihood to aim for, at the mode. Elsewhere in the posterior it may be twice that."""
_FEWEST = 64
_MOST = 2048
"""That a pilot may choose."""
_STUCK = 100
"""Successive draws in one place. The pilot sees only the mode, and the filter may be far noisier elsewhere."""
_PARTICLE_BYTES = 2 * 28
"""On each date: two states, a weight and an ancestor, and room for one copy of them."""


class _Filtered(NamedTuple):
    log_density: jax.Array
    values: Values
    model: ParticleModel
    particles: Particles


@dataclass(frozen=True)
class Estimator:
    """The program's prior of the parameters, times a particle filter's likelihood. Equal ones share compiled code."""

    target: QuasiPosterior
    particles: int

    def surrogate_steps(self, inputs: Inputs) -> int:
        """Few serve a long sample, whose posterior is nearly normal. Beside many particles, more cost little."""
        return min(3 + self.particles // 32 + 2000 // len(inputs.data.log_prices), 16)

    def filter(self, key: jax.Array, position: jax.Array, inputs: Inputs, keep: str) -> _Filtered:
        trace, log_jacobian = self.target.trace(position, inputs)
        values = self.target.parameters(trace)
        seen = pseudo_observations(values, inputs.data, self.target.model.rate)
        model = filters.particle_model(values, seen, twist=twist_of(values, seen, inputs.data))
        result = filters.run(key, model, seen, inputs.data, self.particles, keep)
        log_likelihood = known_terms(seen).sum() + result.log_likelihood
        return _Filtered(log_jacobian + self.target.log_prior(trace) + log_likelihood, values, model, result)

    def log_density(self, draw: tuple[jax.Array, jax.Array], inputs: Inputs) -> jax.Array:
        """The estimate alone, from key data and a position. `map_draws(Estimator.log_density, ...)` maps it."""
        return self.filter(wrap_key(draw[0]), draw[1], inputs, "likelihood").log_density

    def __call__(self, key: jax.Array, position: jax.Array, inputs: Inputs) -> tuple[jax.Array, Values]:
        """The estimate, and one draw of the paths from the same run of the filter."""
        log_density, values, model, result = self.filter(key, position, inputs, "history")
        history = result.history
        assert history is not None
        indices = path_indices(jax.random.fold_in(key, len(inputs.data.step) + 1), model, history)
        # The history begins on the second date, so the first date's particles are drawn again.
        initial = model.initial(jax.random.fold_in(key, 0), self.particles)
        first = history.ancestors[0, indices[0]]

        def traced(initial: jax.Array, later: jax.Array) -> jax.Array:
            return jnp.append(initial[first], later[jnp.arange(len(indices)), indices])

        path = jax.tree.map(traced, initial, history.states)
        variance = {"variance": path.variance} if has_variance_process(values) else {}
        return log_density, {"convenience_yield": path.net_yield} | variance


@compiled(static=1)
def _pilot(estimator: Estimator, words: Array, position: jax.Array, inputs: Inputs) -> tuple[jax.Array, jax.Array]:
    filtered = estimator.filter(quick_key(words), position, inputs, "likelihood")
    return filtered.log_density, filtered.particles.collapsed_at


def require_no_collapse(collapsed_at: Array, sample: Sample) -> None:
    """`collapsed_at` counts the dates after the first."""
    has_collapsed = np.isin(np.arange(len(sample.dates) - 1), collapsed_at)
    require_explained(np.where(has_collapsed, -np.inf, 0.0)[None, None], sample.dates[1:], sample.source)


def require_room(count: int, panel: SpotPanel, run: Run) -> None:
    """A chain keeps every date's particles, to trace a path back through them."""
    at_once = run.chains if run.devices else min(run.chains, cpu_count())
    each = _PARTICLE_BYTES * len(panel.log_prices) * at_once
    free = available_bytes()
    if count * each > free:
        raise InputError(
            f"{count:,} particles on every date would need about {count * each / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Set particles to at most {free // each:,}, or shorten the window."
        )


def _enough_particles(key: jax.Array, pilot: Callable[[jax.Array, int], float]) -> int:
    """A power of two, so that most windows of a market share compiled code."""

    def in_time(key: jax.Array, count: int) -> float:
        estimate = pilot(key, count)
        if deadline().stops():
            raise OutOfTimeError
        return estimate

    try:
        needed = choose_particle_count(key, in_time, _NOISE, _FEWEST)
    except OutOfTimeError:
        return _FEWEST
    except (ArithmeticError, InputError) as error:
        raise KernelUnfitError(f"The particle filter cannot follow these data ({str(error).rstrip('.')})") from error
    return min(2 ** round(np.log2(needed)), _MOST)


def compile_before_the_mode(target: QuasiPosterior, inputs: Inputs, run: Run) -> None:
    """Begin on the gradient, the pilot and the block. Most samples need no more than the fewest particles."""
    estimator = Estimator(target, target.model.particles or _FEWEST)
    mode = Start.stand_in(target.size).modes[0]
    precompile(lambda: compiled_density(target, inputs)(mode.position))
    precompile(lambda: _pilot(estimator, key_data(0), mode.position, inputs))
    PseudoMarginalChains(
        estimator, target, inputs, mode, run, surrogate_steps=estimator.surrogate_steps(inputs)
    ).compile_soon()


class SpotChains(PseudoMarginalChains):
    """From the quasi-posterior's `mode`. Without a number of particles in the settings, pilot runs there choose one."""

    def __init__(self, target: QuasiPosterior, inputs: Inputs, mode: Mode, sample: Sample, run: Run) -> None:
        self._target = target
        given = target.model.particles
        key = wrap_key(key_data(run.seed))

        def pilot(key: jax.Array, count: int) -> float:
            log_density, collapsed_at = _pilot(
                Estimator(target, count), jax.random.key_data(key), mode.position, inputs
            )
            require_no_collapse(collapsed_at, sample)
            return float(log_density)

        if given:
            self.particles = given
            pilot(key, given)
        else:
            self.particles = _enough_particles(key, pilot)
        require_room(self.particles, inputs.data, run)
        self.data_leaves = len(jax.tree.leaves(inputs.data))
        estimator = Estimator(target, self.particles)
        super().__init__(estimator, target, inputs, mode, run, surrogate_steps=estimator.surrogate_steps(inputs))

    def add_particles(self, statistics: Mapping[Any, Any]) -> bool:
        is_ours_to_raise = not self._target.model.particles and self.particles < _MOST
        if not is_ours_to_raise or longest_stay(np.asarray(statistics["lp"])) < _STUCK:
            return False
        count = min(4 * self.particles, _MOST)
        try:
            require_room(count, self.data.data, self._run)
        except InputError:
            return False
        self._use_particles(count)
        self._forget_estimates()
        return True

    def go_on_as(self, statistics: Mapping[Any, Any]) -> None:
        earlier = int(statistics["particles"][0, -1]) if "particles" in statistics else self.particles
        if earlier != self.particles:
            self._use_particles(earlier)

    def _use_particles(self, count: int) -> None:
        self.particles = count
        estimator = Estimator(self._target, count)
        self._change_estimator(estimator, estimator.surrogate_steps(self.data))

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[PyTree, Statistics]:
        positions, statistics = super().draw(count, tick, thin)
        return positions, statistics | {"particles": np.full(statistics["lp"].shape, self.particles)}
