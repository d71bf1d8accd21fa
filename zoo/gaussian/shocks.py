"""How the factors' shocks move each contract's log price on the days ahead, as the program's own system has it.

A futures price is a martingale under the risk-neutral measure, with the same shocks as under the historical one.
"""

from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from inference._small import cholesky, product
from inference.arrays import PyTree
from inference.padding import padded
from inference.process import Dates
from zoo.analysis.processes import Build
from zoo.analysis.projection import Projection
from zoo.errors import InputError
from zoo.gaussian.distribution import factor_model
from zoo.spec.by_draw import keys
from zoo.spec.curves import market_of, with_quoted_contracts_ahead
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_MOST_IN_A_DAY = 0.6
"""Of the variance of a week or more. A weekend has three sevenths."""


def _responses(build: Build, data: PyTree, key: jax.Array, dates: Dates) -> jax.Array:
    equations = factor_model(build(data)[0]).on(dates)
    return product(equations.loadings, cholesky(equations.covariance))


def _share_of_a_step(build: Build, data: PyTree, key: jax.Array, dates: Dates) -> jax.Array:
    """The variance of the first later day's shocks, over that of the sample's last whole step."""
    step, day = factor_model(build(data)[0]).on(dates[0] + np.array([-2, 0])).covariance
    return day.trace() / step.trace()


def shocks_until(
    model: Model[Any], sample: Sample, values: Values, last_days: np.ndarray, fixings: np.ndarray
) -> tuple[np.ndarray, Float[np.ndarray, "chain draw contract day factor"]]:
    """Find each day's response of some contracts' log prices to independent standard shocks.

    Args:
        model: whose program observes log prices from a linear Gaussian system.
        sample: on whose last date the contracts are quoted.
        values: the draws, with the leading axes (chain, draw).
        last_days: each contract's expiry.
        fixings: for each, the last day that counts.

    Returns:
        The trading days up to the last fixing, and the responses, which are zero after a contract's own fixing.
    """
    market = market_of(sample)
    today = sample.dates.to_numpy("datetime64[D]")[-1]
    days = np.arange(today, fixings.max()) + np.timedelta64(1, "D")
    days = days[np.is_busday(days, busdaycal=market.calendar.trading) | (days == days[-1])]
    ahead = with_quoted_contracts_ahead(sample, pd.DatetimeIndex(padded(days)))  # Expiries then share compiled code.
    projection = Projection(model, sample, ahead, values)
    if not projection.conditions_exactly:
        raise InputError(
            f"Options need {model!r} to observe curve.log_prices from an inference.StateSpace that reads none."
        )
    key_data = keys(0, next(iter(values.values())).shape[:2])
    is_daily = sample.dates.diff().median() <= pd.Timedelta(days=4)
    if not (is_daily or model._is_tuned) and projection.map(_share_of_a_step, key_data).mean() > _MOST_IN_A_DAY:
        raise InputError(f"Options need {model!r} to be fitted to daily prices, or its shocks to follow curve.elapsed.")
    responses = projection.map(_responses, key_data)
    expiries = ahead.constants["expiry"].values[len(sample.dates) :][: len(days)]
    columns = (expiries == last_days[:, None, None]).argmax(axis=-1) - expiries.shape[
        1
    ]  # Any yields stand before them.
    is_open = days <= fixings[:, None]
    return days, responses[:, :, np.arange(len(days)), columns] * is_open[..., None]
