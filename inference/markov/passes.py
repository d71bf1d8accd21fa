"""The forward and backward passes of Hamilton's filter, on arrays that are already checked."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Float

Carry = tuple[jax.Array, ...]

SAFE = 1e-100
"""While no probability is smaller, a date's density relative to its likeliest regime's cannot underflow."""


class Chain(NamedTuple):
    """A Markov chain, with the log density of each date's observation in each of its regimes."""

    initial: Float[jax.Array, " regime"]
    transition: Float[jax.Array, "regime regime"]
    log_densities: Float[jax.Array, "date regime"]


class Passes(NamedTuple):
    """What the forward and backward passes find."""

    log_likelihood: Float[jax.Array, ""]
    smoothed: Float[jax.Array, "date regime"]
    by_initial: Float[jax.Array, " regime"]
    by_transition: Float[jax.Array, "regime regime"]
    """The derivatives of the log likelihood. Times the transition matrix, the expected number of each switch."""


def log_forward(chain: Chain) -> tuple[jax.Array, jax.Array]:
    """The log of the filtered probabilities, and each date's log density given the earlier dates."""

    def step(predicted: jax.Array, row: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        term = logsumexp(predicted + row)
        # A date that no regime can explain has likelihood zero, and leaves the probabilities as they were.
        filtered = jnp.where(jnp.isneginf(term), predicted, predicted + row - term)
        return logsumexp(filtered[:, None] + jnp.log(chain.transition), axis=0), (filtered, term)

    return jax.lax.scan(step, jnp.log(chain.initial), chain.log_densities)[1]


def log_passes(chain: Chain) -> Passes:
    """Both passes in logs, which no probability is too small for. All work by date is inside their loops."""

    def step(carry: Carry, rows: Carry) -> tuple[Carry, jax.Array]:
        later, next_news, by_transition, total = carry
        row, filtered, term = rows
        news = row - term + later
        earlier = logsumexp(jnp.log(chain.transition) + news, axis=1)
        by_transition += jnp.exp(filtered[:, None] + next_news)
        return (earlier, news, by_transition, total + term), jnp.exp(filtered + later)

    zeros = jnp.zeros_like(chain.initial)
    no_news = jnp.full_like(zeros, -jnp.inf)
    last: Carry = (zeros, no_news, jnp.zeros_like(chain.transition), jnp.zeros_like(zeros[0]))
    by_date: Carry = (chain.log_densities, *log_forward(chain))
    (_, news, by_transition, total), smoothed = jax.lax.scan(step, last, by_date, reverse=True)
    return Passes(total, smoothed, jnp.exp(news), by_transition)


def _scaled_forward(chain: Chain) -> tuple[jax.Array, ...]:
    """The forward pass without logarithms in the loop, which is several times quicker. See `scaled_backward`."""
    largest = jnp.maximum(chain.log_densities.max(axis=1), -1e300)
    densities = jnp.exp(chain.log_densities - largest[:, None])

    def step(predicted: jax.Array, row: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        joint = predicted * row
        total = joint.sum()
        inverse = 1 / total
        return (joint[:, None] * chain.transition).sum(0) * inverse, (predicted, row * inverse, total)

    predicted, relative, totals = jax.lax.scan(step, chain.initial, densities)[1]
    # Three totals at a time cannot underflow, and take a third of the logarithms.
    products = jnp.pad(totals, (0, -len(totals) % 3), constant_values=1.0).reshape(3, -1)
    return predicted, relative, jnp.log(products[0] * products[1] * products[2]).sum() + largest.sum()


def scaled_passes(chain: Chain) -> Passes:
    """The quick passes, for a chain none of whose probabilities is tiny."""
    return scaled_backward(chain.transition, *_scaled_forward(chain))


def scaled_backward(
    transition: Float[jax.Array, "regime regime"],
    predicted: Float[jax.Array, "date regime"],
    relative: Float[jax.Array, "date regime"],
    total: Float[jax.Array, ""],
) -> Passes:
    """From the forward pass's probabilities, its densities over each date's own, and its log likelihood."""

    def step(carry: Carry, rows: Carry) -> tuple[Carry, jax.Array]:
        later, next_news, by_transition = carry
        before, row = rows
        news = row * later
        earlier = (transition * news).sum(1)
        by_transition = by_transition + (before * row)[:, None] * next_news
        return (earlier, news, by_transition), before * news

    ones = jnp.ones_like(predicted[0])
    last: Carry = (ones, jnp.zeros_like(ones), jnp.zeros_like(transition))
    by_date: Carry = (predicted, relative)
    (_, by_initial, by_transition), smoothed = jax.lax.scan(step, last, by_date, reverse=True)
    return Passes(total, smoothed, by_initial, by_transition)


def _is_safe(chain: Chain) -> jax.Array:
    smallest = jnp.minimum(chain.initial.min(), chain.transition.min())
    return (smallest > SAFE) & (chain.log_densities.max(axis=1).min() > -jnp.inf)


def with_gradient(value: Callable[[Chain], jax.Array], passes: Callable[[Chain], Passes]) -> Callable[..., jax.Array]:
    """The log likelihood `value` as a function of a chain's three arrays, whose derivatives JAX takes from `passes`."""

    @jax.custom_jvp
    def log_likelihood(*chain: jax.Array) -> jax.Array:
        return value(Chain(*chain))

    @log_likelihood.defjvp
    def _(chain: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        found = passes(Chain(*chain))
        slopes = (found.by_initial, found.by_transition, found.smoothed)
        changes = [(slope * tangent).sum() for slope, tangent in zip(slopes, tangents, strict=True)]
        return found.log_likelihood, jnp.stack(changes).sum()

    return log_likelihood


def forward(chain: Chain) -> jax.Array:
    """The log likelihood, from the quick forward pass where that is safe."""
    return jax.lax.cond(_is_safe(chain), lambda: _scaled_forward(chain)[-1], lambda: log_forward(chain)[-1].sum())


def forward_backward(chain: Chain) -> Passes:
    """Both passes: the quick ones where they are safe."""
    return jax.lax.cond(_is_safe(chain), scaled_passes, log_passes, chain)
