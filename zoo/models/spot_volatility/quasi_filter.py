"""A deterministic filter, whose likelihood is close to the particle filter's and has a gradient."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from zoo.models.spot_volatility.data import Arrays
from zoo.models.spot_volatility.equations import (
    FLOOR,
    INITIAL_LOG_VARIANCE_SD,
    INITIAL_YIELD_SD,
    after_reading,
    day,
    for_contract,
    variance_shock,
    with_jump,
)
from zoo.models.spot_volatility.evidence import Evidence, known_terms, rows, shares_shock
from zoo.spec.tracing import Values

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(4)


def quasi_filter(
    values: Values, seen: Evidence, arrays: Arrays, nudges: jax.Array | None = None
) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    """A Kalman filter on the yield, beside a log-normal variance whose two moments are updated by quadrature.

    An extended Kalman filter would linearise in the variance, and so miss the fat tails that identify its volatility.
    Returns the log likelihood, and on each date but the last the variance's mean and the variance of its log.
    `nudges` shift its square root on those dates, for the sake of the derivative.
    """
    nodes, masses = (_NODES, _MASSES / _MASSES.sum()) if "xi" in values else (np.zeros(1), np.ones(1))

    def step(carry: tuple[Any, ...], inputs: tuple[Any, Any]) -> tuple[tuple[Any, ...], Any]:
        (variance, doubt, net_yield, blur, total), (row, nudge) = carry, inputs
        if nudge is not None:
            growth = (1 + nudge / jnp.sqrt(variance)) ** 2
            variance, doubt = variance * growth, doubt / growth
        now = day(values, variance * jnp.exp(jnp.sqrt(doubt) * nodes - doubt / 2), net_yield, row[3])
        if seen.slopes is not None:
            now = for_contract(now, net_yield, row[5:])
        spread = now.yield_sd**2 + blur
        next_yield, blur, weight = after_reading(now.yield_mean, spread, row[1], row[2])
        gain = now.yield_sd / (spread + row[2])
        error = row[0] - now.spot_mean - now.spot_on_yield * gain * (row[1] - now.yield_mean)
        now = now._replace(spot_rest=now.spot_rest + now.spot_on_yield**2 * (1 - gain * now.yield_sd))
        densities, jumped = with_jump(values, error, now.spot_on_variance**2 + now.spot_rest, now.jump_chance)
        largest = jax.lax.stop_gradient(densities.max())
        shares = masses * jnp.exp(densities - largest)
        total += row[4] * (weight + largest + jnp.log(shares.sum()))
        if shares_shock(values, seen):
            covariance = now.spot_on_yield * gain * row[2]
            pull = shares / shares.sum() * (1 - jumped) * covariance / (now.spot_on_variance**2 + now.spot_rest)
            next_yield, blur = next_yield + (pull * error).sum(), blur - (pull * covariance).sum()
        if "xi" in values:
            shock, left = variance_shock(values, now, error, jumped)
            spreads = now.variance_sd**2 * left
            means = _expected_positive(now.variance_mean + now.variance_sd * shock, spreads)
            variance = (shares * means).sum() / shares.sum()
            doubt = jnp.log((shares * (means**2 + spreads)).sum() / shares.sum() / variance**2)
        return (variance, doubt, next_yield, blur, total), carry[:2]

    first = (
        values.get("variance_mean", 0.0) * jnp.exp(INITIAL_LOG_VARIANCE_SD**2 / 2),
        jnp.asarray(INITIAL_LOG_VARIANCE_SD**2),
        *after_reading(0.0, INITIAL_YIELD_SD**2, seen.reading[0], seen.noise[0])[:2],
    )
    last, filtered = jax.lax.scan(jax.checkpoint(step), (*first, known_terms(seen).sum()), (rows(seen, arrays), nudges))
    return last[-1], filtered


def _expected_positive(mean: jax.Array, variance: jax.Array) -> jax.Array:
    """Close to the mean of `positive` of a normal variable."""
    folded = 2 / np.pi * variance / (1 + mean**2 / (4.5 * variance)) ** 3
    return (mean + jnp.sqrt(mean**2 + folded + 4 * FLOOR**2)) / 2
