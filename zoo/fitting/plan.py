"""How a model's program is sampled on one sample: with which shortcuts, and by which sampler."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from inference.compiled import precompile
from inference.density import compiled_density
from inference.mcmc.chains import Run
from inference.mcmc.hamiltonian import MANY_CHAINS, GradientChains, Hamiltonian
from inference.mcmc.pilot import MOST_DENSE, is_nearly_normal
from inference.mcmc.split import SplitHamiltonian
from inference.mcmc.tempered import TemperedSMC
from inference.mcmc.whitening import Start
from zoo.errors import InputError
from zoo.fitting.automatic import AutomaticTuning, starts_from_the_prior
from zoo.fitting.edit_check import keeps_assumptions
from zoo.fitting.shortcut_check import agrees
from zoo.fitting.target import Inputs, Shortcut, Target
from zoo.fitting.tuning import Effort, Kernel, KernelUnfitError, Location, Problem, Sampler, Tuning
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import layout_of, structure_of
from zoo.spec.tracing import Values

_EXCERPT = 24
"""The dates on which an unedited program's shortcuts are checked. One length for all windows compiles once."""


def tuning_of(model: Model[Any]) -> Tuning:
    return (model._tuning_class or AutomaticTuning)(model)


def usual_effort(model: Model[Any], algorithm: str | None) -> Effort:
    """That of the model's own sampler, unless the user has chosen an `algorithm`."""
    tuning = tuning_of(model)
    return tuning.effort if algorithm or tuning.kernel is None else tuning.kernel.effort


def suited_tuning(model: Model[Any], sample: Sample) -> Tuning:
    """The model's tuning, unless an edit has left too little of the program that it was written for."""
    tuning = tuning_of(model)
    if not model._is_edit:
        return tuning
    edited, original = (structure_of(one, sample) for one in (model, model._original()))
    added = [edited.sites[name] for name in edited.latent if name not in original.sites]
    shared = edited.quantities.keys() & original.quantities.keys()
    process, wanted = (getattr(one.observed_process, "process", object) for one in (edited, original))
    is_suited = (
        model._takes_covariates == model._original()._takes_covariates
        and sum(math.prod(site.unconstrained) for site in added) <= MOST_DENSE
        and all(edited.sites[name].shape == original.sites[name].shape for name in shared)
        and set(tuning.moves) & set(original.latent) <= set(edited.latent)
        and (not tuning.moves or issubclass(process, wanted))
    )
    return tuning if is_suited else AutomaticTuning(model)


def target_of(tuning: Tuning, sample: Sample, shortcut: bool) -> tuple[Target, Inputs]:
    inputs = tuning.inputs(sample)
    chosen = tuning.shortcut if shortcut else None
    if chosen is not None:
        inputs = chosen.inputs(tuning.model, sample, inputs)
    layout = layout_of(tuning.model, tuning.model.arrays(sample))
    return Target(tuning.model, layout, tuning, chosen, constants=tuning.constants(sample)), inputs


def sure_target(model: Model[Any], sample: Sample) -> tuple[Target, Inputs]:
    """A target that needs no check, since an edit does without its original's shortcut."""
    return target_of(suited_tuning(model, sample), sample, shortcut=not model._is_edit)


@dataclass(frozen=True)
class Plan:
    tuning: Tuning
    kernel: Kernel | None
    target: Target
    inputs: Inputs
    sample: Sample
    starts: list[Values]
    algorithm: str | None
    notes: tuple[str, ...]

    @property
    def effort(self) -> Effort:
        return (self.kernel or self.tuning).effort

    @property
    def revision(self) -> int:
        return (self.kernel or self.tuning).revision

    def problem(self, run: Run) -> Problem:
        chains = self._stand_in(run)
        density = chains.evaluator() if chains else compiled_density(self.target, self.inputs)
        return Problem(self.target, self.inputs, self.sample, self.starts, run, density)

    def sampler(self, run: Run) -> Sampler:
        problem = self.problem(run)
        if self.kernel is not None:
            return self.kernel.sampler(problem)
        location = self.tuning.locate(problem)
        target, inputs = location[:2]
        chains = self._gradient_chains(location, run)
        chains.notes = location.notes
        chains.data_leaves = len(jax.tree.leaves(inputs._replace(shear=None, fitted=None)))
        return Sampler(
            chains,
            lambda positions: map_draws(Target.values, target, positions, chains.data),
            None
            if len(location.start.latent_sd)
            else lambda values: map_draws(Target.sheared_position, target, values, chains.data),
        )

    def _gradient_chains(self, location: Location, run: Run) -> GradientChains:
        target, inputs, start, _ = location
        acceptance = self.tuning.target_acceptance
        if self.algorithm == "smc":
            return TemperedSMC(target, inputs, start, run, particles=self.effort.draws, target_acceptance=acceptance)
        if self.algorithm == "mclmc" and target.size < 2:
            raise InputError(f"MCLMC needs two or more parameters, and {target.model!r} has one. Use NUTS.")
        # A parallel form builds in the original's equations.
        parallel = dataclasses.replace(target, parallel=not target.model._is_edit)
        kind = SplitHamiltonian if self._tries_split_hmc(location, run) else Hamiltonian
        name = self.algorithm and self.algorithm.upper()
        return kind(target, inputs, start, run, name=name, target_acceptance=acceptance, on_devices=parallel)

    def _tries_split_hmc(self, location: Location, run: Run) -> bool:
        if self.algorithm or run.chains >= MANY_CHAINS:
            return False
        return self._is_known_to_be_normal or is_nearly_normal(compiled_density(*location[:2]), location.start)

    @property
    def _is_known_to_be_normal(self) -> bool:
        model = self.target.model
        return not (model._is_edit or model.priors) and self.tuning.is_nearly_normal(self.sample)

    def _stand_in(self, run: Run) -> GradientChains | None:
        """Chains on threads like the real ones, where those are known before the search for a start."""
        stays_in_place = self.kernel is None and type(self.tuning).locate is Tuning.locate
        if self.algorithm or run.devices or not (stays_in_place and self._is_known_to_be_normal):
            return None
        return self._gradient_chains(Location(self.target, self.inputs, Start.stand_in(self.target.size)), run)

    def compile_soon(self, run: Run) -> None:
        """Begin on the programs whose shapes are known before the search for a start."""
        if chains := self._stand_in(run):
            chains.compile_soon()
            precompile(lambda: self.target.positions(self.starts, self.inputs))
            precompile(lambda: map_draws(Target.values, self.target, np.zeros((1, 1, self.target.size)), self.inputs))
            precompile(lambda: _checked(self))


