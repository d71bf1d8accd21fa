"""Particle marginal Metropolis-Hastings on a model, with the paths recovered from the accepted filters."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from inference import Particles, choose_particle_count, particle_path
from inference.chains import Tick, key_data, wrap_key
from inference.mode import Mode
from inference.particles.chains import PseudoMarginalChains
from zoo.core.model import Values
from zoo.core.target import Posterior, constrain, map_draws
from zoo.errors import InputError
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.data import Market
from zoo.models.spot_volatility.evidence import evidence

if TYPE_CHECKING:
    from zoo.models.spot_volatility.base import SpotModel

_NOISE = 0.7
"""The sd of the log likelihood to aim for."""
_SURROGATE_STEPS = 80


@dataclass(frozen=True)
class Estimator:
    """The log posterior with a particle filter's likelihood. Equal for equal models, so they share compiled code."""

    model: "SpotModel"
    count: int

    def filter(
        self, key: jax.Array, position: jax.Array, market: Market, keep: str
    ) -> tuple[Values, jax.Array, Any, Particles]:
        values, log_prior = constrain(self.model, position, market)
        seen = evidence(values, market, self.model.rate)
        model = filters.particle_model(values, seen)
        result = filters.run(key, model, seen, market, self.count, keep)
        return values, log_prior + filters.known_terms(seen).sum() + result.log_likelihood, model, result

    def __call__(self, key: jax.Array, position: jax.Array, market: Market) -> jax.Array:
        return self.filter(key, position, market, "likelihood")[1]


@dataclass(frozen=True)
class _WithPaths:
    count: int

    def __call__(self, model: "SpotModel", draw: tuple[jax.Array, jax.Array], market: Market) -> Values:
        key = wrap_key(draw[1])
        values, _, particles, result = Estimator(model, self.count).filter(key, draw[0], market, "history")
        # The history begins on the second date, so the first date's particles go before it.
        start = particles.initial(jax.random.fold_in(key, 0), self.count)
        history = jax.tree.map(lambda part: jnp.concatenate([part[:1], part]), result.history)
        history = history._replace(
            states=jax.tree.map(lambda part, first: part.at[0].set(first), history.states, start)
        )
        variance, net_yield = particle_path(jax.random.fold_in(key, len(market.step) + 1), particles, history)
        values |= {"convenience_yield": net_yield} | ({"variance": variance} if "xi" in values else {})
        return values | model._derived(values, market)


@jax.jit(static_argnums=0)
def _pilot(estimator: Estimator, key: jax.Array, position: jax.Array, market: Market) -> tuple[jax.Array, jax.Array]:
    _, density, _, result = estimator.filter(key, position, market, "likelihood")
    return density, result.collapsed_at


def require_no_collapse(collapsed_at: Any, dates: pd.DatetimeIndex, source: str) -> None:
    """`collapsed_at` counts the dates after the first."""
    if (collapsed_at := np.asarray(collapsed_at)).max() >= 0:
        raise InputError(
            f"{source}: the particle filter collapsed on {dates[collapsed_at[collapsed_at >= 0].min() + 1]:%Y-%m-%d}, "
            "where no particle could explain the prices. Check that day's prices."
        )


class ParticleRoute(PseudoMarginalChains):
    def __init__(
        self,
        model: "SpotModel",
        market: Market,
        mode: Mode,
        dates: pd.DatetimeIndex,
        source: str,
        chains: int,
        seed: int,
    ) -> None:
        def pilot(key: jax.Array, count: int) -> float:
            density, collapsed_at = _pilot(Estimator(model, count), key, mode.position, market)
            require_no_collapse(collapsed_at, dates, source)
            return float(density)

        self._model, self._market = model, market
        count = model.particles or choose_particle_count(wrap_key(key_data(seed)), pilot, _NOISE)
        self.count = count + count % 2
        pilot(wrap_key(key_data(seed)), model.particles or 256)
        super().__init__(
            Estimator(model, self.count),
            Posterior(model),
            market,
            mode,
            chains=chains,
            seed=seed,
            surrogate_steps=_SURROGATE_STEPS,
        )

    def draw(self, steps: int, tick: Tick) -> tuple[Any, dict[str, np.ndarray]]:
        states, statistics = super().draw(steps, tick)
        # A rejection repeats a draw, so each accepted filter is run again only once.
        keys, first, back = np.unique(states.key_data.reshape(-1, 2), axis=0, return_index=True, return_inverse=True)
        positions = states.position.reshape(-1, states.position.shape[-1])[first]
        values = map_draws(_WithPaths(self.count), self._model, (positions[None], keys[None]), self._market, chunk=10)
        statistics["particles"] = np.full(states.logdensity.shape, self.count)
        return {name: value[0, back.reshape(states.logdensity.shape)] for name, value in values.items()}, statistics
