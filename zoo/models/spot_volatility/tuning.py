"""What helps the sampler: PMMH or, for NUTS, paths in guided coordinates. Both start at the quasi-posterior's mode."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import AffineTransform, Transform

from inference.arrays import PyTree, Scalar
from inference.compiled import compiled
from inference.density import compiled_density
from inference.mcmc.whitening import Start
from inference.mode import Mode, best_mode
from zoo.fitting.target import Inputs, Target
from zoo.fitting.tuning import Effort, Kernel, Location, Problem, Sampler, Tuning
from zoo.models.spot_volatility.data import PATHS, SpotPanel, held_columns
from zoo.models.spot_volatility.distribution import Prices
from zoo.models.spot_volatility.evidence import log_evidences
from zoo.models.spot_volatility.pmmh import SpotChains, compile_before_the_mode, require_room
from zoo.models.spot_volatility.prediction import TwistingFunction
from zoo.models.spot_volatility.pseudo_observations import long_run_yield, pseudo_observations
from zoo.models.spot_volatility.quasi_posterior import QuasiPosterior, quasi_posterior
from zoo.models.spot_volatility.reparameterisations import GuidedVariance, GuidedYield, PositiveAffine
from zoo.models.spot_volatility.settings import SpotSettings
from zoo.models.spot_volatility.short_rate import yield_errors
from zoo.models.spot_volatility.twisting import volatility_guide
from zoo.models.spot_volatility.updating import carried
from zoo.spec.by_draw import map_draws
from zoo.spec.sample import Sample
from zoo.spec.tracing import Trace, Values
from zoo.spec.yields import mean_rate_given_yields

_YIELD_SD = 0.3
_START = {
    "theta": 3,
    "yield_volatility": 0.3,
    "yield_gap": 0,
    "sigma_e": 0.02,
    "mu": 0,
    "yield_q": 0,
    "variance_speed": 4,
    "xi": 0.7,
    "rho": -0.2,
    "rho_yield": 0.5,
    "jump_rate": 4,
    "jump_mean": 0,
    "jump_sd": 0.06,
    "variance_share": 0.5,
    "season": [0, 0],
    "reversion": 0.3,
    "variance_jump": 0.05,
    "rate_speed": 0.2,
    "rate_volatility": 0.05,
    "sigma_y": 0.005,
    "rate_variance": 0.3,
}


def _mode_and_shear(target: QuasiPosterior, inputs: Inputs, starts: list[Values]) -> tuple[Mode, Inputs]:
    assert inputs.shear is not None
    assert target.coordinates is not None
    density = compiled_density(target, inputs)
    mode = best_mode(density, target.positions(starts, inputs))
    return mode, inputs._replace(shear=inputs.shear.fitted(target.coordinates.ridge, density, mode))


@compiled(static=1)
def twist_at(target: QuasiPosterior, position: jax.Array, inputs: Inputs) -> TwistingFunction:
    values = target.parameters(target.trace(position, inputs)[0])
    return volatility_guide(values, pseudo_observations(values, inputs.data, target.model.rate), inputs.data)


@dataclass(frozen=True)
class ParticleKernel(Kernel):
    """It takes the parameters' priors from the program, and assumes the thesis's paths and prices."""

    model: SpotSettings[Any]

    description = "the particle filter"
    effort = Effort(warmup=400, draws=600, seconds_by_date=0.015, seconds_to_start=12)
    revision = 2

    def takes_prior(self, site: str) -> bool:
        return site not in PATHS

    def log_joint(self, trace: Trace, data: SpotPanel) -> jax.Array:
        prices = Prices(trace.sites["log_price"]["fn"].values, data, self.model.rate)
        total = sum((trace.log_density(name) for name in trace.latent if name not in PATHS), jnp.zeros(()))
        return total + prices.log_prob_of_paths() + prices.log_prob(jnp.asarray(data.quotes))

    def sampler(self, problem: Problem) -> Sampler:
        target, inputs = quasi_posterior(self.model, problem.sample)
        if self.model.particles:
            require_room(self.model.particles, inputs.data, problem.run)
        compile_before_the_mode(target, inputs, problem.run)
        mode, inputs = _mode_and_shear(target, inputs, problem.starts)
        chains = SpotChains(target, inputs, mode, problem.sample, problem.run)

        def named(draws: PyTree) -> Values:
            positions, padded_paths = draws
            paths = {name: path[..., : len(problem.sample.dates)] for name, path in padded_paths.items()}
            return map_draws(Target.values, target, positions, chains.data) | paths

        def positions(values: Values) -> np.ndarray:
            parameters = {name: values[name] for name, _ in target.layout}
            return map_draws(Target.sheared_position, target, parameters, chains.data)

        return Sampler(chains, named, positions)


@dataclass(frozen=True)
class SpotTuning(Tuning):
    model: SpotSettings[Any]

    effort = Effort(warmup=150, draws=500, seconds_by_date=0.45, seconds_to_start=20)
    target_acceptance = 0.95
    moves = PATHS
    propose = staticmethod(carried)
    log_evidences = staticmethod(log_evidences)

    @property
    def kernel(self) -> Kernel | None:
        return ParticleKernel(self.model)

    def starts(self, sample: Sample) -> list[Values]:
        panel = self.model.arrays(sample)
        before = panel.log_prices[np.arange(len(panel.step)), held_columns(sample)]
        variance = np.mean((panel.log_prices[1:, 0] - before) ** 2 / panel.step) + 1e-4
        half = np.sqrt(variance / 2)
        start = _START | {"variance_mean": variance, "spot_volatility": half, "yield_exposure": half}
        return [
            {name: np.asarray(value, float) for name, value in (start | {"kappa_q": speed}).items()}
            for speed in (0.5, 2)
        ]

    def constants(self, sample: Sample) -> Values:
        """Equations that close over one run's values cannot guide another, so the original's stand in for those."""
        found = super().constants(sample)
        if any(getattr(function, "__closure__", None) for function in vars(found["equations"]).values()):
            found["equations"] = SpotTuning(self.model._original()).constants(sample)["equations"]
        return found

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        panel = inputs.data
        if site == "yield_q":
            # Given the rest, the futures pin the long-run yield to a thin, curved sheet. The sampler moves across it.
            return AffineTransform(*long_run_yield(earlier, panel, self.model.rate, _YIELD_SD))
        if site == "rate_mean":

            def errors_at(mean: Scalar) -> jax.Array:
                return jnp.reshape(panel.live, (-1, 1)) * yield_errors(earlier | {"rate_mean": mean}, panel.yields)

            return PositiveAffine(*mean_rate_given_yields(errors_at, earlier["sigma_y"]))
        if site == "convenience_yield":
            return GuidedYield(earlier, panel.step, pseudo_observations(earlier, panel, self.model.rate))
        if site == "variance":
            seen = pseudo_observations(earlier, panel, self.model.rate)
            return GuidedVariance(earlier, panel.step, seen, inputs.fitted)
        return None

    def ridge(self, free: jax.Array) -> jax.Array:
        """Futures prices are nearly linear in 1/θ."""
        return jnp.exp(-free)

    def locate(self, problem: Problem) -> Location:
        parameters, padded = quasi_posterior(self.model, problem.sample)
        mode, padded = _mode_and_shear(parameters, padded, problem.starts)
        target = problem.target.ending_with(*PATHS)
        inputs = problem.inputs._replace(shear=padded.shear)
        if "variance" in dict(target.layout):
            inputs = inputs._replace(fitted=twist_at(parameters, mode.position, inputs))
        return Location(target, inputs, Start.with_standard_latents(mode, target.size - parameters.size))
