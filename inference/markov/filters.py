"""Hamilton's (1989) filter, with its smoother, path sampler and gradient.

All take the first date's regime probabilities (K,), a transition matrix (K, K) whose rows sum to one, and the log
density of each date's observation in each regime (T, K). A row of zeros, or a masked row, stands for a missing date.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Float, Int

from inference.arrays import Array
from inference.inputs import masked_as_nan
from inference.markov.probabilities import are_probabilities, check_probabilities

_SAFE = 1e-100
"""While no probability is smaller, a date's density relative to its likeliest regime's cannot underflow."""


class Regimes(NamedTuple):
    """What the filter or the smoother finds.

    Attributes:
        probabilities: (T, K), of each regime on each date.
        log_likelihood: (T,), each date's log density given the earlier dates.
    """

    probabilities: Float[jax.Array, "date regime"]
    log_likelihood: Float[jax.Array, " date"]


class Passes(NamedTuple):
    """What the forward and backward passes find."""

    log_likelihood: Float[jax.Array, ""]
    smoothed: Float[jax.Array, "date regime"]
    by_initial: Float[jax.Array, " regime"]
    by_transition: Float[jax.Array, "regime regime"]
    """The derivatives of the log likelihood. Times the transition matrix, the expected number of each switch."""


def _checked(
    initial: Float[Array, " regime"],
    transition: Float[Array, "regime regime"],
    log_densities: Float[Array, "date regime"],
) -> tuple[jax.Array, jax.Array, jax.Array]:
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


def _without_masked_dates(log_densities: Float[Array, "date regime"]) -> Float[Array, "date regime"]:
    if not isinstance(log_densities, np.ma.MaskedArray):
        return log_densities
    mask = np.atleast_2d(np.ma.getmaskarray(log_densities))
    partly = mask.any(axis=1) & ~mask.all(axis=1)
    if partly.any():
        raise ValueError(f"Row {partly.argmax()} of log_densities is partly masked. Mask a missing date's whole row.")
    return log_densities.filled(0.0)


def _log_forward(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> tuple[jax.Array, jax.Array]:
    """The log of the filtered probabilities, and each date's log density given the earlier dates."""

    def step(predicted: jax.Array, row: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        term = logsumexp(predicted + row)
        # A date that no regime can explain has likelihood zero, and leaves the probabilities as they were.
        filtered = jnp.where(jnp.isneginf(term), predicted, predicted + row - term)
        return logsumexp(filtered[:, None] + jnp.log(transition), axis=0), (filtered, term)

    return jax.lax.scan(step, jnp.log(initial), log_densities)[1]


def _log_passes(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> Passes:
    filtered, terms = _log_forward(initial, transition, log_densities)

    def step(later: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        return logsumexp(jnp.log(transition) + row + later, axis=1), later

    relative = log_densities - terms[:, None]
    later = jax.lax.scan(step, jnp.zeros_like(initial), relative, reverse=True)[1]
    news = relative + later
    by_transition = jnp.exp(filtered[:-1, :, None] + news[1:, None, :]).sum(0)
    return Passes(terms.sum(), jnp.exp(filtered + later), jnp.exp(news[0]), by_transition)


def _scaled_forward(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> tuple[jax.Array, ...]:
    """The same without logarithms in the loop, which is several times quicker."""
    largest = jnp.maximum(log_densities.max(axis=1), -1e300)
    densities = jnp.exp(log_densities - largest[:, None])

    def step(predicted: jax.Array, row: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        joint = predicted * row
        total = joint.sum()
        inverse = 1 / total
        return (joint[:, None] * transition).sum(0) * inverse, (predicted, row * inverse, total)

    predicted, relative, totals = jax.lax.scan(step, initial, densities)[1]
    # Three totals at a time cannot underflow, and take a third of the logarithms.
    products = jnp.pad(totals, (0, -len(totals) % 3), constant_values=1.0).reshape(3, -1)
    return predicted, relative, jnp.log(products[0] * products[1] * products[2]).sum() + largest.sum()


def scaled_passes(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> Passes:
    """The quick passes, for a chain none of whose probabilities is tiny."""
    predicted, relative, total = _scaled_forward(initial, transition, log_densities)

    def step(
        carry: tuple[jax.Array, ...], rows: tuple[jax.Array, jax.Array]
    ) -> tuple[tuple[jax.Array, ...], jax.Array]:
        later, next_news, by_transition = carry
        before, row = rows
        news = row * later
        earlier = (transition * news).sum(1)
        by_transition = by_transition + (before * row)[:, None] * next_news
        return (earlier, news, by_transition), before * news

    last: tuple[jax.Array, ...] = (jnp.ones_like(initial), jnp.zeros_like(initial), jnp.zeros_like(transition))
    (_, by_initial, by_transition), smoothed = jax.lax.scan(step, last, (predicted, relative), reverse=True)
    return Passes(total, smoothed, by_initial, by_transition)


def _is_safe(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> jax.Array:
    return (jnp.minimum(initial.min(), transition.min()) > _SAFE) & (log_densities.max(axis=1).min() > -jnp.inf)


def forward_backward(*chain: jax.Array) -> Passes:
    """Both passes over `initial`, `transition` and `log_densities`: the quick ones where they are safe."""
    return jax.lax.cond(_is_safe(*chain), scaled_passes, _log_passes, *chain)


@jax.custom_jvp
def unchecked_log_likelihood(*chain: jax.Array) -> jax.Array:
    """For samplers whose probabilities are right by construction, and that should not pay for a check."""
    return jax.lax.cond(_is_safe(*chain), lambda: _scaled_forward(*chain)[-1], lambda: _log_forward(*chain)[-1].sum())


@unchecked_log_likelihood.defjvp
def _(chain: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    found = forward_backward(*chain)
    slopes = (found.by_initial, found.by_transition, found.smoothed)
    changes = [(slope * tangent).sum() for slope, tangent in zip(slopes, tangents, strict=True)]
    return found.log_likelihood, jnp.stack(changes).sum()


def hamilton_log_likelihood(
    initial: Float[Array, " regime"],
    transition: Float[Array, "regime regime"],
    log_densities: Float[Array, "date regime"],
) -> Float[jax.Array, ""]:
    """log p(y₁..y_T), with the regimes summed out. Its gradient takes one backward pass.

    Args:
        initial: (K,), the first date's regime probabilities.
        transition: (K, K). Row i holds the probabilities of the next regime after regime i.
        log_densities: (T, K), of each date's observation in each regime. A row of zeros, or a masked row, stands for a
            missing date.

    Returns:
        A scalar. It is NaN if traced probabilities are negative or do not sum to one.

    References:
        Hamilton (1989), "A new approach to the economic analysis of nonstationary time series and the business cycle".
    """
    return unchecked_log_likelihood(*_checked(initial, transition, log_densities))


def hamilton_filter(
    initial: Float[Array, " regime"],
    transition: Float[Array, "regime regime"],
    log_densities: Float[Array, "date regime"],
) -> Regimes:
    """Hamilton's filter: P(sₜ given y₁..yₜ), for the regime sₜ.

        filteredₜ ∝ predictedₜ × exp(log_densitiesₜ),   predictedₜ₊₁ = filteredₜ transition

    Args:
        initial: (K,), the first date's regime probabilities.
        transition: (K, K). Row i holds the probabilities of the next regime after regime i.
        log_densities: (T, K), of each date's observation in each regime. A row of zeros, or a masked row, stands for a
            missing date.

    Returns:
        The filtered probabilities (T, K), and log p(yₜ given y₁..yₜ₋₁) for each date.

    References:
        Hamilton (1989), "A new approach to the economic analysis of nonstationary time series and the business cycle".
    """
    filtered, terms = _log_forward(*_checked(initial, transition, log_densities))
    return Regimes(jnp.exp(filtered), terms)


def hamilton_smoother(
    initial: Float[Array, " regime"],
    transition: Float[Array, "regime regime"],
    log_densities: Float[Array, "date regime"],
) -> Regimes:
    """Forward-backward smoother: P(sₜ given y₁..y_T), for the regime sₜ.

    Args:
        initial: (K,), the first date's regime probabilities.
        transition: (K, K). Row i holds the probabilities of the next regime after regime i.
        log_densities: (T, K), of each date's observation in each regime. A row of zeros, or a masked row, stands for a
            missing date.

    Returns:
        The smoothed probabilities (T, K), and the filter's log p(yₜ given y₁..yₜ₋₁) for each date.

    References:
        Rabiner (1989), "A tutorial on hidden Markov models and selected applications in speech recognition".
    """
    chain = _checked(initial, transition, log_densities)
    return Regimes(_log_passes(*chain).smoothed, _log_forward(*chain)[1])


def hamilton_sample(
    key: jax.Array,
    initial: Float[Array, " regime"],
    transition: Float[Array, "regime regime"],
    log_densities: Float[Array, "date regime"],
) -> Int[jax.Array, " date"]:
    """Forward filtering, backward sampling: one draw from P(s₁..s_T given y₁..y_T).

    Args:
        key: a JAX random key.
        initial: (K,), the first date's regime probabilities.
        transition: (K, K). Row i holds the probabilities of the next regime after regime i.
        log_densities: (T, K), of each date's observation in each regime. A row of zeros, or a masked row, stands for a
            missing date.

    Returns:
        The regimes, (T,), numbered from 0. They are −1 throughout if the likelihood is NaN or zero.

    References:
        Chib (1996), "Calculating posterior distributions and modal estimates in Markov mixture models".
    """
    initial, transition, log_densities = _checked(initial, transition, log_densities)
    filtered, terms = _log_forward(initial, transition, log_densities)

    def step(to_next: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        regime = jnp.argmax(row + to_next)
        return jnp.log(transition)[:, regime], regime

    noisy = filtered + jax.random.gumbel(key, filtered.shape)
    path = jax.lax.scan(step, jnp.zeros_like(initial), noisy, reverse=True)[1]
    return jnp.where(jnp.isfinite(terms.sum()), path, -1)


def markov_path(
    key: jax.Array, initial: Float[Array, " regime"], transition: Float[Array, "regime regime"], length: int
) -> Int[jax.Array, " date"]:
    """One path of the chain itself, given no observations.

    Args:
        key: a JAX random key.
        initial: (K,), the first date's regime probabilities.
        transition: (K, K). Row i holds the probabilities of the next regime after regime i.
        length: the number of dates, T.

    Returns:
        The regimes, (T,), numbered from 0. They are −1 throughout if traced probabilities are wrong.
    """
    check_probabilities(initial, transition)
    initial = jnp.asarray(masked_as_nan(initial), float)
    transition = jnp.asarray(masked_as_nan(transition), float)

    def step(chances: jax.Array, uniform: jax.Array) -> tuple[jax.Array, jax.Array]:
        regime = (jnp.cumsum(chances)[:-1] <= uniform).sum()
        return transition[regime], regime

    path = jax.lax.scan(step, initial, jax.random.uniform(key, (length,)))[1]
    return jnp.where(are_probabilities(initial, transition), path, -1)
