"""Set a sampler up on a model and its data, or restore it, and keep what it draws."""

import json
import zipfile
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from inference.mcmc.chains import Chains, Run
from inference.threads import on_host
from zoo.errors import InputError
from zoo.files import PathLike
from zoo.fitting import checkpoint as checkpoints
from zoo.fitting import devices
from zoo.fitting.budget import Budget
from zoo.fitting.clock import PREPARING, Clock
from zoo.fitting.compiled_code import release_if_crowded
from zoo.fitting.convergence import History, Verdict
from zoo.fitting.drawing import Batch, Drawing
from zoo.fitting.plan import planned_sampler, usual_effort
from zoo.fitting.room import require_room
from zoo.fitting.stages import shown_stages
from zoo.spec.fingerprint import fingerprint, model_fingerprint
from zoo.spec.model import Model
from zoo.spec.program_checks import check_program
from zoo.spec.sample import Sample
from zoo.spec.structure import structure_of
from zoo.storage.packing import pack, unpack

_SAMPLERS = ("commodity-zoo", "jax", "jaxlib", "numpyro", "blackjax", "numpy")
_TUNED_AGAIN = "The sampler or its data changed after the earlier draws, so the chains warmed up again."


@cache
def versions() -> dict[str, str]:
    return {library: version(library) for library in (*_SAMPLERS, "arviz", "pandas", "xarray")}


class Sampled(NamedTuple):
    groups: dict[str, xr.Dataset]
    """The posterior, the sampler's statistics, and the state from which it can go on."""
    summary: pd.DataFrame
    notes: list[str]
    sampler: str
    budget: Budget
    """With the sampler's defaults filled in."""

    @property
    def verdict(self) -> Verdict:
        return Verdict.of(self.summary, self.groups["sample_stats"])

    @property
    def converged(self) -> bool:
        return self.verdict.converged


def sample_posterior(
    model: Model[Any],
    sample: Sample,
    budget: Budget,
    *,
    checkpoint: PathLike | None = None,
    progress: bool | None = False,
    clock: Clock | None = None,
    earlier: dict[str, xr.Dataset] | None = None,
    margin: float = 1.0,
    first_batch: int | None = None,
) -> Sampled:
    """With `earlier`, the groups of a finished run, the budget is for further draws of its chains.

    It aims at `margin` times the draws that converge, and takes the `first_batch` before it checks, if that is given.
    """
    clock = clock or Clock()
    release_if_crowded()
    run = Run(budget.chains, budget.seed, devices.find_devices(budget.device, budget.chains))
    held = earlier["posterior"].sizes["draw"] if earlier else 0
    check_program(model, sample)
    effort = usual_effort(model, budget.algorithm)
    usual = budget.completed(effort)
    require_room(model, sample, usual.chains, usual.draws or usual.max_draws or 0, held)
    usual.require_few_transitions()
    with ExitStack() as stack:
        journal = None
        if checkpoint is not None:
            journal = stack.enter_context(checkpoints.opened(checkpoint, _identity(model, sample, usual, held)))
        stages = stack.enter_context(shown_stages(progress, usual.rough_seconds(effort, len(sample.dates))))
        stack.enter_context(on_host())
        try:
            with clock.allowing(PREPARING) as search:
                plan, sampler = planned_sampler(
                    model, sample, budget.algorithm, run._replace(journal=journal), lambda: stages.name("Compiling")
                )
        except ArithmeticError as error:
            raise InputError(f"{sample.source}: {model!r} cannot start on these data. {error}") from error
        if earlier:
            sampler.chains.go_on_as(earlier["sample_stats"])
        state = earlier["sampler_state"] if earlier else None
        warmed_up = state is not None and state.attrs.get("revision") == plan.revision
        if earlier and not warmed_up and sampler.positions:
            latent = structure_of(model, sample).latent
            sampler.chains.follow(sampler.positions({name: earlier["posterior"][name].values for name in latent}))
        history = History.of(earlier["sample_stats"]) if earlier else History()
        cut = []
        if search.missed and not warmed_up:
            # The chains may know nothing of a mode. They are not worth a warm-up, and not those of the checkpoint.
            history = history.plus(unfinished_stages=1)
            cut = [clock.ended("the search for a start")]
            sampler.chains.leave_journal()
            journal = None
        # A resumed run takes the first one's start, which another processor would round differently.
        stored = journal.replay() if journal else None
        sites = json.dumps(plan.target.layout)
        _restore(sampler.chains, stored, state if warmed_up else None, sites)
        if journal and not stored:
            journal.record(sampler.chains.state())

        budget = budget.completed(plan.effort._replace(warmup=sampler.chains.usual_warmup or plan.effort.warmup))
        drawing = Drawing(plan, sampler, budget, clock, stages, history, first_batch)
        before = Batch(earlier["posterior"], earlier["sample_stats"]) if earlier else None
        draws, summary = drawing.until_done(before, warmed_up or search.missed, margin)
        notes = [*plan.notes, *sampler.chains.notes]
        if earlier:
            notes = [] if warmed_up else [_TUNED_AGAIN]
        packed = np.frombuffer(pack(sampler.chains.state()), np.uint8)
        state = xr.Dataset({"packed": ("byte", packed)}, attrs={"sites": sites, "revision": plan.revision})
        posterior = plan.tuning.aligned(draws.posterior)
        groups = {"posterior": posterior, "sample_stats": draws.statistics, "sampler_state": state}
        return Sampled(groups, summary, notes + cut + drawing.notes, sampler.chains.name, budget)


def state_without_chains() -> xr.Dataset:
    """For draws that no chain can go on from. No sampler has its revision."""
    return xr.Dataset({"packed": ("byte", np.zeros(1, np.uint8))}, attrs={"revision": 0})


def _identity(model: Model[Any], sample: Sample, budget: Budget, held: int) -> dict[str, Any]:
    return budget.record() | {
        "model or priors": model_fingerprint(model, [sample]),
        "data": fingerprint(sample),
        "earlier draws": held,
        "library versions": [versions()[library] for library in _SAMPLERS],
    }


def _restore(chains: Chains, journalled: list[np.ndarray] | None, state: xr.Dataset | None, sites: str) -> None:
    try:
        if journalled:
            chains.restore(journalled)
        elif state is not None:
            if state.attrs.get("sites", sites) != sites:
                raise LookupError("The program's latent sites, or their order, have changed.")
            chains.restore(unpack(state["packed"].values.tobytes()))
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError) as error:
        raise InputError(f"These chains cannot go on: their stored state is damaged ({error}).") from None
    except LookupError as error:
        raise InputError(f"These chains cannot go on. {error} Fit afresh.") from None
