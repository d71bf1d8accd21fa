"""Particle marginal Metropolis-Hastings on a model, with the paths recovered from the accepted filters."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from inference import Particles, choose_particle_count
from inference.keys import key_data, wrap_key
from inference.mcmc.chains import Run, Statistics, Tick, quietly
from inference.mode import Mode
from inference.particles.chains import PseudoMarginalChains
from inference.particles.filters import path_indices
from inference.threads import cores
from zoo.errors import InputError
from zoo.fitting.target import Posterior, constrain
from zoo.memory import available_bytes
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.data import PATHS, Arrays
from zoo.models.spot_volatility.equations import risk_neutral_parameters, thesis_parameters
from zoo.models.spot_volatility.evidence import evidence, known_terms
from zoo.models.spot_volatility.foresight import Foresight, foresight
from zoo.spec.tracing import Values

if TYPE_CHECKING:
    from zoo.models.spot_volatility.base import SpotModel

_NOISE = 0.6
"""The sd of the log likelihood to aim for."""
_FEWEST, _SURROGATE_STEPS = 128, 16
MOST_PARTICLES = 1_000_000
_PARTICLE_BYTES = 2 * 28
"""On each date: two states, a weight and an ancestor, and room for one copy of them."""


@dataclass(frozen=True)
class Estimator:
    """The log posterior with a particle filter's likelihood. Equal for equal models, so they share compiled code."""

    model: "SpotModel"
    count: int

    def filter(
        self, key: jax.Array, position: jax.Array, arrays: Arrays, keep: str
    ) -> tuple[Values, jax.Array, Any, Particles]:
        values, log_prior = constrain(self.model, position, arrays)
        seen = evidence(values, arrays, self.model.rate)
        model = filters.particle_model(values, seen, ahead=foresight(values, seen, arrays) if "xi" in values else None)
        result = filters.run(key, model, seen, arrays, self.count, keep)
        return values, log_prior + known_terms(seen).sum() + result.log_likelihood, model, result

    def __call__(self, key: jax.Array, position: jax.Array, arrays: Arrays) -> tuple[jax.Array, Values]:
        """The estimate, and the parameters with one path from the same run of the filter."""
        values, density, particles, result = self.filter(key, position, arrays, "history")
        indices = path_indices(jax.random.fold_in(key, len(arrays.step) + 1), particles, result.history)
        # The history begins on the second date, so the first date's particles are drawn again.
        start, first = (
            particles.initial(jax.random.fold_in(key, 0), self.count),
            result.history.ancestors[0, indices[0]],
        )
        variance, net_yield = (
            jnp.append(initial[first], later[jnp.arange(len(indices)), indices])
            for initial, later in zip(start, result.history.states, strict=True)
        )
        # These are leaves of a stored sampler state, so further derived quantities are added by `ParticleRoute.draw`.
        paths = {"convenience_yield": net_yield} | ({"variance": variance} if "xi" in values else {})
        return density, values | paths | thesis_parameters(values)


@dataclass(frozen=True)
class Density:
    """The estimate alone, for `map_draws` over keys and positions."""

    count: int

    def __call__(self, model: "SpotModel", draw: tuple[jax.Array, jax.Array], arrays: Arrays) -> jax.Array:
        return Estimator(model, self.count).filter(wrap_key(draw[0]), draw[1], arrays, "likelihood")[1]


@jax.jit(static_argnums=0)
def _pilot(estimator: Estimator, key: jax.Array, position: jax.Array, arrays: Arrays) -> tuple[jax.Array, jax.Array]:
    _, density, _, result = estimator.filter(key, position, arrays, "likelihood")
    return density, result.collapsed_at


@jax.jit(static_argnums=0)
def foresight_at(model: "SpotModel", position: jax.Array, arrays: Arrays) -> Foresight:
    values = constrain(model, position, arrays)[0]
    return foresight(values, evidence(values, arrays, model.rate), arrays)


def require_no_collapse(collapsed_at: Any, dates: pd.DatetimeIndex, source: str) -> None:
    """`collapsed_at` counts the dates after the first."""
    if (collapsed_at := np.asarray(collapsed_at)).max() >= 0:
        raise InputError(
            f"{source}: the particle filter collapsed on {dates[collapsed_at[collapsed_at >= 0].min() + 1]:%Y-%m-%d}, "
            "where no particle could explain the prices. Check that day's prices."
        )


def require_room(count: int, arrays: Arrays, run: Run) -> None:
    """A chain keeps every date's particles, to trace a path back through them."""
    at_once = run.chains if run.devices else min(run.chains, cores())
    each = _PARTICLE_BYTES * len(arrays.log_prices) * at_once
    free = available_bytes()
    if count * each > free:
        raise InputError(
            f"{count:,} particles on every date would need about {count * each / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Set particles to at most {free // each:,}, or shorten the window."
        )


class ParticleRoute(PseudoMarginalChains):
    def __init__(
        self,
        model: "SpotModel",
        arrays: Arrays,
        mode: Mode,
        dates: pd.DatetimeIndex,
        source: str,
        run: Run,
    ) -> None:
        def pilot(key: jax.Array, count: int) -> float:
            density, collapsed_at = _pilot(Estimator(model, count), key, mode.position, arrays)
            require_no_collapse(collapsed_at, dates, source)
            return float(density)

        self._dates, key = len(dates), wrap_key(key_data(run.seed))
        # Powers of two, so that most windows of a market share compiled code.
        self.count = model.particles or max(_FEWEST, 2 ** round(np.log2(choose_particle_count(key, pilot, _NOISE))))
        require_room(self.count, arrays, run)
        pilot(key, model.particles or 256)
        super().__init__(
            Estimator(model, self.count),
            Posterior(model),
            arrays,
            mode,
            run,
            surrogate_steps=_SURROGATE_STEPS,
        )

    def draw(self, count: int, tick: Tick = quietly, thin: int = 1) -> tuple[Any, Statistics]:
        (_, values), statistics = super().draw(count, tick, thin)
        values |= {name: values[name][..., : self._dates] for name in PATHS if name in values}
        values |= jax.device_get(risk_neutral_parameters(values))
        return values, statistics | {"particles": np.full(statistics["lp"].shape, self.count)}
