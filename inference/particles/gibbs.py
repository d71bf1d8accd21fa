"""Single-site Gibbs sampling of a state-space model: Fileccia (2012), section 2.3.2."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.arrays import Array, PyTree, Scalar
from inference.inputs import require_count
from inference.particles.filters import ParticleModel, take, where
from inference.particles.paths import (
    ModelOf,
    as_observations,
    flattened,
    joined,
    log_joint,
    log_transition,
    moved_site,
    require_parts,
    smoothed_paths,
)

_ACCEPTANCE = 0.44
"""The best for a random walk in one dimension."""
_PARTICLES = 200
"""Of the filter that gives the first path."""


class GibbsDraws(NamedTuple):
    """One chain.

    Attributes:
        parameters: a pytree like the start, with a leading axis of draws.
        paths: a pytree like the states, with leading axes of draws and dates.
    """

    parameters: PyTree
    paths: PyTree


class _State(NamedTuple):
    position: Float[jax.Array, " parameter"]
    path: PyTree
    log_step_size: Float[jax.Array, " parameter"]


def single_site_gibbs(
    key: jax.Array,
    model_of: ModelOf,
    log_prior: Callable[[PyTree], Scalar],
    observations: Float[Array, "date ..."],
    start: PyTree,
    *,
    warmup: int = 2000,
    draws: int = 1000,
    thin: int = 10,
) -> GibbsDraws:
    """Fileccia's (2012) Algorithm 3: each state given its neighbours, then each parameter given the path.

    Every step is a Metropolis one. It mixes slowly where the states persist, so check the draws' ESS.

    Args:
        key: a JAX random key.
        model_of: parameters -> a `ParticleModel` with `transition`, `log_observation` and `log_transition`, in which
            an observation depends on its own date's state alone. Each parameter may be any real number.
        log_prior: of the parameters.
        observations: (T, ...). A date that is all NaN or masked is missing.
        start: a pytree of starting values.
        warmup: sweeps that tune the parameters' step sizes, and are dropped.
        draws: those kept.
        thin: sweeps for each.

    Returns:
        The `parameters` by draw, and the `paths` by draw and date.

    References:
        Jacquier, Polson and Rossi (1994), "Bayesian analysis of stochastic volatility models".
    """
    require_count("warmup", warmup, 0)
    require_count("draws", draws, 1)
    require_count("thin", thin, 1)
    observed = as_observations(observations)
    first, unravel = flattened(start)
    require_parts(model_of(unravel(first)), "transition", "log_observation", "log_transition")

    def log_density(position: jax.Array, path: PyTree) -> jax.Array:
        parameters = unravel(position)
        return log_joint(model_of(parameters), path, observed) + log_prior(parameters)

    def sweep(state: _State, inputs: tuple[jax.Array, jax.Array]) -> tuple[_State, None]:
        key, learning_rate = inputs
        path_key, parameter_key = jax.random.split(key)
        path = _swept(path_key, model_of(unravel(state.position)), state.path, observed)
        position, accepted = _one_at_a_time(parameter_key, lambda at: log_density(at, path), state)
        return _State(position, path, state.log_step_size + learning_rate * (accepted - _ACCEPTANCE)), None

    def draw(state: _State, key: jax.Array) -> tuple[_State, GibbsDraws]:
        state, _ = jax.lax.scan(sweep, state, (jax.random.split(key, thin), jnp.zeros(thin)))
        return state, GibbsDraws(unravel(state.position), take(state.path, slice(1, None)))

    @jax.jit
    def run(keys: jax.Array) -> GibbsDraws:
        path = take(smoothed_paths(keys[0], model_of(unravel(first)), observed, _PARTICLES, 1)[0], 0)
        state = _State(jnp.asarray(first), path, jnp.full(len(first), -2.0))
        state, _ = jax.lax.scan(sweep, state, (jax.random.split(keys[1], warmup), (1 + jnp.arange(warmup)) ** -0.6))
        return jax.lax.scan(draw, state, jax.random.split(keys[2], draws))[1]

    return run(jax.random.split(key, 3))


def _swept(key: jax.Array, model: ParticleModel, path: PyTree, observations: jax.Array) -> PyTree:
    """Given the odd dates the even ones are independent, and the reverse, so each half moves at once."""
    length = len(observations)
    proposal_key, uniform_key, *half_keys = jax.random.split(key, 4)
    proposal = model.initial(proposal_key, 1)
    gain = log_transition(model, take(proposal, 0), take(path, 1), jnp.int32(0))
    gain -= log_transition(model, take(path, 0), take(path, 1), jnp.int32(0))
    first = where(jnp.log(jax.random.uniform(uniform_key)) < gain, proposal, take(path, slice(1)))
    path = joined(first, take(path, slice(1, None)))
    for parity, half_key in enumerate(half_keys):
        dates = jnp.arange(parity, length, 2)
        trios = take(path, jnp.minimum(dates[:, None] + jnp.arange(3), length))
        moved = jax.vmap(lambda key, *site: moved_site(key, model, *site))(
            jax.random.split(half_key, len(dates)), trios, observations[dates], dates, dates == length - 1
        )
        path = jax.tree.map(lambda leaf, new, dates=dates: leaf.at[dates + 1].set(new), path, moved)
    return path


def _one_at_a_time(
    key: jax.Array, log_density: Callable[[jax.Array], jax.Array], state: _State
) -> tuple[jax.Array, jax.Array]:
    """The position after a random-walk step in each coordinate, and which were accepted."""
    normal_key, uniform_key = jax.random.split(key)
    steps = jnp.diag(jnp.exp(state.log_step_size) * jax.random.normal(normal_key, state.position.shape))

    def step(current: PyTree, inputs: tuple[jax.Array, jax.Array]) -> tuple[PyTree, jax.Array]:
        position, density = current
        change, uniform = inputs
        proposal = position + change
        proposed_density = log_density(proposal)
        accepted = jnp.log(uniform) < proposed_density - density
        return where(accepted, (proposal, proposed_density), current), accepted

    inputs = steps, jax.random.uniform(uniform_key, state.position.shape)
    (position, _), accepted = jax.lax.scan(step, (state.position, log_density(state.position)), inputs)
    return position, accepted
