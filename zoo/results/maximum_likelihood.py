"""Maximum likelihood for any model whose likelihood is differentiable."""

import dataclasses
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np

from inference.density import compiled_density
from inference.minimum_chi_square import delta_method
from inference.mode import best_mode
from zoo.fitting.plan import sure_target, tuning_of
from zoo.fitting.target import Inputs, Target
from zoo.results.estimate import Estimate, labelled_estimate
from zoo.spec.model import Model
from zoo.spec.sample import Sample

ModelT = TypeVar("ModelT", bound=Model[Any])


@dataclass(frozen=True)
class _LogLikelihood:
    target: Target

    def __call__(self, position: jax.Array, inputs: Inputs) -> jax.Array:
        return self.target.log_likelihood(self.target.trace(position, inputs)[0], inputs)


def with_default_priors(model: ModelT) -> ModelT:
    """A user's prior could bound the search."""
    return dataclasses.replace(model, priors={})


def maximum_likelihood(model: Model[Any], sample: Sample) -> Estimate:
    target, inputs = sure_target(with_default_priors(model), sample)
    return maximise(target, inputs, sample, "Maximum likelihood")


def maximise(target: Target, inputs: Inputs, sample: Sample, method: str) -> Estimate:
    """The best of the maxima reached from the model's starts, with standard errors from the curvature there."""
    density = compiled_density(_LogLikelihood(target), inputs)
    mode = best_mode(density, target.positions(tuning_of(target.model).starts(sample), inputs))
    covariance = mode.scale @ mode.scale.T
    values, errors = delta_method(lambda position: target.values(position, inputs), mode.position, covariance)
    count = int(sample.observed.notnull().sum())
    statistics = {
        "log_likelihood": mode.log_density,
        "observations": count,
        "parameters": target.size,
        "aic": 2 * target.size - 2 * mode.log_density,
        "bic": target.size * np.log(count) - 2 * mode.log_density,
    }
    boundary = "The search ended before a maximum, so a parameter may lie on a boundary or ridge."
    notes = () if mode.converged else (boundary,)
    return labelled_estimate(target.model, sample, method, values, errors, statistics, notes=notes)
