"""Rank fits, or backtests, and say what the ranking means."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from zoo.backtesting.long_run import mean_error
from zoo.backtesting.result import Backtest
from zoo.comparison import future, posteriors
from zoo.comparison.forecasts import compare_backtests
from zoo.comparison.observations import log_jacobians, obstacle, scored_dates, why_no_prediction
from zoo.comparison.result import Comparison
from zoo.errors import InputError, counted, require_count, some
from zoo.files import PathLike
from zoo.jobs.jobs import Jobs
from zoo.results.fit import Fit
from zoo.results.wording import chance
from zoo.spec.fingerprint import fingerprint

_LEAST_DATES = 10
_SLIGHT = 2.0
"""A difference in log density that means little, whatever its standard error."""


def named(items: Any) -> dict[str, Any]:
    """One fit or backtest, a list of them, or a mapping, by name."""
    listed = (
        list(items.values() if isinstance(items, Mapping) else items)
        if isinstance(items, Mapping | Sequence)
        else [items]
    )
    if not listed or not any(all(isinstance(item, kind) for item in listed) for kind in (Fit, Backtest)):
        raise InputError("Give one or more fits, from zoo.fit or zoo.load; or else only backtests.")
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    names = [
        f"{item.model!r}, {item.sample.dates[0]:%Y-%m} to {item.sample.dates[-1]:%Y-%m}"
        if isinstance(item, Fit)
        else item.method
        for item in listed
    ]
    if len(set(names)) < len(names):
        names = [f"{number}. {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))


def compare(
    fits: Sequence[Fit | Backtest] | Mapping[str, Fit | Backtest],
    *,
    rank: bool = True,
    holdout: float = 0.2,
    evidence: bool = False,
    seed: int = 0,
    workers: int | str | None = 1,
    folder: PathLike | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Rank fits by how well they predict each late date from those before, and set their posteriors side by side.

    Args:
        fits: a list, or a mapping by name. Backtests are instead compared on the forecasts that they share.
        rank: False compares only the posteriors, as for fits on different samples.
        holdout: the share of the dates, at the end, that are predicted. More need more refits.
        evidence: also compute marginal likelihoods and Bayes factors.
        seed: for the refits and the marginal likelihoods.
        workers: a number of local processes for the models' refits, or a Dask scheduler's address.
        folder: keeps each model's scores as they end. A rerun skips those that it holds.
        progress: show a progress bar; by default only in terminals and notebooks.
    """
    require_count("seed", seed, 0)
    if len(found := named(fits)) < 2:
        raise InputError("A comparison needs two or more fits.")
    if isinstance(next(iter(found.values())), Backtest):
        return compare_backtests(found)
    if (cause := obstacle(found)) and (rank or evidence):
        raise InputError(
            f"{cause} Compare their posteriors with rank=False (--no-rank), or their forecasts with backtests."
        )
    findings = [
        f"NOT CONVERGED: {name}. Do not rely on its place here." for name, fit in found.items() if not fit.converged
    ]
    tables, scores, draws = {}, None, posteriors.shared(found)
    if rank:
        scores, tables["ranking"] = _ranking(found, holdout, seed, Jobs(workers, folder, progress))
        findings += _verdict(tables["ranking"], scores)
    if evidence:
        tables["evidence"] = _evidence(found, seed)
        findings += _odds(tables["evidence"])
    if draws:
        tables["differences"] = posteriors.differences(draws)
    if cause:
        findings += [cause, *_changes(tables.get("differences"))]
    return Comparison(tuple(findings), tables, found, scores, draws)


