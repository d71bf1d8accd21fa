"""A process with latent states that only particles can integrate out, as in stochastic volatility."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from inference.arrays import Array, PyTree, Scalar
from inference.emissions import log_density_of_the_seen, require_elliptical
from inference.particles.filters import ParticleModel, Particles, particle_filter
from inference.predictive import Mixture
from inference.process import Dates, Filtered, Process, Weights
from inference.recursive import Observe


class NonlinearStateSpace(Process):
    """Latent states that standard normal shocks move, and observations with any distribution given the state.

    It samples the shocks as a site of the program, so NUTS draws the exact posterior of parameters and path, in
    non-centred form. Scores of later dates then come from a bootstrap filter, which starts from each draw's own path.

    Args:
        first: the state before the first date, as one array.
        transition: (state, shock, date) -> the state on that date. `date` counts rows from 0, and `shock` has the
            state's shape.
        observe: (state, date) -> the NumPyro distribution of that date's observations. NaN marks a missing one.
        length: the number of dates, T. One event is T of `observe`'s samples.
        name: of the shocks' site.
        particles: in the filter.

    Attributes:
        states: the path of the state, (T, ...), for `numpyro.deterministic`.
    """

    is_slow = True
    pytree_data_fields = ("first", "shocks", "states")
    pytree_aux_fields = ("transition", "observe", "paths", "particles")

    def __init__(
        self,
        first: Scalar,
        transition: Callable[[jax.Array, jax.Array, jax.Array], jax.Array],
        observe: Observe,
        length: int,
        *,
        name: str = "shocks",
        particles: int = 1024,
    ) -> None:
        self.first = jnp.asarray(first, float)
        self.transition = transition
        self.observe = observe
        self.paths = (name,)
        self.particles = particles
        self.shocks = numpyro.sample(name, dist.Normal(0.0, 1.0).expand((length, *self.first.shape)))
        self.states = self._path(self.first, self.shocks, jnp.arange(length))
        super().__init__((), (length, *observe(self.first, jnp.zeros((), int)).shape()))

    def _path(self, first: jax.Array, shocks: jax.Array, dates: Dates) -> jax.Array:
        def step(state: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            state = self.transition(state, *row)
            return state, state

        return jax.lax.scan(step, first, (shocks, jnp.asarray(dates)))[1]

    def _log_density(self, state: jax.Array, observations: Array, date: Array) -> jax.Array:
        return log_density_of_the_seen(self.observe(state, jnp.asarray(date)), observations)

    def _moved(self, key: jax.Array, states: jax.Array, date: Array) -> jax.Array:
        return jax.vmap(self.transition, (0, 0, None))(states, jax.random.normal(key, states.shape), jnp.asarray(date))

    def _observations(self, key: jax.Array, states: jax.Array, dates: Dates) -> jax.Array:
        keys = jax.random.split(key, len(states))
        return jax.vmap(lambda key, *at: self.observe(*at).sample(key))(keys, states, jnp.asarray(dates))

    def _particles(self, key: jax.Array, first: jax.Array, value: Array, dates: Dates, keep: str) -> Particles:
        rows = jnp.asarray(dates)
        model = ParticleModel(
            initial=lambda key, count: jnp.broadcast_to(first, (count, *first.shape)),
            transition=lambda key, states, t: self._moved(key, states, rows[t]),
            log_observation=lambda states, y, t: jax.vmap(self._log_density, (0, None, None))(states, y, rows[t]),
        )
        return particle_filter(key, model, jnp.asarray(value)[rows], self.particles, keep=keep)

    def log_prob_by_date(self, value: Array) -> jax.Array:
        return jax.vmap(self._log_density)(self.states, value, jnp.arange(len(value)))

    def log_likelihood_by_date(self, key: jax.Array, value: Array) -> jax.Array:
        return jnp.asarray(self._particles(key, self.first, value, jnp.arange(len(value)), "terms").terms)

    def log_prob_of_paths(self) -> jax.Array:
        return dist.Normal(0.0, 1.0).log_prob(self.shocks).sum()

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        first = self.states[dates[0] - 1]
        return filtered_from(key, first, self._particles(key, first, value, dates, "history"), kept=32)

    def simulate(self, key: jax.Array, state: jax.Array, dates: Dates) -> jax.Array:
        choice_key, shock_key, observation_key = jax.random.split(key, 3)
        shocks = jax.random.normal(shock_key, (len(dates), *self.first.shape))
        path = self._path(jax.random.choice(choice_key, state), shocks, dates)
        return self._observations(observation_key, path, dates)

    def predict(self, key: jax.Array, states: jax.Array, dates: Dates, weights: Weights) -> Mixture:
        def on_date(key: jax.Array, earlier: jax.Array, date: jax.Array, weights: Array) -> Mixture:
            keys = jax.random.split(key, len(earlier) + 1)
            by_particle = jax.vmap(
                lambda key, state: require_elliptical(self.observe(state, date)).weighted(key, weights, count=1)
            )(keys[1:], self._moved(keys[0], earlier, date))
            return by_particle.mixed(jnp.full(len(earlier), 1 / len(earlier)))

        return jax.vmap(on_date)(jax.random.split(key, len(dates)), states, jnp.asarray(dates), weights)

    def _draw(self, key: jax.Array) -> jax.Array:
        return self._observations(key, self.states, jnp.arange(len(self.states)))


def filtered_from(key: jax.Array, first: PyTree, particles: Particles, kept: int) -> Filtered:
    """A particle filter's run as a process reports it.

    Args:
        key: a JAX random key.
        first: the known state before the first date.
        particles: with their history.
        kept: how many equally weighted particles stand for the state before each date.
    """
    assert particles.history is not None
    assert particles.terms is not None
    states, log_weights, _ = particles.history
    places = (jax.random.uniform(jax.random.fold_in(key, 2**31)) + np.arange(kept)) / kept
    totals = jnp.cumsum(jnp.exp(log_weights[:-1]), axis=1)
    chosen = jnp.minimum((totals[:, None] < places[:, None]).sum(-1), log_weights.shape[1] - 1)

    def before_each(first: jax.Array, later: jax.Array) -> jax.Array:
        thinned = later[np.arange(len(chosen))[:, None], chosen]
        return jnp.concatenate([jnp.broadcast_to(first, (1, *thinned.shape[1:])), thinned])

    return Filtered(particles.terms, jax.tree.map(before_each, first, states))
