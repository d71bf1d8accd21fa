"""One filter that is a bootstrap, guided, auxiliary or resample-move filter, by what the model provides."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from inference.inputs import concrete, masked_as_nan, require_count


class ParticleModel(NamedTuple):
    """A state-space model.

    States are pytrees whose arrays have the particles on their first axis; `t` counts from 0.
    """

    initial: Callable[[jax.Array, int], Any]
    """(key, count) -> the states before the first observation."""
    transition: Callable[[jax.Array, Any, jax.Array], Any] | None = None
    """(key, previous, t) -> the states at t."""
    log_observation: Callable[[Any, Any, jax.Array], jax.Array] | None = None
    """(states, y, t) -> each particle's log density of y."""
    propose: Callable[[jax.Array, Any, Any, jax.Array], tuple[Any, jax.Array]] | None = None
    """For a guided filter: (key, previous, y, t) -> states, and log p(states, y | previous) less the proposal's."""
    look_ahead: Callable[[Any, Any, jax.Array], jax.Array] | None = None
    """For an auxiliary filter: (previous, y, t) -> a guess at log p(y | previous)."""
    log_transition: Callable[[Any, Any, jax.Array], jax.Array] | None = None
    """For backward sampling: (previous, one state, t) -> each particle's log density of that state, and of y at t
    if that depends on `previous`."""


class History(NamedTuple):
    states: Any
    log_weights: jax.Array
    ancestors: jax.Array


class Particles(NamedTuple):
    log_likelihood: jax.Array
    """The log of an unbiased estimate; −inf after a collapse."""
    collapsed_at: jax.Array
    """The first date on which no particle had any weight, or −1."""
    states: Any
    log_weights: jax.Array
    """Of the last date's `states`, normalised."""
    terms: Any = None
    ess: Any = None
    means: Any = None
    """The filtered means."""
    history: Any = None


def systematic(key: jax.Array, weights: jax.Array) -> jax.Array:
    """Ancestors by systematic resampling, from weights that sum to one."""
    count = len(weights)
    ends = jnp.floor(count * jnp.cumsum(weights)[:-1] + jax.random.uniform(key)).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(count, jnp.int32).at[ends].add(1, mode="drop"), dtype=jnp.int32)


def _take(states: Any, index: jax.Array) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], states)


