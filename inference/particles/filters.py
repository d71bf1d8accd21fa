"""One filter that is a bootstrap, guided, auxiliary or resample-move filter, by what the model provides."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from inference.arrays import Array, PyTree, Scalar
from inference.inputs import concrete, masked_as_nan, require_count


class ParticleModel(NamedTuple):
    """A state-space model, as functions of all particles at once.

    States are pytrees whose arrays have the particles on their first axis; `t` counts from 0.

    Attributes:
        initial: (key, count) -> the states before the first observation.
        transition: (key, previous, t) -> the states at t.
        log_observation: (states, y, t) -> each particle's log density of y.
        propose: for a guided filter: (key, previous, y, t) -> states, and log p(states, y | previous) less the
            proposal's.
        look_ahead: for an auxiliary filter: (previous, y, t) -> a guess at log p(y | previous).
        log_transition: for backward sampling: (previous, one state, t) -> each particle's log density of that state,
            and of y at t if that depends on `previous`.
        log_initial: for estimators, if `initial` depends on the parameters: states -> each particle's log density.
    """

    initial: Callable[[jax.Array, int], PyTree]
    transition: Callable[[jax.Array, PyTree, jax.Array], PyTree] | None = None
    log_observation: Callable[[PyTree, jax.Array, jax.Array], Float[jax.Array, " particle"]] | None = None
    propose: (
        Callable[[jax.Array, PyTree, jax.Array, jax.Array], tuple[PyTree, Float[jax.Array, " particle"]]] | None
    ) = None
    look_ahead: Callable[[PyTree, jax.Array, jax.Array], Float[jax.Array, " particle"]] | None = None
    log_transition: Callable[[PyTree, PyTree, jax.Array], Float[jax.Array, " particle"]] | None = None
    log_initial: Callable[[PyTree], Float[jax.Array, " particle"]] | None = None


class History(NamedTuple):
    """Every date's particles, with the place of each one's parent among the previous date's."""

    states: PyTree
    log_weights: Float[jax.Array, "date particle"]
    ancestors: Int[jax.Array, "date particle"]


class Particles(NamedTuple):
    """What a particle filter finds. The last four are None unless `keep` asks for them.

    Attributes:
        log_likelihood: the log of an unbiased estimate; −inf after a collapse.
        collapsed_at: the first date on which no particle had any weight, or −1.
        states: the last date's particles.
        log_weights: of those, normalised.
        terms: each date's part of `log_likelihood`.
        ess: each date's effective sample size, 1 / Σ weight².
        means: the filtered means: a pytree like the states, with dates in place of particles.
        history: what `particle_path` takes.
    """

    log_likelihood: Float[jax.Array, ""]
    collapsed_at: Int[jax.Array, ""]
    states: PyTree
    log_weights: Float[jax.Array, " particle"]
    terms: Float[jax.Array, " date"] | None = None
    ess: Float[jax.Array, " date"] | None = None
    means: PyTree = None
    history: History | None = None


class _Carry(NamedTuple):
    """The filter before date `t`. Only a filter with moves keeps the `parents` of its `states`."""

    t: Int[jax.Array, ""]
    parents: PyTree
    states: PyTree
    log_weights: Float[jax.Array, " particle"]
    weights: Float[jax.Array, " particle"]
    log_likelihood: Float[jax.Array, ""]
    collapsed_at: Int[jax.Array, ""]


def systematic(key: jax.Array, weights: Float[jax.Array, " particle"]) -> Int[jax.Array, " particle"]:
    """Systematic resampling (Kitagawa, 1996).

    Args:
        key: a JAX random key.
        weights: they sum to one.

    Returns:
        Each new particle's ancestor, in ascending order.
    """
    count = len(weights)
    ends = jnp.floor(count * jnp.cumsum(weights)[:-1] + jax.random.uniform(key)).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(count, jnp.int32).at[ends].add(1, mode="drop"), dtype=jnp.int32)


def take(states: PyTree, index: jax.Array | slice | int | None) -> PyTree:
    """Index the first axis of every array. None adds one, which makes a single state a set of one particle."""
    return jax.tree.map(lambda leaf: leaf[index], states)


def initial_states(key: jax.Array, model: ParticleModel, count: int) -> PyTree:
    """The particles that `particle_filter` starts from under this key. Its history leaves them out."""
    return model.initial(jax.random.fold_in(key, 0), count)


