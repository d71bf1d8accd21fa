"""What one draw of the parameters implies: regimes, prices, expected returns and future curves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from inference.arrays import Array
from inference.keys import wrap_key
from zoo.models.regime_curve import pricing
from zoo.models.regime_curve.distribution import Curves, Months
from zoo.models.regime_curve.pricing import Affine, RegimeAffine
from zoo.models.regime_curve.settings import RegimeSettings
from zoo.spec.tracing import Values


class Implied(NamedTuple):
    """`map_draws` puts the axes (chain, draw) before each array's own."""

    smoothed: Float[Array, "date regime"]
    filtered: Float[Array, "date regime"]
    log_prices: Affine
    returns: RegimeAffine
    """The log of the expected gross excess return."""
    log_returns: RegimeAffine
    """The expected log excess return."""
    transition_p: Float[Array, "regime regime"]
    transition_q: Float[Array, "regime regime"]


def _curves(model: RegimeSettings[Any], values: Values, data: Months) -> Curves:
    return model._distribution("factors_and_curve", Curves, values, data)


def implied_by(model: RegimeSettings[Any], values: Values, data: Months) -> Implied:
    curves = _curves(model, values, data)
    instrument = model._instrument
    return Implied(
        smoothed=curves.smoothed(data.observed),
        filtered=curves.filtered(data.observed)[0],
        log_prices=pricing.log_prices(instrument, values),
        returns=pricing.expected_returns(instrument, values, logs=False),
        log_returns=pricing.expected_returns(instrument, values, logs=True),
        transition_p=pricing.transition(values, "p"),
        transition_q=pricing.transition(values, "q"),
    )


def regime_path(model: RegimeSettings[Any], draw: tuple[jax.Array, Values], data: Months) -> Int[jax.Array, " date"]:
    """One history of the regimes, numbered from 0, given all the data. `draw` is key data and parameters."""
    key, values = draw
    return _curves(model, values, data).regime_path(wrap_key(key), data.observed)


def future_curves(
    model: RegimeSettings[Any], draw: tuple[jax.Array, Values], inputs: tuple[Months, Int[Array, "step maturity"]]
) -> Float[jax.Array, "step maturity"]:
    """One path of prices or yields. `inputs` holds the data, and each later quote's delivery month, from 0."""
    key, values = draw
    data, months = inputs
    quotes = _curves(model, values, data).draw_onward(wrap_key(key), data.observed, len(months))
    if model._bonds:
        return quotes
    season = values["season"][months] if model._seasonal else 0.0
    return jnp.exp(quotes + season)