def plan_for(model: Model[Any], sample: Sample, algorithm: str | None = None) -> Plan:
    """Use the model's kernel, or else its shortcut, as far as each has the program's density."""
    return _checked(_unchecked_plan(model, sample, algorithm))


def planned_sampler(
    model: Model[Any], sample: Sample, algorithm: str | None, run: Run, on_compiling: Callable[[], None] = lambda: None
) -> tuple[Plan, Sampler]:
    """`plan_for` and its sampler. An unedited program should pass, so it is checked while the sampler compiles."""
    plan = _unchecked_plan(model, sample, algorithm)
    if model._is_edit:
        plan = _checked(plan)
    else:
        plan.compile_soon(run)
    try:
        sampler = plan.sampler(run)
    except KernelUnfitError as reason:
        plan = _by_gradients(plan, f"{reason}, so NUTS samples the posterior instead.")
        sampler = plan.sampler(run)
    on_compiling()
    sampler.chains.compile_soon()
    checked = plan if model._is_edit else _checked(plan)
    return checked, sampler if checked is plan else checked.sampler(run)


def _unchecked_plan(model: Model[Any], sample: Sample, algorithm: str | None) -> Plan:
    tuning = suited_tuning(model, sample)
    starts = _starts(tuning, sample)
    kernel = None if algorithm else tuning.kernel
    target, inputs = target_of(tuning, sample, shortcut=kernel is None)
    note = "The program is too unlike the original for its tuning, so it was sampled as any other program is."
    return Plan(
        tuning, kernel, target, inputs, sample, starts, algorithm, () if tuning == tuning_of(model) else (note,)
    )


def _checked(plan: Plan) -> Plan:
    """Without any kernel or shortcut that differs from the program, and with a note on each such."""
    if plan.kernel is None:
        return _with_checked_shortcut(plan)
    target, plain = target_of(plan.tuning, _checked_on(plan), shortcut=False)
    if _kernel_suits_the_edit(plan, plan.kernel) and agrees(target, plan.kernel, plan.starts[0], plain, plain):
        return plan
    note = f"The program differs from what {plan.kernel.description} assumes, so NUTS samples it instead."
    return _by_gradients(plan, note)


def _kernel_suits_the_edit(plan: Plan, kernel: Kernel) -> bool:
    def is_assumed(site: str, is_latent: bool) -> bool:
        return not (is_latent and kernel.takes_prior(site))

    model = plan.tuning.model
    if not (model._is_edit or model.priors):
        return True
    # A kernel may run the program on other dates than the sample's.
    return keeps_assumptions(model, plan.inputs.data, model.arrays(plan.sample.at(slice(-1))), is_assumed)


def _shortcut_suits_the_edit(plan: Plan, shortcut: Shortcut) -> bool:
    model = plan.tuning.model
    if not model._is_edit:
        return True
    return keeps_assumptions(model, model.arrays(plan.sample), plan.inputs.data, lambda site, _: site == shortcut.site)


def _by_gradients(plan: Plan, note: str) -> Plan:
    target, inputs = target_of(plan.tuning, plan.sample, shortcut=True)
    plan = dataclasses.replace(plan, kernel=None, target=target, inputs=inputs, notes=(*plan.notes, note))
    return _with_checked_shortcut(plan)


def _with_checked_shortcut(plan: Plan) -> Plan:
    shortcut = plan.target.shortcut
    if shortcut is None:
        return plan
    excerpt = _checked_on(plan)
    target, inputs = target_of(plan.tuning, excerpt, shortcut=True)
    plain = plan.tuning.inputs(excerpt)
    if _shortcut_suits_the_edit(plan, shortcut) and agrees(target, None, plan.starts[0], plain, inputs):
        return plan
    note = f"The program differs from {shortcut.description}, so the fit does without that shortcut."
    target, inputs = target_of(plan.tuning, plan.sample, shortcut=False)
    return dataclasses.replace(plan, target=target, inputs=inputs, notes=(*plan.notes, note))


def _checked_on(plan: Plan) -> Sample:
    return plan.sample if plan.tuning.model._is_edit else plan.sample.at(slice(_EXCERPT))


def _starts(tuning: Tuning, sample: Sample) -> list[Values]:
    """The tuning's. An edit has its original's, with the prior's median for any site that it adds or reshapes."""
    model = tuning.model
    if not model._is_edit or model._tuning_class is None:
        return tuning.starts(sample)
    edited, original = (structure_of(one, sample) for one in (model, model._original()))
    added = [
        name
        for name in edited.latent
        if name not in original.latent or edited.sites[name].shape != original.sites[name].shape
    ]
    median = starts_from_the_prior(model, sample)[0] if added else {}
    starts = tuning_of(model._original()).starts(sample)
    starts = [{name: value for name, value in start.items() if name not in added} for start in starts]
    return [start | {name: median[name] for name in added if name in median} for start in starts]
