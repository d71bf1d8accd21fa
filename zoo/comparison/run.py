"""Rank fits, or backtests, and say what the ranking means."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from zoo.backtesting.result import Backtest
from zoo.comparison import future, posteriors
from zoo.comparison.forecasts import compare_backtests
from zoo.comparison.later import on_later_prices
from zoo.comparison.observations import (
    HOLDOUT,
    log_jacobians,
    obstacle,
    scored_dates,
    why_no_density,
    why_no_prediction,
)
from zoo.comparison.ranking import ranking_of, verdict_on, weights_of
from zoo.comparison.result import Comparison
from zoo.data.window import DateLike
from zoo.errors import InputError, require_count, some
from zoo.files import PathLike
from zoo.jobs.jobs import Jobs
from zoo.results.evidence import log_evidences
from zoo.results.fit import Fit
from zoo.results.wording import chance, told_apart
from zoo.risk.book import Book
from zoo.spec.fingerprint import fingerprint, model_fingerprint

_LEAST_DATES = 10


def named(items: Any) -> dict[str, Any]:
    """Give names to what is compared.

    Args:
        items: one fit or backtest, a list of them, or a mapping by name.

    Returns:
        Each by a distinct name, which by default gives its model and window.
    """
    if isinstance(items, Mapping):
        listed = list(items.values())
    else:
        listed = list(items) if isinstance(items, Sequence) else [items]
    if not listed or not any(all(isinstance(item, kind) for item in listed) for kind in (Fit, Backtest)):
        raise InputError("Give one or more fits, from zoo.fit or zoo.load; or else only backtests.")
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    names = [_default_name(item) for item in listed]
    if len(set(names)) < len(names):
        names = [f"{number}. {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))


def _default_name(item: Fit | Backtest) -> str:
    if isinstance(item, Backtest):
        return item.method
    return f"{item.model!r}, {item.sample.dates[0]:%Y-%m} to {item.sample.dates[-1]:%Y-%m}"


def compare(
    fits: Sequence[Fit | Backtest] | Mapping[str, Fit | Backtest],
    *,
    data: Any = None,
    book: Book | None = None,
    end: DateLike | None = None,
    rank: bool = True,
    holdout: float = HOLDOUT,
    evidence: bool = False,
    seed: int = 0,
    workers: int | str | None = 1,
    folder: PathLike | None = None,
    progress: bool | None = None,
    **inputs: Any,
) -> Comparison:
    """Rank fits by how well they predict each late date from those before, and set their posteriors side by side.

    Args:
        fits: a list, or a mapping by name. Backtests are instead compared on the forecasts that they share.
        data: later prices. With them, any models of the same prices are ranked on the dates after all their samples,
            beside EWMA and GARCH-t. Without them, the models must share their observations, and the last are held out.
        book: the positions whose one-step log returns are scored on `data`; by default each shared contract or series.
        end: the last year, month or day of `data` to score.
        rank: False compares only the posteriors, as for fits on different samples.
        holdout: the share of the dates, at the end, that are predicted. More need more refits.
        evidence: also compute marginal likelihoods and Bayes factors.
        seed: for the refits and the marginal likelihoods.
        workers: a number of local processes for the models' refits, or a Dask scheduler's address.
        folder: keeps each model's scores as they end. A rerun skips those that it holds.
        progress: show a progress bar; by default only in terminals and notebooks.
        inputs: what `out_of_sample` takes beside `data`, such as `covariates=`. Each fit gets its own.

    Returns:
        The findings in words, with their tables and figures.
    """
    require_count("seed", seed, 0)
    found = named(fits)
    if len(found) < 2:
        raise InputError("A comparison needs two or more fits.")
    are_backtests = isinstance(next(iter(found.values())), Backtest)
    if data is None and (book is not None or end is not None or inputs):
        raise InputError(f"{some(['book', 'end', *inputs])} go with data=, the later prices on which fits are scored.")
    if data is not None and (are_backtests or evidence or not rank):
        raise InputError(
            "data= ranks fits on later prices, so it takes no backtests, no evidence=True and no rank=False."
        )
    if are_backtests:
        return compare_backtests(found)
    cause = obstacle(found)
    if data is None and cause and (rank or evidence):
        raise InputError(
            f"{cause} Rank them on later prices with data=, or compare their posteriors with rank=False (--no-rank)."
        )
    findings = [
        f"NOT CONVERGED: {name}. Do not rely on its place here." for name, fit in found.items() if not fit.converged
    ]
    tables: dict[str, pd.DataFrame] = {}
    scores = None
    draws = posteriors.shared(found)
    if data is not None:
        scores, tables, said = on_later_prices(found, data, book, end, seed, inputs)
        findings += said
        cause = None
    elif rank:
        predictions = _predictions(found, holdout, seed, Jobs(workers, folder, progress))
        scores = _scores(found, predictions)
        tables["ranking"] = ranking_of(
            scores,
            weight=weights_of(scores),
            refits={name: found.refits for name, found in predictions.items()},
            unconverged={name: found.unconverged for name, found in predictions.items()},
        )
        findings += verdict_on(tables["ranking"], scores)
    if evidence:
        tables["evidence"] = _evidence(found, seed)
        findings += _odds(tables["evidence"])
    if draws:
        tables["differences"] = posteriors.differences(draws)
    if cause:
        findings += [cause, *_changes(tables.get("differences"))]
    return Comparison(tuple(findings), tables, found, scores, draws)


def _predictions(fits: dict[str, Fit], holdout: object, seed: int, jobs: Jobs) -> dict[str, future.Predictive]:
    dates = next(iter(fits.values())).sample.dates
    count = round(holdout * len(dates)) if isinstance(holdout, float) and 0 < holdout <= 0.8 else 0
    if count < _LEAST_DATES:
        raise InputError(
            f"holdout must be a share of at most 0.8 that takes {_LEAST_DATES} of the {len(dates)} dates or more, "
            f"not {holdout!r}."
        )
    tasks = {}
    for number, (name, fit) in enumerate(fits.items(), 1):
        if cause := why_no_prediction(name, fit, len(dates) - count):
            raise InputError(cause)
        if scored_dates(fit) < min(count + _LEAST_DATES, len(dates)):
            raise InputError(f"{name} scores only the last {scored_dates(fit)} dates, so choose a smaller holdout.")
        request = len(dates) - count, int(seed)
        program = model_fingerprint(fit.model, [fit.sample])
        file = f"scores_{number}_{fingerprint(program, fit.sample, _latent_draws(fit), request)}.npz"
        tasks[file] = partial(future.packed_scores, name, fit, *request)
    return {
        name: future.Predictive(scores, int(refits), int(unconverged))
        for name, (scores, refits, unconverged) in zip(fits, jobs.arrays(tasks), strict=True)
    }


def _scores(fits: dict[str, Fit], predictions: dict[str, future.Predictive]) -> pd.DataFrame:
    """Dates by models, as densities of the same numbers."""
    columns = {}
    for name, fit in fits.items():
        scores = predictions[name].scores
        converted = scores + log_jacobians(fit, len(scores), fits.values())
        columns[name] = pd.Series(converted, fit.sample.dates[-len(scores) :])
    return pd.DataFrame(columns)


def _latent_draws(fit: Fit) -> dict[str, np.ndarray]:
    return {name: fit.posterior[name].values for name in fit._structure.latent}


def _evidence(fits: dict[str, Fit], seed: int) -> pd.DataFrame:
    for name, fit in fits.items():
        if cause := why_no_density(name, fit, 0):
            raise InputError(cause)
    listed = list(fits.values())
    if len(counts := {scored_dates(fit) for fit in listed}) > 1:
        raise InputError(
            f"Bayes factors need the same observations, and these programs score {some(sorted(counts))} dates. Start "
            "their observed sites on the same date."
        )
    evidences = log_evidences(listed, seed)
    table = pd.DataFrame(evidences, pd.Index(fits, name="model"), ["log_evidence", "error"])
    table["log_evidence"] += [log_jacobians(fit, scored_dates(fit), listed).sum() for fit in listed]
    table = table.sort_values("log_evidence", ascending=False)
    factors = table["log_evidence"] - table["log_evidence"].iloc[0]
    return table.assign(log_bayes_factor=factors, probability=np.exp(factors) / np.exp(factors).sum())


def _odds(table: pd.DataFrame) -> list[str]:
    gap = -table["log_bayes_factor"].iloc[1]
    error = np.hypot(*table["error"].iloc[:2])
    if gap < max(1, 2 * error):
        strength = "which does not tell them apart"
    else:
        strength = "which is strong" if gap > 3 else "which is moderate"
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
    median, low, high = told_apart(row[["median", "2.5%", "97.5%"]].tolist(), ".3g")
    return [
        f"For {label}, {pair} is {median} (95% interval {low} to {high}). The "
        f"probability that it is positive is {chance(row['probability_positive'])}.",
        f"The 95% interval of the difference excludes zero for {some(clear, 12) or 'no quantity'}.",
    ]
