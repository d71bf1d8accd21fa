"""Choose what to calibrate, and run its replications."""

import dataclasses
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from statistics import mode
from typing import Any, Literal

import numpy as np
import pandas as pd

from inference.mcmc.hamiltonian import MANY_CHAINS
from zoo.calibration.replication import replicate
from zoo.calibration.result import Calibration, Case
from zoo.data.window import DateLike, Window
from zoo.errors import InputError, require_count, some
from zoo.files import PathLike
from zoo.fitting.budget import Budget
from zoo.fitting.convergence import CHAINS
from zoo.fitting.plan import usual_effort
from zoo.fitting.sampling import versions
from zoo.jobs.jobs import Jobs
from zoo.jobs.workers import Failure, Task
from zoo.models import REGISTRY, Entry
from zoo.registration import model_named
from zoo.spec.fingerprint import fingerprint, model_fingerprint
from zoo.spec.model import Model, checked_model
from zoo.spec.program_checks import check_program
from zoo.spec.sample import Sample

_LEAST_DRAWS = 300
_MANY_DRAWS = 50

Outcome = list[np.ndarray] | Failure
"""The arrays that `replicate` packs, or why it failed."""


def calibrate(
    models: Model[Any] | str | Sequence[Model[Any] | str] | None = None,
    *,
    replications: int = 200,
    data: Any = None,
    sampler: Literal["nuts", "mclmc", "smc"] | None = None,
    restarts: bool = False,
    start: DateLike | None = None,
    end: DateLike | None = None,
    seed: int = 0,
    workers: int | str | None = None,
    folder: PathLike | None = None,
    progress: bool | None = None,
    **inputs: Any,
) -> Calibration:
    """Check that the truth ranks uniformly among the posterior's draws, on data simulated from the prior.

    Args:
        models: a model, a name from `zoo models`, or a list. A name stands for a small version under each of its
            samplers, and "chees" for that sampler on the first model. By default all names.
        replications: ranked fits for each. Those that fail are counted, and replaced up to as many again.
        data: prices whose dates, columns and first values the simulations take; by default a made-up market's.
        sampler: one of BlackJAX's in place of each model's own, as in `zoo.fit`.
        restarts: rank the draws of default fits, which go on or begin again until they converge, instead of short runs.
        start: the first date to simulate. By default the sample is short.
        end: the last one.
        seed: the same seed gives the same ranks.
        workers: a number of local processes, or a Dask scheduler's address; by default what the machine holds.
        folder: keeps each replication as it ends. A rerun of the same release skips those that it holds.
        progress: show a progress bar; by default only in terminals and notebooks.
        inputs: further data that go with `data`, such as `covariates=`.

    Returns:
        The ranks of each model and sampler, with tests of their uniformity and coverage.

    References:
        Talts, Betancourt, Simpson, Vehtari and Gelman (2018), "Validating Bayesian inference algorithms with
        simulation-based calibration".
    """
    require_count("replications", replications, 10, 100_000)
    if inputs and data is None:
        raise InputError(f"{some(inputs)} goes with data=, the prices whose dates the simulations take.")
    if models is None:
        models = [*REGISTRY, "chees"]
    listed: Sequence[Any] = models if isinstance(models, list | tuple) else [models]
    if not listed:
        raise InputError("Give at least one model.")
    plans = []
    for model, budget in (variant for item in listed for variant in _variants(item, seed, sampler)):
        if restarts:
            budget = dataclasses.replace(budget, chains=max(budget.chains, CHAINS), warmup=None, draws=None)
        window = Window.of(*model._panel.made_up({}).short) if start is None and end is None else Window.of(start, end)
        template = model._template(window, {}) if data is None else model.prepare(data, start=start, end=end, **inputs)
        check_program(model, template)
        plans.append((model, template, budget))
    jobs = Jobs(workers, folder, progress)
    found: list[list[Outcome]] = [[] for _ in plans]
    while any(wanted := [_wanted(outcomes, replications) for outcomes in found]):
        tasks = [_tasks(*plan, numbers) for plan, numbers in zip(plans, wanted, strict=True)]
        results = dict(jobs.outcomes({name: task for own in tasks for name, task in own.items()}))
        for outcomes, own in zip(found, tasks, strict=True):
            outcomes += [results[name] for name in own]
    return Calibration(tuple(_case(*plan[:2], outcomes) for plan, outcomes in zip(plans, found, strict=True)))


def _variants(item: Model[Any] | str, seed: int, sampler: str | None) -> list[tuple[Model[Any], Budget]]:
    """The models that one entry of `models` stands for, each with the budget of its fits."""
    if item == "chees":
        model, _ = _variants(next(iter(REGISTRY)), seed, sampler)[0]
        return [(model, Budget(seed, MANY_CHAINS, warmup=100, draws=_MANY_DRAWS, device="cpu:0", algorithm=sampler))]
    if isinstance(item, str):
        named = model_named(item)
        entry = REGISTRY.get(item, Entry("", "", ""))
        cases = [(dataclasses.replace(named, **settings), sampler) for settings in entry.small]
        if sampler is None:
            cases[1:1] = [(cases[0][0], other) for other in entry.other_samplers]
    else:
        cases = [(checked_model(item), sampler)]
    variants = []
    for model, algorithm in cases:
        draws = max(_LEAST_DRAWS, usual_effort(model, algorithm).draws // 2)
        variants.append((model, Budget(seed, chains=1, draws=draws, algorithm=algorithm)))
    return variants


def _wanted(outcomes: list[Outcome], replications: int) -> range:
    """The numbers of the replications still to run. Failed ones are replaced, up to `replications` of them."""
    failed = sum(isinstance(outcome, Failure) for outcome in outcomes)
    return range(len(outcomes), replications + min(failed, replications))


@cache
def _code() -> str:
    """A calibration is a verdict on the code, so none is reused once that changes."""
    root = Path(__file__).parents[2]
    files = sorted(file for package in ("zoo", "inference", "priors") for file in (root / package).rglob("*.py"))
    return fingerprint([file.read_text("utf-8") for file in files], versions())


def _tasks(model: Model[Any], template: Sample, budget: Budget, numbers: range) -> dict[str, Task]:
    stem = f"{model.name}_{fingerprint(model_fingerprint(model, [template], drawn_ahead=0), template, budget, _code())}"
    return {f"{stem}_{number}.npz": partial(replicate, model, template, budget, number) for number in numbers}


def _case(model: Model[Any], template: Sample, outcomes: list[Outcome]) -> Case:
    ranked = {number: outcome for number, outcome in enumerate(outcomes) if not isinstance(outcome, Failure)}
    ranks = pd.DataFrame([dict(zip(labels.tolist(), values, strict=True)) for labels, values, *_ in ranked.values()])
    sampler = mode([outcome[2].item() for outcome in ranked.values()] or ["no sampler"])
    return Case(
        f"{model!r}, {sampler}",
        len(template.dates),
        ranks.set_axis(list(ranked)),
        sum(bool(outcome[3]) for outcome in ranked.values()),
        tuple(outcome for outcome in outcomes if isinstance(outcome, Failure)),
    )
