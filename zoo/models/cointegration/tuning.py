"""What helps the sampler: the paper's Gibbs kernel or, for NUTS, straight coordinates and padded dates."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import Transform

from inference.arrays import Array
from inference.mcmc.chains import stacked
from inference.padding import padded
from zoo.fitting.target import Inputs, Shortcut
from zoo.fitting.tuning import Effort, Kernel, Problem, Sampler, Tuning
from zoo.models.cointegration import spaces
from zoo.models.cointegration.data import design
from zoo.models.cointegration.distribution import Levels
from zoo.models.cointegration.gibbs import Sweep
from zoo.models.cointegration.gibbs_chains import GibbsChains, scattered_starts
from zoo.models.cointegration.gibbs_state import Data, GibbsState, log_density
from zoo.models.cointegration.rank_posterior import rank_evidences
from zoo.models.cointegration.reparameterisations import StandardAdjustment, StandardSpace, drift_around_least_squares
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.models.cointegration.standard_form import from_standard, standard_data, to_standard
from zoo.models.cointegration.stationarity import spreads_revert
from zoo.spec.by_draw import map_draws, with_derived
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Trace, Values


def named_draw(model: CointegrationSettings[Any], state: GibbsState, data: Levels) -> Values:
    return with_derived(model, from_standard(state, data.units, model.rank, model.lags), data)


@dataclass(frozen=True)
class GibbsKernel(Kernel):
    model: CointegrationSettings[Any]

    description = "the Gibbs sampler"
    effort = Effort(warmup=50, draws=300, seconds_by_date=0.01, seconds_to_start=12)

    def log_joint(self, trace: Trace, data: Levels) -> jax.Array:
        regression = design(jnp.asarray(data.prices), data.initial, data.deterministic)
        values = {name: trace.values[name] for name in trace.latent}
        state = to_standard(values, data.units)
        density = log_density(state, Data.of(*standard_data(regression, data.units)))
        if self.model.stationary:
            return jnp.where(spreads_revert(self.model.lags, state, data.units), density, -jnp.inf)
        return density

    def sampler(self, problem: Problem) -> Sampler:
        run = problem.run
        starts = scattered_starts(self.model, problem.sample, run.chains, run.seed)
        sweep = Sweep(most_rank=self.model.rank, parallel=bool(run.devices))
        units = problem.inputs.data.units
        chains = GibbsChains(problem.sample, units, starts, run, sweep, stationary=self.model.stationary)
        # The derived quantities read no prices, so one date stands for any window and nothing compiles again.
        first_date = self.model.arrays(problem.sample.at(slice(1)))

        def last_states(values: Values) -> GibbsState:
            draws = [{name: part[chain, -1] for name, part in values.items()} for chain in range(run.chains)]
            return stacked([stacked([to_standard(draw, units)]) for draw in draws])

        return Sampler(chains, lambda states: map_draws(named_draw, self.model, states, first_date), last_states)


@dataclass(frozen=True)
class PaddedDates(Shortcut):
    site: str = "price"
    description: str = "its form on padded dates"

    def inputs(self, model: Model[Any], sample: Sample, plain: Inputs) -> Inputs:
        data = plain.data._replace(prices=padded(plain.data.prices), deterministic=padded(plain.data.deterministic))
        counts = padded(np.ones(len(sample.dates), bool), False)
        return Inputs(data, aids=padded(plain.aids.T, 0.0).T, statistics=counts)

    def log_likelihood(self, distribution: Distribution, observed: Array, inputs: Inputs, parallel: bool) -> jax.Array:
        return distribution.log_prob_where(observed, inputs.statistics, parallel)


@dataclass(frozen=True)
class CointegrationTuning(Tuning):
    model: CointegrationSettings[Any]

    effort = Effort(warmup=500, draws=500)
    shortcut = PaddedDates()
    target_acceptance = 0.9
    log_evidences = staticmethod(rank_evidences)

    @property
    def kernel(self) -> Kernel | None:
        return None if self.model.priors else GibbsKernel(self.model)

    def starts(self, sample: Sample) -> list[Values]:
        return scattered_starts(self.model, sample)

    def inputs(self, sample: Sample) -> Inputs:
        data = self.model.arrays(sample)
        return Inputs(data, aids=np.linalg.pinv(data.deterministic, rtol=1e-10))

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        if site == "beta":
            return StandardSpace(inputs.data.units)
        if site == "alpha":
            return StandardAdjustment(inputs.data.units, earlier["beta"])
        if site == "drift":
            return drift_around_least_squares(earlier, inputs.data, inputs.aids)
        return None

    def aligned(self, posterior: xr.Dataset) -> xr.Dataset:
        """Turn each draw of β and α towards the posterior mean space, so that their averages mean something."""
        # A user's priors or edits may tell one turn from another.
        is_free_to_turn = not self.model._is_edit and self.model.priors.keys().isdisjoint({"alpha", "beta"})
        if not is_free_to_turn or "projection" not in posterior:
            return posterior
        mean_space = spaces.mean_space(posterior["projection"].values, self.model.rank)[0]
        left, _, right = np.linalg.svd(posterior["beta"].values.mT @ mean_space)
        turned = {name: posterior[name].copy(data=posterior[name].values @ left @ right) for name in ("alpha", "beta")}
        return posterior.assign(turned)
