"""Run a sampler until its draws converge or the budget ends."""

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
from zoo.errors import InputError, counted
from zoo.files import PathLike
from zoo.fitting import checkpoint as checkpoints
from zoo.fitting import devices
from zoo.fitting.budget import Budget
from zoo.fitting.convergence import CHAINS, Verdict, summarise, with_arviz_diagnostics
from zoo.fitting.plan import Plan, planned_sampler, usual_effort
from zoo.fitting.room import require_room
from zoo.fitting.tuning import Sampler
from zoo.progress import progress_bar
from zoo.spec.by_draw import map_draws, with_derived
from zoo.spec.fingerprint import fingerprint
from zoo.spec.model import Model
from zoo.spec.program_checks import check_program
from zoo.spec.sample import Sample
from zoo.spec.structure import numbered, structure_of
from zoo.storage.packing import pack, unpack

_SAMPLERS = ("commodity-zoo", "jax", "jaxlib", "numpyro", "blackjax", "numpy")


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
    def converged(self) -> bool:
        return Verdict.of(self.summary, self.groups["sample_stats"]).converged


class _Draws(NamedTuple):
    posterior: xr.Dataset
    statistics: xr.Dataset

    def followed_by(self, later: "_Draws") -> "_Draws":
        return _Draws(*(numbered(xr.concat(parts, "draw")) for parts in zip(self, later, strict=True)))


def sample_posterior(
    model: Model[Any],
    sample: Sample,
    budget: Budget,
    *,
    checkpoint: PathLike | None = None,
    progress: bool | None = False,
    earlier: dict[str, xr.Dataset] | None = None,
) -> Sampled:
    """With `earlier`, the groups of a finished run, the budget is for further draws of its chains."""
    run = Run(budget.chains, budget.seed, devices.find_devices(budget.device, budget.chains))
    held = earlier["posterior"].sizes["draw"] if earlier else 0
    check_program(model, sample)
    usual = budget.completed(usual_effort(model))
    require_room(model, sample, usual.chains, usual.draws or usual.max_draws or 0, held)
    usual.require_few_transitions()
    with ExitStack() as stack:
        journal = None
        if checkpoint is not None:
            journal = stack.enter_context(checkpoints.opened(checkpoint, _identity(model, sample, usual, held)))
        bar = stack.enter_context(progress_bar(progress, total=1, desc="Finding the mode", unit="step"))
        stack.enter_context(on_host())
        try:
            plan, sampler = planned_sampler(model, sample, budget.algorithm, run._replace(journal=journal))
        except ArithmeticError as error:
            raise InputError(f"{sample.source}: {model!r} cannot start on these data. {error}") from error
        # A resumed run takes the first one's start, which another processor would round differently.
        stored = journal.replay() if journal else None
        _restore(sampler.chains, stored, earlier["sampler_state"] if earlier else None, _sites(plan))
        if journal and not stored:
            journal.record(sampler.chains.state())
        before = _Draws(earlier["posterior"], earlier["sample_stats"]) if earlier else None
        return _until_done(plan, sampler, budget.completed(plan.effort), bar, before)


def _identity(model: Model[Any], sample: Sample, budget: Budget, held: int) -> dict[str, Any]:
    return budget.record() | {
        "algorithm": budget.algorithm,
        "model or priors": fingerprint(model),
        "data": fingerprint(sample),
        "earlier draws": held,
        "library versions": [versions()[library] for library in _SAMPLERS],
    }


def _sites(plan: Plan) -> str:
    return json.dumps(plan.target.layout)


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


def _until_done(plan: Plan, sampler: Sampler, budget: Budget, bar: Any, earlier: _Draws | None) -> Sampled:
    assert budget.warmup is not None
    assert budget.max_draws is not None
    model = plan.target.model
    structure = structure_of(model, plan.sample)
    chains = sampler.chains
    warmup = budget.warmup
    first = budget.draws or min(budget.first_batch(plan.effort), budget.max_draws)
    most = budget.max_draws + (earlier.posterior.sizes["draw"] if earlier else 0)
    adaptive = budget.draws is None and budget.chains >= CHAINS
    notes = [] if earlier else [*plan.notes, *chains.notes]

    def tick(steps: int) -> None:
        bar.update(min(steps, bar.total - bar.n))

    def draw(count: int) -> _Draws:
        bar.set_description("Sampling")
        positions, statistics = chains.draw(count, tick, budget.thin)
        values = sampler.named(positions)
        if not model._is_shipped and (plan.kernel or plan.target.shortcut):
            # Those ran the program on padded data, which a user's own deterministic sites may read.
            latent = {name: values[name] for name in structure.latent}
            values = map_draws(with_derived, model, latent, model.arrays(plan.sample))
        columns = {name: (("chain", "draw"), value) for name, value in statistics.items()}
        return _Draws(structure.labelled(values), numbered(xr.Dataset(columns)))

    def begin() -> _Draws:
        bar.reset(warmup + first * budget.thin)
        bar.set_description("Warming up")
        chains.warm_up(warmup, tick)
        return draw(first)

    bar.reset(first * budget.thin)
    draws = earlier.followed_by(draw(first)) if earlier else begin()
    while True:
        summary = summarise(structure.identified(draws.posterior))
        verdict = Verdict.of(summary, draws.statistics)
        done = draws.posterior.sizes["draw"]
        if adaptive and verdict.divergences and not earlier and chains.tighten():
            notes.append(f"Sampling began again with smaller steps after {counted(verdict.divergences, 'divergence')}.")
            draws = begin()
        elif adaptive and not verdict.converged and not verdict.divergences and done < most:
            more = min(max(done // 4, first // 4), most - done)
            bar.total += more * budget.thin
            draws = draws.followed_by(draw(more))
        else:
            break
    summary = with_arviz_diagnostics(summary, structure.identified(draws.posterior))
    packed = np.frombuffer(pack(chains.state()), np.uint8)
    groups = {
        "posterior": plan.tuning.aligned(draws.posterior),
        "sample_stats": draws.statistics,
        "sampler_state": xr.Dataset({"packed": ("byte", packed)}, attrs={"sites": _sites(plan)}),
    }
    return Sampled(groups, summary, notes, chains.name, budget)
