"""The next posterior: by reweighting, with further draws where that falls short, and otherwise afresh."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from inference.reweighting import resampled_in_order
from inference.threads import on_host
from zoo.arviz_versions import TRUSTED_SHAPE, smoothed_weights
from zoo.fitting.budget import Budget
from zoo.fitting.clock import Clock
from zoo.fitting.compiled_code import release_if_crowded
from zoo.fitting.convergence import summarise
from zoo.fitting.plan import suited_tuning, tuning_of, usual_effort
from zoo.fitting.sampling import Sampled, sample_posterior, state_without_chains, versions
from zoo.fitting.stages import shown_stages
from zoo.spec.model import Model
from zoo.spec.program_checks import check_program
from zoo.spec.sample import Sample
from zoo.spec.structure import numbered, structure_of
from zoo.updating.pool import Pool
from zoo.updating.proposal import CannotReweightError, Earlier, shifted

_MOST_UNSAMPLED = 0.2
"""The share of the dates that no fresh fit has seen. Weights cannot find a mode that those dates have raised."""
_MARGIN = 1.5
"""Of a refit, over the standard of convergence. One that barely met it would not survive the next reweighting."""
_WARMUP = 100
_MOST_BATCHES = 2
"""Of chains that go on. A fresh fit can do more for a posterior that needs more, such as change its sampler."""
_USUAL_SECONDS = 5


class Updated(NamedTuple):
    groups: dict[str, xr.Dataset]
    run: dict[str, Any]
    summary: pd.DataFrame


def updated(
    earlier: Earlier,
    run: Mapping[str, Any],
    converged: bool,
    sample: Sample,
    **options: Any,
) -> Updated:
    """`run` and `converged` are the earlier fit's. `options` are for the sampler, if it must run."""
    last = run.get("update", {})
    sampled_to = pd.Timestamp(last.get("sampled_to", earlier.sample.dates[-1]))
    budget = Budget.of_run(run)
    notes = list(last.get("sampler_notes", run["notes"]))
    try:
        if not converged:
            raise CannotReweightError("The earlier fit had not converged")
        if np.mean(sample.dates > sampled_to) > _MOST_UNSAMPLED:
            raise CannotReweightError(f"Over {_MOST_UNSAMPLED:.0%} of the dates have come since the last fresh fit")
        with shown_stages(options.get("progress", False), _USUAL_SECONDS, "Reweighting"):
            found = Sampled(*_reweighted(earlier, sample, budget.seed), notes, run["sampler"], budget)
        method = "reweighting"
        note = f"Updated by reweighting the draws of a fit to {sampled_to:%Y-%m-%d}."
        if not found.converged:
            method = "continuation"
            note = f"{note} They fell short ({found.verdict.problems[0]}), so the chains went on."
            found = _continued(earlier.model, sample, found, **options)
    except CannotReweightError as reason:
        found = sample_posterior(earlier.model, sample, budget, margin=_MARGIN, **options)
        sampled_to = sample.dates[-1]
        method = "refit"
        note = f"{reason}, so the update is a fresh fit."
    record = {"method": method, "sampled_to": sampled_to.isoformat(), "sampler_notes": found.notes}
    about = {"sampler": found.sampler, "notes": [*found.notes, note], "versions": dict(versions()), "update": record}
    return Updated(found.groups, {name: run[name] for name in run if name != "command"} | about, found.summary)


def _reweighted(earlier: Earlier, sample: Sample, seed: int) -> tuple[dict[str, xr.Dataset], pd.DataFrame]:
    release_if_crowded()
    model = earlier.model
    check_program(model, sample)
    random = np.random.default_rng([seed, sample.dates[-1].toordinal()])
    propose = type(suited_tuning(model, sample)).propose or shifted
    with on_host():
        proposal = propose(earlier, sample, random)
    log_weights = earlier.pool.log_weights + proposal.log_weights
    chosen = resampled_in_order(_trusted(log_weights), random)
    chains = np.arange(len(chosen))[:, None]
    structure = structure_of(model, sample)
    posterior = structure.labelled({name: draws[chains, chosen] for name, draws in proposal.values.items()})
    columns = dict(earlier.pool.statistics)
    if "lp" in columns:
        columns["lp"] = proposal.log_density
    resampled = {name: (("chain", "draw"), column[chains, chosen]) for name, column in columns.items()}
    statistics = earlier.pool.history.kept_in(numbered(xr.Dataset(resampled)))
    summary = summarise(structure.identified(posterior))
    posterior = tuning_of(model).aligned(posterior)
    state = state_without_chains()
    if not proposal.extends_paths and np.isfinite(log_weights).all():
        latent = {name: proposal.values[name] for name in structure.latent}
        state = Pool(latent, columns, log_weights).stored_in(state)
    return {"posterior": posterior, "sample_stats": statistics, "sampler_state": state}, summary


def _continued(model: Model[Any], sample: Sample, reweighted: Sampled, **options: Any) -> Sampled:
    """The latest of the reweighted draws, and as many new ones as they need. The oldest are the most worn."""
    budget = reweighted.budget
    if budget.draws:  # The user wants just so many.
        raise CannotReweightError(f"Reweighted draws fell short ({reweighted.verdict.problems[0]})")
    usual = budget.first_batch(usual_effort(model, budget.algorithm))
    kept = {name: numbered(reweighted.groups[name].tail(draw=usual)) for name in ("posterior", "sample_stats")}
    brief = dataclasses.replace(budget, warmup=min(budget.warmup or _WARMUP, _WARMUP), max_draws=_MOST_BATCHES * usual)
    earlier = reweighted.groups | kept
    found = sample_posterior(model, sample, brief, earlier=earlier, margin=_MARGIN, first_batch=usual // 2, **options)
    if not found.converged and options.get("clock", Clock()).remaining > 0:
        raise CannotReweightError(f"Reweighted and further draws fell short ({found.verdict.problems[0]})")
    return found._replace(notes=reweighted.notes)


def _trusted(log_weights: np.ndarray) -> np.ndarray:
    """With a Pareto-smoothed tail."""
    log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights)
    possible = np.isfinite(log_weights)
    if possible.mean(axis=1).min() < 0.5:
        raise CannotReweightError("The new prices rule out most of the earlier draws")
    log_weights[possible], shape = smoothed_weights(log_weights[possible])
    if not shape < TRUSTED_SHAPE:
        raise CannotReweightError(f"The new prices move the posterior too far for reweighting (Pareto k {shape:.2g})")
    return log_weights
