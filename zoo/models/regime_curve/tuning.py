"""What helps the sampler: starts at EM's maxima, a search for every mode, and a shear along the main ridge."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import AffineTransform, Transform

from inference._small import square
from inference.arrays import Array
from inference.density import compiled_density
from inference.markov.filters import unchecked_log_likelihood
from inference.markov.parallel import parallel_log_likelihood
from inference.mcmc.mode_jumps import distinct_modes
from inference.mcmc.shear import Shear
from inference.mcmc.whitening import Start
from inference.mode import Mode, find_modes
from inference.padding import padded
from zoo.fitting.automatic import major_modes
from zoo.fitting.target import Inputs, Shortcut, Target
from zoo.fitting.tuning import Effort, Location, Problem, Tuning
from zoo.models.regime_curve import stages
from zoo.models.regime_curve.data import factors_and_curves
from zoo.models.regime_curve.settings import RegimeSettings
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_MAXIMA = 4
"""The sampler looks for modes near this many of EM's maxima."""


@dataclass(frozen=True)
class PaddedFilter(Shortcut):
    site: str = "factors_and_curve"
    description: str = "Hamilton's filter on padded months"

    def inputs(self, model: Model[Any], sample: Sample, plain: Inputs) -> Inputs:
        months = plain.data
        delivery = None if months.month is None else padded(months.month)
        data = months._replace(observed=padded(months.observed), month=delivery)
        return plain._replace(data=data, statistics=np.asarray(len(months.observed)))

    def log_likelihood(self, distribution: Distribution, observed: Array, inputs: Inputs, parallel: bool) -> jax.Array:
        form = parallel_log_likelihood if parallel else unchecked_log_likelihood
        return form(*distribution.chain(observed, inputs.statistics))


@dataclass(frozen=True)
class RegimeTuning(Tuning):
    model: RegimeSettings[Any]

    effort = Effort(draws=500, most_batches=20)
    shortcut = PaddedFilter()
    target_acceptance = 0.95
    revision = 2
    moves = ("mu", "stay_q", "gap")

    def starts(self, sample: Sample) -> list[Values]:
        instrument = self.model._instrument
        factors, curves, season = factors_and_curves(sample, self.model._seasonal)
        maxima = stages.first_stage(instrument, factors, curves, self.model.regimes, sample.source)
        lowest = maxima[0].log_likelihood - stages.NEGLIGIBLE
        starts = []
        for maximum in maxima[:_MAXIMA]:
            for stay in stages.STAYS if maximum.log_likelihood > lowest else ():
                start = stages.quick_second_stage(instrument, maximum, factors, stay)[0]
                start = stages.relabelled(start, np.argsort(instrument.sign * start["delta0"]))
                start |= {"level": start["delta0"].mean(), "gap": np.abs(np.diff(start["delta0"]))}
                starts.append(start if season is None else start | {"season": season})
        return starts

    def inputs(self, sample: Sample) -> Inputs:
        """With a typical loading of the quotes on the factors, by least squares."""
        factors, curves, _ = factors_and_curves(sample, seasonal=False)
        loadings = np.linalg.lstsq(factors - factors.mean(axis=0), curves[:, :-1].mean(axis=1))[0]
        return Inputs(self.model.arrays(sample), aids=loadings)

    def reparameterisation(self, site: str, earlier: Values, inputs: Inputs) -> Transform | None:
        if self.model._bonds and site in ("level", "delta1"):
            # The search for a mode takes steps of about one, so it sees monthly rates as annual percentages.
            return AffineTransform(0.0, 1 / 1200)
        if not self.model._bonds and site == "lambda0" and "sigma" in earlier:
            # The curve's slope pins b′(μ − λ₀ + ½ΣΣ′b). Without this shift, that is a thin ridge which bends with Σ.
            return AffineTransform(square(earlier["sigma"]) @ inputs.aids / 2, 1.0)
        return None

    def ridge(self, free: jax.Array) -> jax.Array:
        """Prices are nearly linear in `stay_q`, the program's first site."""
        return jax.nn.sigmoid(free)

    def locate(self, problem: Problem) -> Location:
        """Every mode that the starts lead to, or a swap of two regimes at such a mode."""
        target = problem.target
        inputs = problem.inputs
        regimes = self.model.regimes
        if regimes > 1:
            inputs = inputs._replace(shear=Shear.none(regimes, target.size - regimes))

        def search(positions: list[np.ndarray], known: Sequence[Mode] = ()) -> tuple[list[Mode], np.ndarray]:
            return distinct_modes(find_modes(compiled_density(target, inputs), positions, known))

        modes, shares = search(target.positions(problem.starts, inputs))
        if inputs.shear is not None:
            swaps = self._swaps(target, inputs, major_modes(modes, shares)[0])
            modes, shares = search(target.positions(swaps, inputs), modes)
            shear = inputs.shear.fitted(self.ridge, compiled_density(target, inputs), modes[0])
            inputs = inputs._replace(shear=shear)
            modes, shares = search([mode.position - shear.shift(self.ridge, mode.position) for mode in modes])
        modes, notes = major_modes(modes, shares)
        return Location(target, inputs, Start(modes), notes)

    def _swaps(self, target: Target, inputs: Inputs, modes: list[Mode]) -> list[Values]:
        """With each pair of adjacent regimes exchanged. Where their gap is uncertain, each order is a mode."""
        regimes = self.model.regimes
        named = map_draws(Target.values, target, np.array([[mode.position for mode in modes]]), inputs)
        starts = []
        for index in range(len(modes)):
            values = target.constants | {name: value[0, index] for name, value in named.items()}
            for step in range(regimes - 1):
                order = np.r_[:step, step + 1, step, step + 2 : regimes]
                gap = values["gap"] * np.where(np.arange(regimes - 1) == step, 0.5, 1.0)
                starts.append(stages.relabelled(values, order) | {"gap": gap})
        return starts
