"""What helps the sampler: a start, standardised effects, and a likelihood whose shapes many windows share."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import Transform

from inference.arrays import Array
from inference.deadline import deadline
from inference.density import compiled_density
from inference.mcmc.whitening import Start
from inference.mode import ValueAndGradient, find_mode
from zoo.fitting.target import Inputs, Shortcut, values_at
from zoo.fitting.tuning import Effort, Location, Problem, Tuning
from zoo.models.contract_volatility import regressions, sufficient_statistics
from zoo.models.contract_volatility.data import with_padding
from zoo.models.contract_volatility.reparameterisations import (
    LINEAR,
    Basis,
    LinearPrior,
    Standardised,
    gaussian_likelihood,
    linear_terms,
)
from zoo.models.contract_volatility.settings import ContractSettings
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_ROUNDS = 5
_BY_DATE = ("sizes", "seen", "contract", "covariates", "pattern")


@dataclass(frozen=True)
class PaddedDates(Shortcut):
    site: str = "absolute_return"
    description: str = "its form on dates padded with days without returns"

    def inputs(self, model: Model[Any], sample: Sample, plain: Inputs) -> Inputs:
        return plain._replace(data=with_padding(plain.data))


@dataclass(frozen=True)
class SufficientStatistics(Shortcut):
    site: str = "absolute_return"
    description: str = "the Gaussian likelihood from cross products"

    def inputs(self, model: Model[Any], sample: Sample, plain: Inputs) -> Inputs:
        undated = with_padding(plain.data)._replace(**{name: getattr(plain.data, name)[:0] for name in _BY_DATE})
        return plain._replace(data=undated, statistics=sufficient_statistics.cross_products(plain.data))

    def log_likelihood(self, distribution: Distribution, observed: Array, inputs: Inputs, parallel: bool) -> jax.Array:
        return sufficient_statistics.log_likelihood(distribution, inputs.statistics)


@dataclass(frozen=True)
class ContractTuning(Tuning):
    model: ContractSettings[Any]

    effort = Effort(warmup=150, draws=400, seconds_by_date=0.001)
    target_acceptance = 0.95
    revision = 2
    moves = LINEAR

    @property
    def shortcut(self) -> Shortcut:
        is_plain = self.model.errors == "normal" and not (self.model.common_level or self.model.curved)
        return SufficientStatistics() if is_plain else PaddedDates()

    def is_nearly_normal(self, sample: Sample) -> bool:
        """The effects are standardised exactly where the errors are normal."""
        return isinstance(self.shortcut, SufficientStatistics)

    def starts(self, sample: Sample) -> list[Values]:
        returns = self.model.arrays(sample)
        sizes = returns.sizes[returns.seen]
        errors = regressions.residuals(returns, regressions.pooled(returns))
        partial = np.zeros(max(1, errors.shape[1] - 1))
        partial[0] = np.append(regressions.same_day_correlations(returns, errors), 0)[1]
        start: Values = {"sigma_e": sizes.std()} if self.model.errors == "normal" else {"shape": np.float64(1.1)}
        effects = np.outer([sizes.mean(), 0, 0], np.ones(len(returns.deliveries)))
        if self.model.common_level:
            start |= {"level_smoothing": np.float64(0.1), "level": np.zeros(len(returns.deliveries))}
        if self.model.curved:
            start["curvature"] = np.zeros(2)
        return [start | {"partial_correlation": partial, "smoothing": np.full(3, 0.1), "effects": effects}]

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        if site == "effects" and inputs.fitted is not None:
            return Standardised(inputs.fitted, range(3), earlier["smoothing"], earlier.get("level"))
        if site == "level" and inputs.fitted is not None:
            return Standardised(inputs.fitted, range(3, 4), earlier["level_smoothing"])
        return None

    def locate(self, problem: Problem) -> Location:
        """Alternate between the effects' basis and the mode of the other parameters."""
        target = problem.target.ending_with(*LINEAR)
        values = problem.starts[0]
        latent = linear_terms(values).size
        position = target.positions([values], problem.inputs)[0][:-latent]
        for _ in range(_ROUNDS):
            prior = LinearPrior.at(values, self.model.weights)
            basis = Basis.at(prior, *gaussian_likelihood(target, values, problem.inputs))
            inputs = problem.inputs._replace(fitted=basis)
            mode = find_mode(_at_mean_effects(compiled_density(target, inputs), latent), position)
            position = mode.position
            found = target.constants | jax.device_get(values_at(target, np.pad(position, (0, latent)), inputs))
            values = {name: found[name] for name in values}
            if deadline().missed:
                break
        return Location(target, inputs, Start.with_standard_latents(mode, latent))


def _at_mean_effects(density: ValueAndGradient, latent: int) -> ValueAndGradient:
    def of_the_rest(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(np.pad(position, (0, latent)))
        return value, gradient[:-latent]

    return of_the_rest