def _normalised(log_weights: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Normalised log weights, the weights themselves, and the log of their sum. Without any weight, they are equal."""
    log_weights = jnp.where(log_weights < jnp.inf, log_weights, -jnp.inf)
    peak = log_weights.max()
    shifted = jnp.where(peak > -jnp.inf, log_weights - peak, 0.0)
    weights = jnp.exp(shifted)
    total = weights.sum()
    return shifted - jnp.log(total), weights / total, peak + jnp.log(total)


def particle_filter(
    key: jax.Array,
    model: ParticleModel,
    observations: jax.Array,
    count: int,
    *,
    threshold: float = 0.5,
    moves: int = 0,
    keep: str = "terms",
) -> Particles:
    """Run `count` particles over observations whose first axis is the date. A date all NaN or masked is missing.

    Args:
        threshold: resample when the effective sample size is below this share; 0 is plain importance sampling.
        moves: Metropolis moves of the latest state after each resampling, proposed from the transition.
        keep: "likelihood" needs no memory by date; "terms" adds the terms, ESS and means; "history" the particles.
    """
    require_count("count", count, 1)
    require_count("moves", moves, 0)
    if (share := concrete(threshold)) is not None and not 0 <= share <= 1:
        raise ValueError(f"threshold is a share of the particles, from 0 to 1, not {threshold!r}.")
    if keep not in ("likelihood", "terms", "history"):
        raise ValueError(f"keep must be 'likelihood', 'terms' or 'history', not {keep!r}.")
    if (model.propose is None or moves) and (model.transition is None or model.log_observation is None):
        raise ValueError("Give transition and log_observation; a guided filter without moves may give propose instead.")
    observations = jnp.asarray(masked_as_nan(observations))
    equal = jnp.full(count, -math.log(count))
    parts: Any = model

    def unless_missing(t: jax.Array, function: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        if model.transition is None:
            return function()
        return jax.lax.cond(jnp.isnan(observations[t]).all(), otherwise, function)

    def observed(states: Any, t: jax.Array) -> jax.Array:
        return unless_missing(t, lambda: parts.log_observation(states, observations[t], t), lambda: jnp.zeros(count))

    def advance(key: jax.Array, previous: Any, t: jax.Array) -> tuple[Any, jax.Array]:
        if model.propose is None:
            states = parts.transition(key, previous, t)
            return states, observed(states, t)
        return unless_missing(
            t,
            lambda: parts.propose(key, previous, observations[t], t),
            lambda: (parts.transition(key, previous, t), jnp.zeros(count)),
        )

    def move(key: jax.Array, parents: Any, states: Any, t: jax.Array) -> Any:
        for fresh, uniform in jax.random.split(key, (moves, 2)):
            proposal = parts.transition(fresh, parents, t)
            accept = (t >= 0) & (
                jnp.log(jax.random.uniform(uniform, (count,))) < observed(proposal, t) - observed(states, t)
            )
            states = jax.tree.map(lambda new, old, accept=accept: jnp.where(accept, new.T, old.T).T, proposal, states)
        return states

    def step(carry: tuple[Any, ...], unused: None) -> tuple[tuple[Any, ...], Any]:
        t, parents, states, log_weights, weights, total, collapsed_at = carry
        date_key = jax.random.fold_in(key, t + 1)
        guess = jnp.zeros(count)
        offset = jnp.zeros(())
        if model.look_ahead is not None:
            guess = unless_missing(t, lambda: parts.look_ahead(states, observations[t], t), lambda: guess)
            _, weights, offset = _normalised(log_weights + guess)

        def resample() -> tuple[Any, jax.Array, jax.Array]:
            keys = jax.random.split(jax.random.fold_in(key, -2 - t))
            ancestors = systematic(keys[0], weights)
            chosen = _take(states, ancestors)
            # The first-stage weight belongs to the state before its move.
            restart = equal + offset - guess[ancestors]
            if moves and model.look_ahead is None:
                chosen = move(keys[1], _take(parents, ancestors), chosen, t - 1)
            return chosen, restart, ancestors

        previous, log_weights, ancestors = jax.lax.cond(
            threshold * count * (weights**2).sum() > 1,
            resample,
            lambda: (states, log_weights, jnp.arange(count, dtype=jnp.int32)),
        )
        states, increments = advance(date_key, previous, t)
        log_weights, weights, term = _normalised(log_weights + increments)
        collapsed_at = jnp.where((collapsed_at < 0) & (term == -jnp.inf), t, collapsed_at)
        record: tuple[Any, ...] = ()
        if keep != "likelihood":
            record = term, 1 / (weights**2).sum(), jax.tree.map(lambda leaf: (leaf.T * weights).sum(-1).T, states)
        if keep == "history":
            record += (History(states, log_weights, ancestors),)
        return (t + 1, previous if moves else None, states, log_weights, weights, total + term, collapsed_at), record

    if moves and (model.look_ahead is not None or keep == "history"):
        raise ValueError("moves cannot be combined with look_ahead or with keep='history'.")
    start = model.initial(jax.random.fold_in(key, 0), count)
    first = (jnp.int32(0), start if moves else None, start, equal, jnp.exp(equal), jnp.zeros(()), jnp.int32(-1))
    (_, _, states, log_weights, _, total, collapsed_at), records = jax.lax.scan(step, first, length=len(observations))
    return Particles(total, collapsed_at, states, log_weights, *records)


def particle_path(key: jax.Array, model: ParticleModel, history: History) -> Any:
    """One smoothed path of the states: sampled backward if the model has `log_transition`, else traced by ancestry."""
    if history is None:
        raise ValueError("There is no history. Run particle_filter with keep='history'.")
    indices = path_indices(key, model, history)
    return jax.tree.map(lambda leaf: leaf[jnp.arange(len(indices)), indices], history.states)


def path_indices(key: jax.Array, model: ParticleModel, history: History) -> jax.Array:
    length = len(history.log_weights)

    def step(later: jax.Array, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        if model.log_transition is None:
            index = history.ancestors[t + 1, later]
        else:
            reach = model.log_transition(_take(history.states, t), _take(_take(history.states, t + 1), later), t + 1)
            index = jax.random.categorical(jax.random.fold_in(key, t), history.log_weights[t] + reach).astype(jnp.int32)
        return index, index

    last = jax.random.categorical(jax.random.fold_in(key, length), history.log_weights[-1]).astype(jnp.int32)
    return jnp.append(jax.lax.scan(step, last, jnp.arange(length - 1), reverse=True)[1], last)


def choose_particle_count(
    key: jax.Array,
    log_likelihood: Callable[[jax.Array, int], Any],
    target: float = 1.0,
    pilot: int = 256,
    runs: int = 32,
) -> int:
    """The count at which `log_likelihood(key, count)` has about the `target` standard deviation.

    The variance falls as 1/count, so pilot runs predict it. If they are too noisy for that, the pilot grows.
    """
    require_count("pilot", pilot, 1)
    require_count("runs", runs, 2)
    if not target > 0:
        raise ValueError(f"target must be a positive standard deviation, not {target!r}.")
    for count in (pilot, 4 * pilot, 16 * pilot):
        estimates = jnp.array([log_likelihood(run, count) for run in jax.random.split(key, runs)])
        needed = float(count * estimates.var(ddof=1) / target**2)
        if needed <= 8 * count:
            return 64 * max(1, math.ceil(needed / 64))
    raise ArithmeticError(
        f"With {count} particles the log likelihood still has standard deviation {estimates.std():.3g}."
    )
