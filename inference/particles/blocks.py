"""Filters that renew each particle's last few states: Fileccia (2012), section 2.4.3.

A particle is a window of lag + 1 states, the oldest first. At the start, all of them are the initial state.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from inference._small import cholesky, lower_inverse
from inference.arrays import Array, PyTree
from inference.inputs import require_count
from inference.particles.filters import ParticleModel, Particles, particle_filter, take, where
from inference.particles.paths import as_observations, joined, log_observation, log_step, moved_site, require_parts

_NEWTON_STEPS = 4
_Advance = Callable[[jax.Array, PyTree, jax.Array], tuple[PyTree, jax.Array]]
"""(key, one window, t) -> the window that ends on date t, and its log weight."""


def resample_move_filter(
    key: jax.Array, model: ParticleModel, observations: Float[Array, "date ..."], count: int, *, lag: int = 3
) -> Particles:
    """A bootstrap filter that follows each resampling with a Gibbs sweep over the last dates.

    This is Fileccia's (2012) equation (2.31).

    Args:
        key: a JAX random key.
        model: with `transition`, `log_observation` and `log_transition`. An observation must depend on its own date's
            state alone.
        observations: (T, ...). A date that is all NaN or masked is missing.
        count: the number of particles.
        lag: the dates that each sweep moves.

    Returns:
        As `particle_filter` does.

    References:
        Gilks and Berzuini (2001), "Following a moving target: Monte Carlo inference for dynamic Bayesian models".
    """
    require_parts(model, "transition", "log_observation", "log_transition")
    observed = as_observations(observations)
    parts: Any = model

    def advance(key: jax.Array, window: PyTree, t: jax.Array) -> tuple[PyTree, jax.Array]:
        def move(window: PyTree, place: jax.Array) -> tuple[PyTree, None]:
            date = t - 1 - lag + place
            trio = take(window, jnp.minimum(place + jnp.arange(-1, 2), lag))
            state = moved_site(jax.random.fold_in(key, place), model, trio, observed[date], date, place == lag)
            state = where(date >= 0, state, take(trio, 1))
            return jax.tree.map(lambda leaf, new: leaf.at[place].set(new), window, state), None

        window, _ = jax.lax.scan(move, window, jnp.arange(1, lag + 1))
        state = parts.transition(jax.random.fold_in(key, 0), take(window, slice(-1, None)), t)
        return joined(take(window, slice(1, None)), state), log_observation(model, take(state, 0), observed[t], t)

    return _filter_of_windows(key, model, advance, observed, count, lag, threshold=1.0)


def block_sampling_filter(
    key: jax.Array, model: ParticleModel, observations: Float[Array, "date ..."], count: int, *, lag: int = 3
) -> Particles:
    """A filter that draws the last dates' states afresh on each date, given all their observations.

    The proposal is Laplace's approximation, which is the optimal one in a linear Gaussian model.

    Args:
        key: a JAX random key.
        model: with `log_transition`. Its states may be any real numbers, and its densities must be smooth in them.
        observations: (T, ...). A date that is all NaN or masked is missing.
        count: the number of particles.
        lag: the dates in a block.

    Returns:
        As `particle_filter` does.

    References:
        Doucet, Briers and Sénécal (2006), "Efficient block sampling strategies for sequential Monte Carlo methods".
    """
    require_parts(model, "log_transition")
    observed = as_observations(observations)

    def advance(key: jax.Array, window: PyTree, t: jax.Array) -> tuple[PyTree, jax.Array]:
        anchor = take(window, 1)
        log_target, mode, root, unravel = _block_posterior(model, observed, anchor, t - lag + 1, lag)
        shocks = jax.random.normal(key, mode.shape)
        block = mode + shocks @ lower_inverse(root)
        log_weight = log_target(block) - _log_normal(shocks, root)
        if lag > 1:
            # The discarded states leave the weight by their own approximate posterior.
            log_target, mode, root, _ = _block_posterior(model, observed, anchor, t - lag + 1, lag - 1)
            old = ravel_pytree(take(window, slice(2, None)))[0]
            log_weight += _log_normal((old - mode) @ root, root) - log_target(old)
        states = where(t - lag + 1 + jnp.arange(lag) >= 0, unravel(block), _repeated(anchor, lag))
        return joined(take(anchor, None), states), log_weight

    return _filter_of_windows(key, model, advance, observed, count, lag, threshold=0.5)


def _filter_of_windows(
    key: jax.Array, model: ParticleModel, advance: _Advance, observed: jax.Array, count: int, lag: int, threshold: float
) -> Particles:
    require_count("lag", lag, 1)

    def initial(key: jax.Array, count: int) -> PyTree:
        return jax.vmap(lambda state: _repeated(state, lag + 1))(model.initial(key, count))

    def propose(key: jax.Array, windows: PyTree, y: jax.Array, t: jax.Array) -> tuple[PyTree, jax.Array]:
        return jax.vmap(advance, (0, 0, None))(jax.random.split(key, count), windows, t)

    found = particle_filter(key, ParticleModel(initial, propose=propose), observed, count, threshold=threshold)
    states, means = jax.tree.map(lambda leaf: leaf[:, -1], (found.states, found.means))
    return found._replace(states=states, means=means)


def _repeated(state: PyTree, times: int) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (times, *leaf.shape)), state)


def _log_normal(shocks: jax.Array, precision_root: jax.Array) -> jax.Array:
    return jnp.log(jnp.diagonal(precision_root)).sum() - (shocks @ shocks + len(shocks) * math.log(2 * math.pi)) / 2


def _block_posterior(
    model: ParticleModel, observed: jax.Array, anchor: PyTree, first_date: jax.Array, length: int
) -> tuple[Callable[[jax.Array], jax.Array], jax.Array, jax.Array, Callable[[jax.Array], PyTree]]:
    """Laplace's approximation for the `length` states after `anchor`, as one vector.

    Dates before the sample get standard normal densities, which cancel.

    Returns:
        Their log density with the observations, its mode, the Cholesky factor of its curvature, and the function from
        such a vector back to states.
    """
    anchors = _repeated(anchor, length)
    start, unravel = ravel_pytree(anchors)
    dates = first_date + jnp.arange(length)
    places = jnp.maximum(dates, 0)

    def log_target(flat: jax.Array) -> jax.Array:
        states = where(dates >= 0, unravel(flat), anchors)
        previous = joined(take(anchor, None), take(states, slice(-1)))
        steps = jax.vmap(lambda *row: log_step(model, *row))(previous, states, observed[places], places)
        unused = jax.vmap(lambda state: jax.scipy.stats.norm.logpdf(ravel_pytree(state)[0]).sum())(unravel(flat))
        return jnp.where(dates >= 0, steps, unused).sum()

    def newton(position: jax.Array, unused: None) -> tuple[jax.Array, jax.Array]:
        root = cholesky(-jax.hessian(log_target)(position))
        # Any proposal is valid, so where the density is not concave a unit one stands in.
        is_concave = (jnp.diagonal(root) > 0).all()
        root = jnp.where(is_concave, root, jnp.eye(len(root)))
        inverse = lower_inverse(root)
        return position + jnp.where(is_concave, inverse.T @ (inverse @ jax.grad(log_target)(position)), 0.0), root

    mode, roots = jax.lax.scan(newton, start, length=_NEWTON_STEPS)
    return log_target, mode, roots[-1], unravel
