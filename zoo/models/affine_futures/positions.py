"""The forecast of positions one week ahead."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro.distributions import Normal

from inference.arrays import Array
from zoo.errors import InputError
from zoo.models.affine_futures.distribution import WeeklyCurves, Weeks
from zoo.risk.predictive import Components
from zoo.spec.model import Model
from zoo.spec.tracing import Values


def one_week(model: Model[Any], values: Values, inputs: tuple[Weeks, Float[Array, "step position 3"]]) -> Components:
    """`inputs` holds the data, and the weights on the contracts of its last weeks."""
    data, weights = inputs
    curves = model._distribution("log_price", WeeklyCurves, values, data)
    if not isinstance(curves.errors, Normal):
        raise InputError(f"To score positions, the errors of {model!r} must be normal.")
    mean, exposure = (part[-len(weights) :] for part in curves.one_step(data.log_prices))
    on_errors = weights @ exposure
    mean = (weights * mean[:, None]).sum(-1) + (on_errors * curves.errors.mean).sum(-1)
    variance = (on_errors**2 * curves.errors.variance).sum(-1)
    # After a gap the sample lacks the week in which the position was taken.
    follows = jnp.isnan(data.schedule.given[-len(weights) :, :1])
    return Components(np.ones((len(weights), 1)), jnp.where(follows, mean, jnp.nan)[..., None], variance[..., None])
