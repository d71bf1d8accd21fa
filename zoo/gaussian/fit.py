"""The factors and pricing errors of a curve whose program ends in a linear Gaussian system."""

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Float

from inference import kalman_sample, kalman_smoother
from inference._small import apply
from inference.arrays import PyTree
from inference.keys import wrap_key
from zoo.analysis.processes import Build, map_process, process_site
from zoo.errors import InputError
from zoo.gaussian.distribution import factor_model, filterable
from zoo.gaussian.options import GaussianOptions
from zoo.spec.by_draw import keys
from zoo.spec.yields import curve_of


def _pricing_errors(build: Build, data: PyTree, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    process, value = build(data)
    states = kalman_smoother(*filterable(process, value)).mean
    equations = factor_model(process).on(jnp.arange(len(value)))
    return value, value - apply(equations.loadings, states[:, : equations.loadings.shape[-1]]) - equations.offset


def _factor_path(build: Build, data: PyTree, key: jax.Array) -> jax.Array:
    process, value = build(data)
    return kalman_sample(wrap_key(key), *filterable(process, value))[:, : len(process.system.initial_mean)]


class GaussianCurveFit(GaussianOptions):
    """A posterior of a futures curve. These methods need its log prices to be linear in Gaussian factors."""

    def pricing_errors(self) -> xr.DataArray:
        """Observed less fitted log prices, at the posterior mean of the parameters and the smoothed factors.

        Returns:
            Differences of log prices by (date, nearby), with NaN where there is no quote.
        """
        process_site(self.model, self.sample)
        means = {name: value.mean(axis=(0, 1), keepdims=True) for name, value in self._values().items()}
        value, errors = map_process(
            _pricing_errors, self.model, (keys(0, (1, 1)), means), self.model.arrays(self.sample)
        )
        if not np.array_equal(value[0, 0], self.sample.observed, equal_nan=True):
            raise InputError(
                f"Pricing errors need {self.model!r} to observe the log prices, with obs=curve.log_prices."
            )
        observed = curve_of(self.sample).observed
        return observed.copy(data=errors[0, 0, :, -observed.shape[1] :]).rename("pricing_errors")

    def _factor_paths(self, seed: int) -> Float[np.ndarray, "chain draw date factor"]:
        """For each draw, one path of the factors given all the prices."""
        return self._of_the_process(_factor_path, seed)
