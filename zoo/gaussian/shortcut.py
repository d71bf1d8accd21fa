"""A quicker form of a Gaussian curve's likelihood."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from inference import kalman_log_likelihood
from inference.arrays import Array
from zoo.fitting.target import Inputs, Shortcut
from zoo.gaussian.distribution import filterable
from zoo.spec.curves import with_padding
from zoo.spec.model import Model
from zoo.spec.sample import Sample


@dataclass(frozen=True)
class PaddedFilter(Shortcut):
    site: str = "log_price"
    description: str = "Kalman's filter on dates padded with missing quotes"

    def inputs(self, model: Model[Any], sample: Sample, plain: Inputs) -> Inputs:
        return plain._replace(data=with_padding(plain.data))

    def log_likelihood(self, distribution: Distribution, observed: Array, inputs: Inputs, parallel: bool) -> jax.Array:
        system, observations = filterable(distribution, jnp.asarray(observed))
        return kalman_log_likelihood(system, observations, parallel=parallel)