def where(condition: jax.Array, chosen: PyTree, otherwise: PyTree) -> PyTree:
    """`jnp.where` on pytrees. `condition` is one value, or one for each entry of the first axis."""
    return jax.tree.map(lambda new, old: jnp.where(condition, new.T, old.T).T, chosen, otherwise)


def normalised(log_weights: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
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
    observations: Float[Array, "date ..."],
    count: int,
    *,
    threshold: float = 0.5,
    moves: int = 0,
    keep: str = "terms",
) -> Particles:
    """Sequential Monte Carlo: weighted draws from p(xₜ given y₁..yₜ), and an unbiased estimate of the likelihood.

    Args:
        key: a JAX random key.
        model: its functions decide whether the filter is a bootstrap, guided or auxiliary one.
        observations: (T, ...). A date that is all NaN or masked is missing. On it the states move by the model's
            `transition`. Without one, `propose` gets the NaN, and must allow for it.
        count: the number of particles.
        threshold: resample when the effective sample size is below this share; 0 is plain importance sampling.
        moves: Metropolis moves of the latest state after each resampling, proposed from the transition.
        keep: "likelihood" needs no memory by date; "terms" adds the terms, ESS and means; "history" the particles.

    Returns:
        The log likelihood, the last date's particles, and what `keep` asks for.

    References:
        Gordon, Salmond and Smith (1993), "Novel approach to nonlinear/non-Gaussian Bayesian state estimation".
        Pitt and Shephard (1999), "Filtering via simulation: auxiliary particle filters".
        Gilks and Berzuini (2001), "Following a moving target: Monte Carlo inference for dynamic Bayesian models".
    """
    require_count("count", count, 1)
    require_count("moves", moves, 0)
    if (share := concrete(threshold)) is not None and not 0 <= share <= 1:
        raise ValueError(f"threshold is a share of the particles, from 0 to 1, not {threshold!r}.")
    if keep not in ("likelihood", "terms", "history"):
        raise ValueError(f"keep must be 'likelihood', 'terms' or 'history', not {keep!r}.")
    if (model.propose is None or moves) and (model.transition is None or model.log_observation is None):
        raise ValueError("Give transition and log_observation; a guided filter without moves may give propose instead.")
    if moves and (model.look_ahead is not None or keep == "history"):
        raise ValueError("moves cannot be combined with look_ahead or with keep='history'.")
    observations = jnp.asarray(masked_as_nan(observations))
    equal = jnp.full(count, -math.log(count))
    parts: Any = model  # The checks above cover its optional functions.

    def unless_missing(t: jax.Array, function: Callable[[], PyTree], otherwise: Callable[[], PyTree]) -> PyTree:
        if model.transition is None:
            return function()
        return jax.lax.cond(jnp.isnan(observations[t]).all(), otherwise, function)

    def observed(states: PyTree, t: jax.Array) -> jax.Array:
        return unless_missing(t, lambda: parts.log_observation(states, observations[t], t), lambda: jnp.zeros(count))

    def advance(key: jax.Array, previous: PyTree, t: jax.Array) -> tuple[PyTree, jax.Array]:
        if model.propose is None:
            states = parts.transition(key, previous, t)
            return states, observed(states, t)
        return unless_missing(
            t,
            lambda: parts.propose(key, previous, observations[t], t),
            lambda: (parts.transition(key, previous, t), jnp.zeros(count)),
        )

    def move(key: jax.Array, parents: PyTree, states: PyTree, t: jax.Array) -> PyTree:
        for proposal_key, uniform_key in jax.random.split(key, (moves, 2)):
            proposal = parts.transition(proposal_key, parents, t)
            log_uniform = jnp.log(jax.random.uniform(uniform_key, (count,)))
            accept = (t >= 0) & (log_uniform < observed(proposal, t) - observed(states, t))
            states = where(accept, proposal, states)
        return states

    def step(carry: _Carry, unused: None) -> tuple[_Carry, tuple[PyTree, ...]]:
        t, parents, states, log_weights, weights, total, collapsed_at = carry
        date_key = jax.random.fold_in(key, t + 1)
        guess = jnp.zeros(count)
        offset = jnp.zeros(())
        if model.look_ahead is not None:
            guess = unless_missing(t, lambda: parts.look_ahead(states, observations[t], t), lambda: guess)
            _, weights, offset = normalised(log_weights + guess)

        def resample() -> tuple[PyTree, jax.Array, jax.Array]:
            resampling_key, move_key = jax.random.split(jax.random.fold_in(key, -2 - t))
            ancestors = systematic(resampling_key, weights)
            chosen = take(states, ancestors)
            # The first-stage weight belongs to the state before its move.
            restart = equal + offset - guess[ancestors]
            if moves:
                chosen = move(move_key, take(parents, ancestors), chosen, t - 1)
            return chosen, restart, ancestors

        previous, log_weights, ancestors = jax.lax.cond(
            threshold * count * (weights**2).sum() > 1,
            resample,
            lambda: (states, log_weights, jnp.arange(count, dtype=jnp.int32)),
        )
        states, increments = advance(date_key, previous, t)
        log_weights, weights, term = normalised(log_weights + increments)
        collapsed_at = jnp.where((collapsed_at < 0) & (term == -jnp.inf), t, collapsed_at)
        record: tuple[PyTree, ...] = ()
        if keep != "likelihood":
            ess = 1 / (weights**2).sum()
            means = jax.tree.map(lambda leaf: (leaf.T * weights).sum(-1).T, states)
            record = (term, ess, means)
        if keep == "history":
            record += (History(states, log_weights, ancestors),)
        kept_parents = previous if moves else None
        return _Carry(t + 1, kept_parents, states, log_weights, weights, total + term, collapsed_at), record

    start = initial_states(key, model, count)
    first = _Carry(
        t=jnp.int32(0),
        parents=start if moves else None,
        states=start,
        log_weights=equal,
        weights=jnp.exp(equal),
        log_likelihood=jnp.zeros(()),
        collapsed_at=jnp.int32(-1),
    )
    last, records = jax.lax.scan(step, first, length=len(observations))
    return Particles(last.log_likelihood, last.collapsed_at, last.states, last.log_weights, *records)


