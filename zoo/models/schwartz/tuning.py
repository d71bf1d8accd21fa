"""What helps the sampler: starts, coordinates that follow what the curves pin down, and a filter on padded dates."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import AffineTransform, Transform

from inference.arrays import Scalar
from zoo.fitting.target import Inputs
from zoo.fitting.tuning import Effort, Tuning
from zoo.gaussian.shortcut import PaddedFilter
from zoo.models.schwartz.program import futures_loadings, yield_loadings
from zoo.spec.curves import Curve
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values
from zoo.spec.yields import mean_rate_given_yields

_SPREAD = np.array([0.1, 0.4, 1.0])
"""Shares of the longest maturity."""


class SchwartzTuning(Tuning):
    effort = Effort(draws=500)
    shortcut = PaddedFilter()

    def starts(self, sample: Sample) -> list[Values]:
        start = {"rate_speed": 0.2, "sigma": np.diag([0.35, 0.25, 0.01]), "sigma_e": 0.03, "sigma_y": 0.005}
        return [{name: np.asarray(value) for name, value in (start | {"kappa": kappa}).items()} for kappa in (0.4, 2.0)]

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        panel = inputs.data
        if site == "rate_mean":
            errors_at = partial(_errors, earlier, panel)
            return AffineTransform(*mean_rate_given_yields(errors_at, earlier["sigma_y"]))
        if site == "yield_q":
            return AffineTransform(_flattening_yield(earlier, panel), 1.0)
        return None


def _errors(values: Values, panel: Curve, rate_mean: Scalar) -> jax.Array:
    """Of the yields, at the rate that the shortest gives. They are zero in padding."""
    quoted = panel.log_prices[:, : len(panel.tenors)]
    intercept, slope = yield_loadings(values | {"rate_mean": rate_mean}, panel.tenors)
    gaps = jnp.nan_to_num(quoted) - intercept
    return ~jnp.isnan(quoted) * (gaps - slope / slope[0] * gaps[:, :1])


def _flattening_yield(values: Values, panel: Curve) -> jax.Array:
    """The long-run yield that cancels the slope which interest and convexity add to the curve."""
    years = panel.maturity.max() * _SPREAD
    intercept, slopes = futures_loadings(values | {"yield_q": 0.0}, years)
    added = intercept + slopes[:, 2] * jnp.nanmean(panel.log_prices[:, 0])
    return jnp.linalg.solve(slopes.at[:, 2].set(years + slopes[:, 1]), added)[2]
