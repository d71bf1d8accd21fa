"""The next posterior: by reweighting where that meets the standard of convergence, and otherwise afresh."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from inference.reweighting import resampled_in_order
from inference.threads import on_host
from zoo.arviz_versions import TRUSTED_SHAPE, smoothed_weights
from zoo.fitting.budget import Budget
from zoo.fitting.compiled_code import release_if_crowded
from zoo.fitting.convergence import Verdict, summarise
from zoo.fitting.plan import suited_tuning, tuning_of
from zoo.fitting.sampling import Sampled, sample_posterior, state_without_chains, versions
from zoo.spec.program_checks import check_program
from zoo.spec.sample import Sample
from zoo.spec.structure import numbered, structure_of
from zoo.updating.pool import Pool
from zoo.updating.proposal import CannotReweightError, Earlier, shifted

_MOST_UNSAMPLED = 0.2
"""The share of the dates that no sampler has seen. Weights cannot find a mode that those dates have raised."""
_MARGIN = 1.5
"""Of a refit, over the standard of convergence. One that barely met it would not survive the next reweighting."""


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
    try:
        if not converged:
            raise CannotReweightError("The earlier fit had not converged")
        if np.mean(sample.dates > sampled_to) > _MOST_UNSAMPLED:
            raise CannotReweightError(f"Over {_MOST_UNSAMPLED:.0%} of the dates have come since the sampler last ran")
        groups, summary = _reweighted(earlier, sample, budget.seed)
        found = Sampled(groups, summary, list(last.get("sampler_notes", run["notes"])), run["sampler"], budget)
        method = "reweighting"
        note = f"Updated by reweighting the draws of a fit to {sampled_to:%Y-%m-%d}."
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
    if problems := Verdict.of(summary, statistics).problems:
        raise CannotReweightError(f"Reweighted draws fell short ({problems[0]})")
    posterior = tuning_of(model).aligned(posterior)
    state = state_without_chains()
    if not proposal.extends_paths and np.isfinite(log_weights).all():
        latent = {name: proposal.values[name] for name in structure.latent}
        state = Pool(latent, columns, log_weights).stored_in(state)
    return {"posterior": posterior, "sample_stats": statistics, "sampler_state": state}, summary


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
