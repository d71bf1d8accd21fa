"""Maximum likelihood for any model whose likelihood is differentiable."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import numpyro

from inference.density import compiled_density
from inference.minimum_chi_square import delta_method
from inference.mode import best_mode
from zoo.core.estimation import Estimate, labelled_estimate
from zoo.core.model import Model, Values
from zoo.core.sample import Sample
from zoo.core.target import constrain, unconstrain


@dataclass(frozen=True)
class _Likelihood:
    model: Model[Any]

    def __call__(self, position: jax.Array, arrays: Any) -> jax.Array:
        with numpyro.validation_enabled(False):
            return self.model._log_likelihood(constrain(self.model, position, arrays)[0], arrays)


def maximum_likelihood(model: Model[Any], sample: Sample, method: str = "Maximum likelihood") -> Estimate:
    """The best of the maxima reached from the model's starts, with standard errors from the curvature there."""
    model = type(model)(**model._settings())  # A user's prior could bound the search.
    arrays = model._sampler_arrays(sample)
    density = compiled_density(_Likelihood(model), arrays)
    mode = best_mode(density, (np.asarray(unconstrain(model, start, arrays)) for start in model._starts(sample)))

    def reported(position: jax.Array) -> Values:
        values = constrain(model, position, arrays)[0]
        return values | model._derived(values, arrays)

    values, errors = delta_method(reported, mode.position, mode.scale @ mode.scale.T)
    count, size = int(sample.observed.notnull().sum()), mode.position.size
    statistics = {
        "log_likelihood": mode.log_density,
        "observations": count,
        "parameters": size,
        "aic": 2 * size - 2 * mode.log_density,
        "bic": size * np.log(count) - 2 * mode.log_density,
    }
    notes = (
        () if mode.converged else ("The search ended before a maximum, so a parameter may lie on a boundary or ridge.",)
    )
    return labelled_estimate(model, sample, method, values, errors, statistics, notes=notes)