def particle_path(key: jax.Array, model: ParticleModel, history: History | None) -> PyTree:
    """One smoothed path of the states: sampled backward if the model has `log_transition`, else traced by ancestry.

    Args:
        key: a JAX random key.
        model: the one that was filtered.
        history: from `particle_filter` with `keep="history"`.

    Returns:
        A pytree like the states, with dates in place of particles.

    References:
        Godsill, Doucet and West (2004), "Monte Carlo smoothing for nonlinear time series".
    """
    if history is None:
        raise ValueError("There is no history. Run particle_filter with keep='history'.")
    indices = path_indices(key, model, history)
    return jax.tree.map(lambda leaf: leaf[jnp.arange(len(indices)), indices], history.states)


def path_indices(key: jax.Array, model: ParticleModel, history: History) -> Int[jax.Array, " date"]:
    """Which particle the path of `particle_path` takes on each date."""
    length = len(history.log_weights)

    def step(later: jax.Array, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        if model.log_transition is None:
            index = history.ancestors[t + 1, later]
        else:
            candidates = take(history.states, t)
            successor = take(take(history.states, t + 1), later)
            reach = model.log_transition(candidates, successor, t + 1)
            index = jax.random.categorical(jax.random.fold_in(key, t), history.log_weights[t] + reach).astype(jnp.int32)
        return index, index

    last = jax.random.categorical(jax.random.fold_in(key, length), history.log_weights[-1]).astype(jnp.int32)
    _, earlier = jax.lax.scan(step, last, jnp.arange(length - 1), reverse=True)
    return jnp.append(earlier, last)


def choose_particle_count(
    key: jax.Array,
    log_likelihood: Callable[[jax.Array, int], Scalar],
    target: float = 1.0,
    pilot: int = 256,
    runs: int = 32,
) -> int:
    """The count at which `log_likelihood(key, count)` has about the `target` standard deviation.

    The variance falls as 1/count, so pilot runs predict it. If they are too noisy for that, the pilot grows.

    Args:
        key: a JAX random key.
        log_likelihood: one run of a filter, from a key and a number of particles.
        target: the standard deviation wanted. About 1 suits particle marginal Metropolis-Hastings.
        pilot: the particles in each of the first pilot runs.
        runs: how many pilot runs estimate the variance.

    Returns:
        A multiple of 64.

    Raises:
        ArithmeticError: if even 16 times the pilot's particles are too noisy to predict from.

    References:
        Doucet, Pitt, Deligiannidis and Kohn (2015), "Efficient implementation of Markov chain Monte Carlo when using an
        unbiased likelihood estimator".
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
