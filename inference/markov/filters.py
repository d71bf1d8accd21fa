"""Hamilton's (1989) filter, with its smoother, path sampler and gradient.

All take the first date's regime probabilities (K,), a transition matrix (K, K) whose rows sum to one, and the log
density of each date's observation in each regime (T, K). A row of zeros, or a masked row, stands for a missing date.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from inference.arrays import Array
from inference.markov.passes import Chain, forward, forward_backward, log_forward, log_passes, with_gradient
from inference.markov.probabilities import are_probabilities, check_probabilities, spoilt_if_wrong
from inference.markov.short_series import MOST_ENTRIES, short_log_likelihood


class Regimes(NamedTuple):
    """What the filter or the smoother finds.

    Attributes:
        probabilities: (T, K), of each regime on each date.
        log_likelihood: (T,), each date's log density given the earlier dates.
    """

    probabilities: Float[jax.Array, "date regime"]
    log_likelihood: Float[jax.Array, " date"]


def _as_arrays(
    initial: Float[Array, " regime"],
    transition: Float[Array, "regime regime"],
    log_densities: Float[Array, "date regime"],
) -> Chain:
    """The chain, unless its shapes or its untraced probabilities are wrong."""
    first, matrix = check_probabilities(initial, transition)
    densities = jnp.asarray(_without_masked_dates(log_densities), float)
    if densities.shape[1:] != first.shape or not len(densities):
        raise ValueError(
            "initial, transition and log_densities must have shapes (K,), (K, K) and (T, K), not "
            f"{first.shape}, {matrix.shape} and {densities.shape}."
        )
    return Chain(first, matrix, densities)


def _checked(*arrays: Array) -> Chain:
    chain = _as_arrays(*arrays)
    return chain._replace(initial=spoilt_if_wrong(chain.initial, chain.transition))


def _without_masked_dates(log_densities: Float[Array, "date regime"]) -> Float[Array, "date regime"]:
    if not isinstance(log_densities, np.ma.MaskedArray):
        return log_densities
    mask = np.atleast_2d(np.ma.getmaskarray(log_densities))
    partly = mask.any(axis=1) & ~mask.all(axis=1)
    if partly.any():
        raise ValueError(f"Row {partly.argmax()} of log_densities is partly masked. Mask a missing date's whole row.")
    return log_densities.filled(0.0)


unchecked_log_likelihood = with_gradient(forward, forward_backward)
"""For samplers whose probabilities are right by construction, and that should not pay for a check."""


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
    initial, transition, log_densities = _as_arrays(initial, transition, log_densities)
    if log_densities.size <= MOST_ENTRIES:
        return short_log_likelihood(initial, transition, log_densities)
    return unchecked_log_likelihood(spoilt_if_wrong(initial, transition), transition, log_densities)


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
    filtered, terms = log_forward(_checked(initial, transition, log_densities))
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
    return Regimes(log_passes(chain).smoothed, log_forward(chain)[1])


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
    chain = _checked(initial, transition, log_densities)
    filtered, terms = log_forward(chain)

    def step(to_next: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        regime = jnp.argmax(row + to_next)
        return jnp.log(chain.transition)[:, regime], regime

    noisy = filtered + jax.random.gumbel(key, filtered.shape)
    path = jax.lax.scan(step, jnp.zeros_like(chain.initial), noisy, reverse=True)[1]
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
    initial, transition = check_probabilities(initial, transition)

    def step(chances: jax.Array, uniform: jax.Array) -> tuple[jax.Array, jax.Array]:
        regime = (jnp.cumsum(chances)[:-1] <= uniform).sum()
        return transition[regime], regime

    path = jax.lax.scan(step, initial, jax.random.uniform(key, (length,)))[1]
    return jnp.where(are_probabilities(initial, transition), path, -1)
