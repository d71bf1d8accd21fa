"""What one draw of the parameters implies: regimes, prices and expected returns."""

from typing import NamedTuple

import jax
from jaxtyping import Float, Int

from inference.arrays import Array, PyTree
from inference.keys import wrap_key
from zoo.analysis.processes import Build
from zoo.models.regime_curve import pricing
from zoo.models.regime_curve.distribution import Curves
from zoo.models.regime_curve.pricing import Affine, RegimeAffine
from zoo.spec.tracing import Values


class Chances(NamedTuple):
    """Of each regime in each month. `map_draws` puts the axes (chain, draw) before each array's own."""

    smoothed: Float[Array, "date regime"]
    filtered: Float[Array, "date regime"]


class Implied(NamedTuple):
    """By the thesis's formulas."""

    log_prices: Affine
    returns: RegimeAffine
    """The log of the expected gross excess return."""
    log_returns: RegimeAffine
    """The expected log excess return."""
    transition_p: Float[Array, "regime regime"]
    transition_q: Float[Array, "regime regime"]


def _curves(build: Build, data: PyTree) -> tuple[Curves, jax.Array]:
    process, value = build(data)
    if not isinstance(process, Curves):
        raise NotImplementedError(f"Regimes need a process of the kind Curves, not {type(process).__name__}.")
    return process, value


def regime_chances(build: Build, data: PyTree, key: jax.Array) -> Chances:
    curves, value = _curves(build, data)
    return Chances(curves.smoothed(value), curves.filtered(value)[0])


def regime_path(build: Build, data: PyTree, key: jax.Array) -> Int[jax.Array, " date"]:
    """One history of the regimes, numbered from 0, given all the data."""
    curves, value = _curves(build, data)
    return curves.regime_path(wrap_key(key), value)


def implied_by(instrument: pricing.Instrument, values: Values, unused: None) -> Implied:
    return Implied(
        log_prices=pricing.log_prices(instrument, values),
        returns=pricing.expected_returns(instrument, values, logs=False),
        log_returns=pricing.expected_returns(instrument, values, logs=True),
        transition_p=pricing.transition(values, "p"),
        transition_q=pricing.transition(values, "q"),
    )