def _ranking(fits: dict[str, Fit], holdout: Any, seed: int, jobs: Jobs) -> tuple[pd.DataFrame, pd.DataFrame]:
    dates = next(iter(fits.values())).sample.dates
    if (
        not isinstance(holdout, float)
        or not 0 < holdout <= 0.8
        or (count := round(holdout * len(dates))) < _LEAST_DATES
    ):
        raise InputError(
            f"holdout must be a share of at most 0.8 that takes {_LEAST_DATES} of the {len(dates)} dates or more, "
            f"not {holdout!r}."
        )
    tasks = {}
    for number, (name, fit) in enumerate(fits.items(), 1):
        if cause := why_no_prediction(name, fit):
            raise InputError(cause)
        if scored_dates(fit) < count + _LEAST_DATES * (not fit.model._is_shipped):
            raise InputError(f"{name} scores only the last {scored_dates(fit)} dates, so choose a smaller holdout.")
        request = len(dates) - count, int(seed)
        file = f"scores_{number}_{fingerprint(fit.model, fit.sample, _latent_draws(fit), request)}.npz"
        tasks[file] = partial(future.packed_scores, name, fit, *request)
    results = dict(zip(fits, jobs.arrays(tasks), strict=True))
    converted = {name: results[name][0] + log_jacobians(fit, count, fits.values()) for name, fit in fits.items()}
    scores = pd.DataFrame(converted, dates[-count:])
    gaps = scores.sub(scores[scores.sum().idxmax()], axis=0)
    errors = [mean_error(gaps[name].to_numpy()) for name in gaps]
    table = pd.DataFrame({"elpd": scores.sum(), "difference": gaps.sum()})
    table["se"] = [count * error.standard_error for error in errors]
    table["margin"] = [count * error.margin() for error in errors]
    table["weight"] = future.stacking_weights(scores.to_numpy()).round(6)
    table[["refits", "unconverged"]] = [list(map(int, result[1:])) for result in results.values()]
    return scores, table.sort_values("elpd", ascending=False).rename_axis("model")


def _latent_draws(fit: Fit) -> dict[str, np.ndarray]:
    return {name: fit.posterior[name].values for name in fit._structure.latent}


def _verdict(table: pd.DataFrame, scores: pd.DataFrame) -> list[str]:
    best, rest = table.index[0], table.iloc[1:]
    tied = -rest["difference"] < np.maximum(rest["margin"], _SLIGHT)
    return [
        f"{best} has the best score at predicting each of the last {len(scores)} dates from those before it.",
        *(
            f"{name} is {-row['difference']:.1f} behind in log density, with a standard error of {row['se']:.1f} "
            f"and a 95% margin of {row['margin']:.1f}: "
            + ("these data cannot tell the two apart." if tied[name] else "it is clearly worse.")
            for name, row in rest.iterrows()
        ),
        *(
            f"NOT CONVERGED: {counted(count, 'refit')} of {name}."
            for name, count in table["unconverged"].items()
            if count
        ),
    ]


def _evidence(fits: dict[str, Fit], seed: int) -> pd.DataFrame:
    listed = list(fits.values())
    if len(counts := {scored_dates(fit) for fit in listed}) > 1:
        raise InputError(
            f"Bayes factors need the same observations, and these programs score {some(sorted(counts))} dates. Start "
            "their observed sites on the same date."
        )
    evidences = listed[0]._log_evidences(listed, seed)
    table = pd.DataFrame(evidences, pd.Index(fits, name="model"), ["log_evidence", "error"])
    table["log_evidence"] += [log_jacobians(fit, scored_dates(fit), listed).sum() for fit in listed]
    table = table.sort_values("log_evidence", ascending=False)
    factors = table["log_evidence"] - table["log_evidence"].iloc[0]
    return table.assign(log_bayes_factor=factors, probability=np.exp(factors) / np.exp(factors).sum())


def _odds(table: pd.DataFrame) -> list[str]:
    gap, error = -table["log_bayes_factor"].iloc[1], np.hypot(*table["error"].iloc[:2])
    strength = (
        "which does not tell them apart"
        if gap < max(1, 2 * error)
        else "which is strong"
        if gap > 3
        else "which is moderate"
    )
    size = f"{gap:.1f} (Monte Carlo error {error:.2f})" if np.isfinite(gap) else "more than the draws can measure"
    return [
        f"The Bayes factor favours {table.index[0]} over {table.index[1]}. Its log is {size}, {strength}. It "
        f"depends on the priors.",
        *(
            f"Its log against {name} is {-factor:.1f}."
            for name, factor in table["log_bayes_factor"].iloc[2:].items()
            if np.isfinite(factor)
        ),
    ]


def _changes(differences: pd.DataFrame | None) -> list[str]:
    if differences is None:
        return []
    (label, pair), row = next(differences.iterrows())
    clear = differences.index[(differences["2.5%"] > 0) | (differences["97.5%"] < 0)].unique(0)
    return [
        f"For {label}, {pair} is {row['median']:.3g} (95% interval {row['2.5%']:.3g} to {row['97.5%']:.3g}). The "
        f"probability that it is positive is {chance(row['probability_positive'])}.",
        f"The 95% interval of the difference excludes zero for {some(clear, 12) or 'no quantity'}.",
    ]
