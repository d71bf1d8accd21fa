"""The forward and backward passes of Hamilton's filter, on arrays that are already checked."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Float

LogLikelihood = Callable[..., jax.Array]
"""Of `initial`, `transition` and `log_densities`."""

SAFE = 1e-100
"""While no probability is smaller, a date's density relative to its likeliest regime's cannot underflow."""


class Passes(NamedTuple):
    """What the forward and backward passes find."""

    log_likelihood: Float[jax.Array, ""]
    smoothed: Float[jax.Array, "date regime"]
    by_initial: Float[jax.Array, " regime"]
    by_transition: Float[jax.Array, "regime regime"]
    """The derivatives of the log likelihood. Times the transition matrix, the expected number of each switch."""


def log_forward(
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


def log_passes(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> Passes:
    """Both passes in logs, which no probability is too small for."""
    filtered, terms = log_forward(initial, transition, log_densities)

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
    """The forward pass without logarithms in the loop, which is several times quicker. See `scaled_backward`."""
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
    return scaled_backward(transition, *_scaled_forward(initial, transition, log_densities))


def scaled_backward(
    transition: Float[jax.Array, "regime regime"],
    predicted: Float[jax.Array, "date regime"],
    relative: Float[jax.Array, "date regime"],
    total: Float[jax.Array, ""],
) -> Passes:
    """From the forward pass's probabilities, its densities over each date's own, and its log likelihood."""

    def step(
        carry: tuple[jax.Array, ...], rows: tuple[jax.Array, jax.Array]
    ) -> tuple[tuple[jax.Array, ...], jax.Array]:
        later, next_news, by_transition = carry
        before, row = rows
        news = row * later
        earlier = (transition * news).sum(1)
        by_transition = by_transition + (before * row)[:, None] * next_news
        return (earlier, news, by_transition), before * news

    ones = jnp.ones_like(predicted[0])
    last: tuple[jax.Array, ...] = (ones, jnp.zeros_like(ones), jnp.zeros_like(transition))
    (_, by_initial, by_transition), smoothed = jax.lax.scan(step, last, (predicted, relative), reverse=True)
    return Passes(total, smoothed, by_initial, by_transition)


def _is_safe(
    initial: Float[jax.Array, " regime"],
    transition: Float[jax.Array, "regime regime"],
    log_densities: Float[jax.Array, "date regime"],
) -> jax.Array:
    return (jnp.minimum(initial.min(), transition.min()) > SAFE) & (log_densities.max(axis=1).min() > -jnp.inf)


def forward_backward(*chain: jax.Array) -> Passes:
    """Both passes over `initial`, `transition` and `log_densities`: the quick ones where they are safe."""
    return jax.lax.cond(_is_safe(*chain), scaled_passes, log_passes, *chain)


def differentiated_by(passes: Callable[..., Passes]) -> Callable[[LogLikelihood], LogLikelihood]:
    """Decorate a log likelihood, so that JAX takes its derivatives from `passes` over the same arguments."""

    def differential(chain: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        found = passes(*chain)
        slopes = (found.by_initial, found.by_transition, found.smoothed)
        changes = [(slope * tangent).sum() for slope, tangent in zip(slopes, tangents, strict=True)]
        return found.log_likelihood, jnp.stack(changes).sum()

    def decorate(log_likelihood: LogLikelihood) -> LogLikelihood:
        function = jax.custom_jvp(log_likelihood)
        function.defjvp(differential)
        return function

    return decorate


def forward(*chain: jax.Array) -> jax.Array:
    """The log likelihood alone."""
    return jax.lax.cond(_is_safe(*chain), lambda: _scaled_forward(*chain)[-1], lambda: log_forward(*chain)[-1].sum())
