"""Hamilton's likelihood and its gradient in depth log T, which suits accelerators.

Each date is a matrix from the previous regime to its own, and the likelihood is their product. In logs it cannot
underflow.
"""

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Float

from inference.markov.passes import Chain, Passes, with_gradient

LogMatrices = Float[jax.Array, "*batch regime regime"]


def _log_product(earlier: LogMatrices, later: LogMatrices) -> LogMatrices:
    return logsumexp(earlier[..., :, :, None] + later[..., None, :, :], axis=-2)


def _passes(chain: Chain) -> Passes:
    initial, transition, log_densities = chain
    # Sums of smaller numbers lose fewer digits.
    largest = jnp.maximum(log_densities.max(axis=1), -1e300)
    relative = log_densities - largest[:, None]
    first = jnp.broadcast_to(jnp.log(initial) + relative[0], (1, *transition.shape))
    moves = jnp.log(transition) + relative[1:, None, :]
    forward = jnp.concatenate([first, moves])
    backward = jnp.concatenate([jnp.zeros_like(first), moves[::-1].mT])
    # Both directions share one scan, which halves the depth and the code.
    products = jax.lax.associative_scan(_log_product, jnp.stack([forward, backward], axis=1))
    so_far = products[:, 0, 0]
    total = logsumexp(so_far[-1])
    later = products[::-1, 1, 0] - total
    news = relative + later
    by_transition = jnp.exp(so_far[:-1, :, None] + news[1:, None, :]).sum(0)
    return Passes(total + largest.sum(), jnp.exp(so_far + later), jnp.exp(news[0]), by_transition)


parallel_log_likelihood = with_gradient(lambda chain: _passes(chain).log_likelihood, _passes)
"""`unchecked_log_likelihood` of `initial`, `transition` and `log_densities`, parallel in time."""
