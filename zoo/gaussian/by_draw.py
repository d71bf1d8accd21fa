"""Computations on one posterior draw, for `map_draws`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference import StateSpace, kalman_filter, kalman_sample
from inference._small import apply, cholesky, product
from inference.arrays import Array
from inference.keys import wrap_key
from zoo.gaussian.distribution import Filterable, PersistentErrors, filterable
from zoo.risk.predictive import Components
from zoo.risk.scenarios import Scenario
from zoo.spec.curves import Panel
from zoo.spec.model import Model
from zoo.spec.tracing import Values

Keyed = tuple[jax.Array, Values]


class Panels(NamedTuple):
    """The data of a forecast."""

    past: Panel
    """The sample, which may be padded."""
    origin: int
    """The row of its last date."""
    later: Panel
    """That date, and those to forecast."""


def curves_of(model: Model[Any], values: Values, panel: Panel) -> StateSpace | PersistentErrors:
    """The distribution that the program gives the log prices, at these values of the parameters."""
    kind: Any = StateSpace if panel.earlier is None else PersistentErrors
    return model._distribution("log_price", kind, values, panel)


def to_filter(model: Model[Any], values: Values, panel: Panel) -> Filterable:
    return filterable(curves_of(model, values, panel), panel.log_prices)


def factor_path(model: Model[Any], draw: Keyed, panel: Panel) -> jax.Array:
    """A draw of the factors on every date, given all the prices."""
    key, values = draw
    curves = curves_of(model, values, panel)
    system, observations, _ = filterable(curves, panel.log_prices)
    return kalman_sample(wrap_key(key), system, observations)[:, : len(curves.system.initial_mean)]


def _onward(
    model: Model[Any], values: Values, panels: Panels
) -> tuple[Callable[[jax.Array], jax.Array], tuple[int, int]]:
    """The later log prices as a linear function of standard normal shocks, and the shape of those."""
    past, origin, later = panels
    system, observations, _ = to_filter(model, values, past)
    filtered = kalman_filter(system, observations)
    curves = curves_of(model, values, later)
    onward: Any = filterable(curves, later.log_prices).system
    states = len(onward.initial_mean)
    roots = cholesky(onward.transition_covariance)

    def log_prices(shocks: jax.Array) -> jax.Array:
        to_states, to_errors = jnp.split(shocks, [states], axis=1)
        first = filtered.mean[origin] + apply(cholesky(filtered.covariance[origin]), to_states[0])
        pushes = onward.drift + apply(roots, to_states)

        def step(state: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            transition, push = row
            state = apply(transition, state) + push
            return state, state

        _, later_states = jax.lax.scan(step, first, (onward.transition[1:], pushes[1:]))
        path = jnp.vstack([first, later_states])
        drawn = apply(onward.loadings, path) + onward.offset + jnp.sqrt(onward.noise_variance) * to_errors
        if isinstance(curves, PersistentErrors):
            drawn = curves.accumulated(drawn.at[0].set(jnp.nan_to_num(later.log_prices[0])))
        return drawn[1:, -later.maturity.shape[1] :]

    return log_prices, (len(later.maturity), states + later.log_prices.shape[1])


def futures(model: Model[Any], draw: Keyed, panels: Panels) -> Float[jax.Array, "repeat step column"]:
    """A path of prices for each of the draw's keys."""
    keys, values = draw
    log_prices, shape = _onward(model, values, panels)
    return jnp.exp(jax.vmap(lambda key: log_prices(jax.random.normal(wrap_key(key), shape)))(keys))


def future_given(model: Model[Any], draw: Keyed, inputs: tuple[Panels, Scenario]) -> Float[jax.Array, "step column"]:
    """Log prices, from free shocks and the least change to them that meets the scenario (Waggoner and Zha, 1999)."""
    key, values = draw
    panels, scenario = inputs
    log_prices, shape = _onward(model, values, panels)

    def gaps(shocks: jax.Array) -> jax.Array:
        return log_prices(shocks.reshape(shape))[scenario.step, scenario.column] - scenario.log_price

    shocks = jax.random.normal(wrap_key(key), shape).ravel()
    slopes = jax.jacrev(gaps)(shocks)
    shocks -= slopes.T @ jnp.linalg.solve(slopes @ slopes.T, gaps(shocks))
    return log_prices(shocks.reshape(shape))


def one_step(
    model: Model[Any], values: Values, inputs: tuple[Panel, Float[Array, "step position column"]]
) -> Components:
    """Kalman's prediction of the weighted log prices of the panel's last dates."""
    panel, weights = inputs
    weights = jnp.pad(weights, ((0, 0), (0, 0), (panel.log_prices.shape[1] - weights.shape[2], 0)))  # Past any yields.
    system: Any
    system, observations, carried = to_filter(model, values, panel)
    filtered = kalman_filter(system, observations)
    later = slice(-len(weights), None)
    origins = slice(-len(weights) - 1, -1)
    exposure = product(weights, system.loadings[later])
    on_origin = product(exposure, system.transition[later])
    mean = apply(on_origin, filtered.mean[origins]) + apply(exposure, system.drift[later])
    mean += apply(weights, (system.offset + carried)[later])
    variance = (product(on_origin, filtered.covariance[origins]) * on_origin).sum(-1)
    variance += (product(exposure, system.transition_covariance[later]) * exposure).sum(-1)
    variance += apply(weights**2, jnp.broadcast_to(system.noise_variance, carried.shape)[later])
    return Components(np.ones((len(weights), 1)), mean[..., None], variance[..., None])
