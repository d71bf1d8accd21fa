"""Run a sampler until its draws converge or the budget ends."""

import dataclasses
import zipfile
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from inference.chains import Chains, Run
from inference.hamiltonian import MANY_CHAINS
from inference.threads import on_host
from zoo.core import checkpoint as checkpoints
from zoo.core import devices
from zoo.core.convergence import CHAINS, Verdict, summarise
from zoo.core.labels import identified, labelled, numbered
from zoo.core.memory import require_room
from zoo.core.model import Model
from zoo.core.packing import fingerprint, pack, unpack
from zoo.core.sample import Sample
from zoo.errors import InputError, counted, require_count
from zoo.files import PathLike
from zoo.progress import progress_bar

_SAMPLERS = ("commodity-zoo", "jax", "jaxlib", "numpyro", "blackjax", "numpy")
_MOST = {"warmup": 1_000_000, "thin": 100_000}
_MOST_TRANSITIONS = 10**8
"""Of all chains in one batch. Their statistics are held until it ends, also where thinning drops the draws."""
_SHORTEST = 200
"""A first batch. With fewer draws a chain, R-hat exceeds its limit by chance alone."""


@cache
def versions() -> dict[str, str]:
    return {library: version(library) for library in (*_SAMPLERS, "arviz", "pandas", "xarray")}


@dataclass(frozen=True)
class Budget:
    """The arguments of `zoo.fit` that decide the draws."""

    seed: int = 0
    chains: int = CHAINS
    warmup: int | None = None
    draws: int | None = None
    max_draws: int | None = None
    thin: int = 1
    device: str = "cpu"

    def __post_init__(self) -> None:
        for name, least in {"seed": 0, "chains": 1, "warmup": 1, "draws": 10, "max_draws": 10, "thin": 1}.items():
            if (value := getattr(self, name)) is not None or getattr(Budget, name) is not None:
                require_count(name, value, least, _MOST.get(name))
                object.__setattr__(self, name, int(value))
        devices.parse(self.device)

    def first_batch(self, model: Model[Any]) -> int:
        usual = 0 if self.chains >= MANY_CHAINS else model._draws // self.thin
        return min(max(usual, _SHORTEST), model._draws)

    def completed(self, model: Model[Any]) -> "Budget":
        """With the model's defaults."""
        most = self.max_draws or 10 * self.first_batch(model)
        return dataclasses.replace(self, warmup=self.warmup or model._warmup, max_draws=most)


class Sampled(NamedTuple):
    groups: dict[str, xr.Dataset]
    """The posterior, the sampler's statistics, and the state from which it can go on."""
    summary: pd.DataFrame
    notes: list[str]
    sampler: str

    @property
    def converged(self) -> bool:
        return Verdict.of(self.summary, self.groups["sample_stats"]).converged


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
    budget = budget.completed(model)
    run = Run(budget.chains, budget.seed, devices.find_devices(budget.device, budget.chains))
    held = earlier["posterior"].sizes["draw"] if earlier else 0
    require_room(model, sample, budget.chains, budget.draws or budget.max_draws or 0, held)
    _require_few_transitions(budget)
    with (
        (
            nullcontext()
            if checkpoint is None
            else checkpoints.opened(checkpoint, _identity(model, sample, budget, held))
        ) as journal,
        progress_bar(progress, total=1, desc="Finding the mode", unit="step") as bar,
        on_host(),
    ):
        try:
            sampler = model._sampler(sample, run._replace(journal=journal))
        except ArithmeticError as error:
            raise InputError(f"{sample.source}: {model!r} cannot start on these data. {error}") from error
        # A resumed run takes the first one's start, which another processor would round differently.
        stored = journal.replay() if journal else None
        try:
            if state := stored or (earlier and unpack(earlier["sampler_state"]["packed"].values.tobytes())):
                sampler.restore(state)
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError) as error:
            raise InputError(f"These chains cannot go on: their stored state is damaged ({error}).") from None
        except LookupError as error:
            raise InputError(f"These chains cannot go on with this release. {error} Fit afresh.") from None
        if journal and not stored:
            journal.record(sampler.state())
        return _until_done(model, sample, sampler, budget, bar, earlier)


def _require_few_transitions(budget: Budget) -> None:
    steps = max(budget.warmup or 0, budget.thin * (budget.draws or budget.max_draws or 0))
    if budget.chains * steps > _MOST_TRANSITIONS:
        raise InputError(
            f"{counted(budget.chains, 'chain')} of up to {steps:,} steps exceed the limit of {_MOST_TRANSITIONS:,} "
            "steps in all. Lower thin=, draws=, max_draws= or warmup=; extend() can add more later."
        )


def _identity(model: Model[Any], sample: Sample, budget: Budget, held: int) -> dict[str, Any]:
    return dataclasses.asdict(budget) | {
        "model or priors": fingerprint(model),
        "data": fingerprint(sample),
        "earlier draws": held,
        "library versions": [versions()[library] for library in _SAMPLERS],
    }


def _until_done(
    model: Model[Any], sample: Sample, sampler: Chains, budget: Budget, bar: Any, earlier: dict[str, xr.Dataset] | None
) -> Sampled:
    assert budget.warmup is not None
    assert budget.max_draws is not None
    warmup, first = budget.warmup, budget.draws or min(budget.first_batch(model), budget.max_draws)
    adaptive, notes = budget.draws is None and budget.chains >= CHAINS, [] if earlier else list(sampler.notes)
    most = budget.max_draws + (earlier["posterior"].sizes["draw"] if earlier else 0)

    def tick(steps: int) -> None:
        bar.update(min(steps, bar.total - bar.n))

    def draw(count: int, *before: xr.Dataset) -> list[xr.Dataset]:
        bar.set_description("Sampling")
        values, statistics = sampler.draw(count, tick, budget.thin)
        columns = {name: (("chain", "draw"), value) for name, value in statistics.items()}
        new = [labelled(model, sample, values), numbered(xr.Dataset(columns))]
        if not before:
            return new
        return [numbered(xr.concat([old, part], "draw")) for old, part in zip(before, new, strict=True)]

    def begin() -> list[xr.Dataset]:
        bar.reset(warmup + first * budget.thin)
        bar.set_description("Warming up")
        sampler.warm_up(warmup, tick)
        return draw(first)

    bar.reset(first * budget.thin)
    posterior, statistics = draw(first, earlier["posterior"], earlier["sample_stats"]) if earlier else begin()
    while True:
        summary = summarise(identified(model, posterior))
        verdict, done = Verdict.of(summary, statistics), posterior.sizes["draw"]
        if adaptive and verdict.divergences and not earlier and sampler.tighten():
            notes.append(f"Sampling began again with smaller steps after {counted(verdict.divergences, 'divergence')}.")
            posterior, statistics = begin()
        elif adaptive and not verdict.converged and not verdict.divergences and done < most:
            more = min(max(done // 4, first // 4), most - done)
            bar.total += more * budget.thin
            posterior, statistics = draw(more, posterior, statistics)
        else:
            state = xr.Dataset({"packed": ("byte", np.frombuffer(pack(sampler.state()), np.uint8))})
            groups = {"posterior": model._aligned(posterior), "sample_stats": statistics, "sampler_state": state}
            return Sampled(groups, summary, notes, sampler.name)
