"""Hamilton's (1989) filter, with its smoother, path sampler and gradient.

All take the first date's regime probabilities (K,), a transition matrix (K, K) whose rows sum to one, and the log
density of each date's observation in each regime (T, K). A row of zeros, or a masked row, stands for a missing date.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp

from inference.inputs import masked_as_nan
from inference.markov.probabilities import are_probabilities, check_probabilities

_SAFE = 1e-100
"""While no probability is smaller, a date's density relative to its likeliest regime's cannot underflow."""


class Regimes(NamedTuple):
    probabilities: jax.Array
    """By date and regime."""
    log_likelihood: jax.Array
    """Each date's log density given the earlier dates."""


class Passes(NamedTuple):
    """What the forward and backward passes find."""

    log_likelihood: jax.Array
    smoothed: jax.Array
    by_initial: jax.Array
    by_transition: jax.Array
    """The derivatives of the log likelihood. Times the transition matrix, the expected number of each switch."""


def _checked(initial: Any, transition: Any, log_densities: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The chain as arrays. Traced probabilities cannot raise an error, so wrong ones turn `initial` into NaN."""
    check_probabilities(initial, transition)
    initial = jnp.asarray(masked_as_nan(initial), float)
    transition = jnp.asarray(masked_as_nan(transition), float)
    log_densities = jnp.asarray(_without_masked_dates(log_densities), float)
    if log_densities.shape[1:] != initial.shape or not len(log_densities):
        raise ValueError(
            "initial, transition and log_densities must have shapes (K,), (K, K) and (T, K), not "
            f"{initial.shape}, {transition.shape} and {log_densities.shape}."
        )
    return initial * jnp.where(are_probabilities(initial, transition), 1.0, jnp.nan), transition, log_densities


def _without_masked_dates(log_densities: Any) -> Any:
    if not isinstance(log_densities, np.ma.MaskedArray):
        return log_densities
    mask = np.atleast_2d(np.ma.getmaskarray(log_densities))
    partly = mask.any(axis=1) & ~mask.all(axis=1)
    if partly.any():
        raise ValueError(f"Row {partly.argmax()} of log_densities is partly masked. Mask a missing date's whole row.")
    return log_densities.filled(0.0)


def _log_forward(initial: jax.Array, transition: jax.Array, log_densities: jax.Array) -> tuple[jax.Array, jax.Array]:
    def step(predicted: jax.Array, row: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        term = logsumexp(predicted + row)
        # A date that no regime can explain has likelihood zero, and leaves the probabilities as they were.
        filtered = jnp.where(jnp.isneginf(term), predicted, predicted + row - term)
        return logsumexp(filtered[:, None] + jnp.log(transition), axis=0), (filtered, term)

    return jax.lax.scan(step, jnp.log(initial), log_densities)[1]


def _log_passes(initial: jax.Array, transition: jax.Array, log_densities: jax.Array) -> Passes:
    filtered, terms = _log_forward(initial, transition, log_densities)

    def step(later: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        return logsumexp(jnp.log(transition) + row + later, axis=1), later

    relative = log_densities - terms[:, None]
    later = jax.lax.scan(step, jnp.zeros_like(initial), relative, reverse=True)[1]
    news = relative + later
    by_transition = jnp.exp(filtered[:-1, :, None] + news[1:, None, :]).sum(0)
    return Passes(terms.sum(), jnp.exp(filtered + later), jnp.exp(news[0]), by_transition)


def _scaled_forward(initial: jax.Array, transition: jax.Array, log_densities: jax.Array) -> tuple[jax.Array, ...]:
    """The same without logarithms in the loop, which is several times quicker."""
    largest = jnp.maximum(log_densities.max(axis=1), -1e300)
    densities = jnp.exp(log_densities - largest[:, None])

    def step(predicted: jax.Array, row: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        joint = predicted * row
        inverse = 1 / (total := joint.sum())
        return (joint[:, None] * transition).sum(0) * inverse, (predicted, row * inverse, total)

    predicted, relative, totals = jax.lax.scan(step, initial, densities)[1]
    # Three totals at a time cannot underflow, and take a third of the logarithms.
    products = jnp.pad(totals, (0, -len(totals) % 3), constant_values=1.0).reshape(3, -1)
    return predicted, relative, jnp.log(products[0] * products[1] * products[2]).sum() + largest.sum()


def scaled_passes(initial: jax.Array, transition: jax.Array, log_densities: jax.Array) -> Passes:
    """The quick passes, for a chain none of whose probabilities is tiny."""
    predicted, relative, total = _scaled_forward(initial, transition, log_densities)

    def step(carry: tuple[jax.Array, ...], rows: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
        (later, next_news, by_transition) = carry
        (before, row) = rows
        news = row * later
        return ((transition * news).sum(1), news, by_transition + (before * row)[:, None] * next_news), before * news

    last = jnp.ones_like(initial), jnp.zeros_like(initial), jnp.zeros_like(transition)
    (_, by_initial, by_transition), smoothed = jax.lax.scan(step, last, (predicted, relative), reverse=True)
    return Passes(total, smoothed, by_initial, by_transition)


def _is_safe(initial: jax.Array, transition: jax.Array, log_densities: jax.Array) -> jax.Array:
    return (jnp.minimum(initial.min(), transition.min()) > _SAFE) & (log_densities.max(axis=1).min() > -jnp.inf)


def forward_backward(*chain: jax.Array) -> Passes:
    return jax.lax.cond(_is_safe(*chain), scaled_passes, _log_passes, *chain)


@jax.custom_jvp
def unchecked_log_likelihood(*chain: jax.Array) -> jax.Array:
    """For samplers whose probabilities are right by construction, and that should not pay for a check."""
    return jax.lax.cond(_is_safe(*chain), lambda: _scaled_forward(*chain)[-1], lambda: _log_forward(*chain)[-1].sum())


@unchecked_log_likelihood.defjvp
def _(chain: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    found = forward_backward(*chain)
    slopes = found.by_initial, found.by_transition, found.smoothed
    return found.log_likelihood, jnp.stack([(a * b).sum() for a, b in zip(slopes, tangents, strict=True)]).sum()


def hamilton_log_likelihood(initial: Any, transition: Any, log_densities: Any) -> jax.Array:
    """The log likelihood with the regimes summed out. Its gradient takes one backward pass."""
    return unchecked_log_likelihood(*_checked(initial, transition, log_densities))


def hamilton_filter(initial: Any, transition: Any, log_densities: Any) -> Regimes:
    """Each regime's probability given the dates so far."""
    filtered, terms = _log_forward(*_checked(initial, transition, log_densities))
    return Regimes(jnp.exp(filtered), terms)


def hamilton_smoother(initial: Any, transition: Any, log_densities: Any) -> Regimes:
    """Each regime's probability given all dates."""
    chain = _checked(initial, transition, log_densities)
    return Regimes(_log_passes(*chain).smoothed, _log_forward(*chain)[1])


def hamilton_sample(key: jax.Array, initial: Any, transition: Any, log_densities: Any) -> jax.Array:
    """One path of regimes given all dates, numbered from 0. It is −1 throughout if the likelihood is NaN or zero."""
    initial, transition, log_densities = _checked(initial, transition, log_densities)
    filtered, terms = _log_forward(initial, transition, log_densities)

    def step(to_next: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        regime = jnp.argmax(row + to_next)
        return jnp.log(transition)[:, regime], regime

    noisy = filtered + jax.random.gumbel(key, filtered.shape)
    path = jax.lax.scan(step, jnp.zeros_like(initial), noisy, reverse=True)[1]
    return jnp.where(jnp.isfinite(terms.sum()), path, -1)


def markov_path(key: jax.Array, initial: jax.Array, transition: jax.Array, length: int) -> jax.Array:
    """One path of the chain itself. It is −1 throughout if traced probabilities are wrong."""
    check_probabilities(initial, transition)
    initial = jnp.asarray(masked_as_nan(initial), float)
    transition = jnp.asarray(masked_as_nan(transition), float)

    def step(chances: jax.Array, uniform: jax.Array) -> tuple[jax.Array, jax.Array]:
        regime = (jnp.cumsum(chances)[:-1] <= uniform).sum()
        return transition[regime], regime

    path = jax.lax.scan(step, initial, jax.random.uniform(key, (length,)))[1]
    return jnp.where(are_probabilities(initial, transition), path, -1)
