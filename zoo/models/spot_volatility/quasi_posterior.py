"""A density of the parameters alone, which finds the mode and guides both samplers. It is never what they sample."""

from dataclasses import dataclass
from typing import Any

import jax

from inference.mcmc.shear import Shear
from zoo.fitting.plan import tuning_of
from zoo.fitting.target import Inputs, Target
from zoo.models.spot_volatility.data import PATHS, with_padding
from zoo.models.spot_volatility.pseudo_observations import pseudo_observations
from zoo.models.spot_volatility.quasi_filter import quasi_filter
from zoo.models.spot_volatility.settings import SpotSettings
from zoo.spec.sample import Sample
from zoo.spec.structure import layout_of
from zoo.spec.tracing import Trace, Values


@dataclass(frozen=True)
class QuasiPosterior(Target):
    """The program's prior of the parameters, times the quasi-likelihood."""

    model: SpotSettings[Any]

    def parameters(self, trace: Trace) -> Values:
        """As the program hands them to its prices, with its equations and any constants."""
        return {name: value for name, value in trace.sites["log_price"]["fn"].values.items() if name not in PATHS}

    def log_likelihood(self, trace: Trace, inputs: Inputs) -> jax.Array:
        values = self.parameters(trace)
        return quasi_filter(values, pseudo_observations(values, inputs.data, self.model.rate), inputs.data)[0]


def quasi_posterior(model: SpotSettings[Any], sample: Sample) -> tuple[QuasiPosterior, Inputs]:
    """With padded dates, and a shear in θ that shifts nothing yet."""
    tuning = tuning_of(model)
    panel = model.arrays(sample)
    layout = tuple(site for site in layout_of(model, panel) if site[0] not in PATHS)
    target = QuasiPosterior(model, layout, tuning, constants=tuning.constants(sample))
    return target, Inputs(with_padding(panel), shear=Shear.none(1, 2))
