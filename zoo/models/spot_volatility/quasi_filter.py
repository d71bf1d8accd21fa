"""A deterministic filter, whose likelihood is close to the particle filter's and has a gradient."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from zoo.models.spot_volatility.data import SpotPanel
from zoo.models.spot_volatility.equations import (
    FLOOR,
    INITIAL_LOG_VARIANCE_SD,
    after_implied_yield,
    has_variance_jumps,
    has_variance_process,
    variance_shock,
    with_jump,
)
from zoo.models.spot_volatility.pseudo_observations import (
    PseudoObservations,
    Step,
    known_terms,
    shares_shock,
    step_moments,
    steps,
)
from zoo.spec.tracing import Values

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(4)


class Belief(NamedTuple):
    variance: jax.Array
    """The mean of V."""
    variance_of_log: jax.Array
    net_yield: jax.Array
    yield_variance: jax.Array
    log_likelihood: jax.Array


def quasi_filter(
    values: Values, seen: PseudoObservations, panel: SpotPanel, nudges: jax.Array | None = None
) -> tuple[jax.Array, Belief]:
    """A Kalman filter on the yield, beside a log-normal variance whose two moments are updated by quadrature.

    An extended Kalman filter would linearise in the variance, and so miss the fat tails that identify its volatility.
    Returns the log likelihood, and the filter's belief on each date but the last.
    `nudges` shift the variance's square root on those dates, for the sake of the derivative.
    """
    nodes = _NODES if has_variance_process(values) else np.zeros(1)
    masses = _MASSES / _MASSES.sum() if has_variance_process(values) else np.ones(1)

    def update(belief: Belief, inputs: tuple[jax.Array, jax.Array | None]) -> tuple[Belief, Belief]:
        variance, variance_of_log, net_yield, yield_variance, total = belief
        row, nudge = inputs
        step = Step.of(row)
        if nudge is not None:
            growth = (1 + nudge / jnp.sqrt(variance)) ** 2
            variance = variance * growth
            variance_of_log = variance_of_log / growth
        at_nodes = variance * jnp.exp(jnp.sqrt(variance_of_log) * nodes - variance_of_log / 2)
        moments = step_moments(values, seen, at_nodes, net_yield, step)

        predicted = moments.yield_sd**2 + yield_variance
        net_yield, yield_variance, yield_density = after_implied_yield(
            moments.yield_mean, predicted, step.implied_yield, step.noise
        )
        gain = moments.yield_sd / (predicted + step.noise)
        error = step.log_return - moments.spot_mean
        error -= moments.spot_on_yield * gain * (step.implied_yield - moments.yield_mean)
        unexplained = moments.spot_on_yield**2 * (1 - gain * moments.yield_sd)
        moments = moments._replace(spot_rest=moments.spot_rest + unexplained)
        error_variance = moments.spot_on_variance**2 + moments.spot_rest
        densities, jumped = with_jump(values, error, error_variance, moments.jump_chance)
        largest = jax.lax.stop_gradient(densities.max())
        shares = masses * jnp.exp(densities - largest)
        total += step.live * (yield_density + largest + jnp.log(shares.sum()))

        if shares_shock(values, seen):
            covariance = moments.spot_on_yield * gain * step.noise
            pull = shares / shares.sum() * (1 - jumped) * covariance / error_variance
            net_yield = net_yield + (pull * error).sum()
            yield_variance = yield_variance - (pull * covariance).sum()
        if has_variance_process(values):
            shock_mean, shock_variance = variance_shock(values, moments, error, jumped)
            spreads = moments.variance_sd**2 * shock_variance
            means = _expected_positive(moments.variance_mean + moments.variance_sd * shock_mean, spreads)
            if has_variance_jumps(values):
                means += jumped * values["variance_jump"]
                spreads += jumped * (2 - jumped) * values["variance_jump"] ** 2
            variance = (means * shares).sum() / shares.sum()
            variance_of_log = jnp.log((shares * (means**2 + spreads)).sum() / shares.sum() / variance**2)
        return Belief(variance, variance_of_log, net_yield, yield_variance, total), belief

    first_yield, first_yield_variance, _ = seen.first_yield()
    first = Belief(
        values.get("variance_mean", 0.0) * jnp.exp(INITIAL_LOG_VARIANCE_SD**2 / 2),
        jnp.asarray(INITIAL_LOG_VARIANCE_SD**2),
        first_yield,
        first_yield_variance,
        known_terms(seen).sum(),
    )
    last, filtered = jax.lax.scan(jax.checkpoint(update), first, (steps(seen, panel), nudges))
    return last.log_likelihood, filtered


def _expected_positive(mean: jax.Array, variance: jax.Array) -> jax.Array:
    """Close to the mean of `positive` of a normal variable."""
    folded = 2 / np.pi * variance / (1 + mean**2 / (4.5 * variance)) ** 3
    return (mean + jnp.sqrt(mean**2 + folded + 4 * FLOOR**2)) / 2
