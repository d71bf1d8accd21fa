"""Fits of any families, ranked by their one-step forecasts of the same positions on later prices."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.comparison.ranking import ranking_of, verdict_on, weights_of
from zoo.data.window import DateLike
from zoo.errors import InputError, counted, some
from zoo.results.fit import Fit
from zoo.risk.benchmarks import BENCHMARKS, benchmark
from zoo.risk.book import Book
from zoo.risk.holdings import holdings_of
from zoo.spec.curve_table import NO_COLUMN, CurveTable

_LEAST_DATES = 10
_TAIL = 0.01


def _priced(last: CurveTable) -> list[str]:
    """A book's keys for a date's series, or for its nearby contracts that have a next one to roll to."""
    if not last.has_contracts:
        return list(last.by_code)
    keys = []
    for code in last.by_code:
        numbers = np.arange(1, len(last.markets) + 1)
        quoted = numbers[last.columns(code, last.nearby(code, numbers)) != NO_COLUMN]
        keys += [f"{code} {number}" for number in quoted[: max(len(quoted) - 1, 1)]]
    return keys


def _shared_book(fits: dict[str, Fit]) -> Book:
    """One unit of each series, or of each nearby contract, that all fits have on their last dates."""
    held = [_priced(fit._table.last(1)) for fit in fits.values()]
    if not (shared := [key for key in held[0] if all(key in others for others in held)]):
        listed = "; ".join(f"{name} has {some(keys)}" for name, keys in zip(fits, held, strict=True))
        raise InputError(f"The fits share no prices: {listed}.")
    return {key: {key: 1.0} for key in shared}


def _scores(
    fits: dict[str, Fit], data: Any, book: Book, end: DateLike | None, seed: int, inputs: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    """What `out_of_sample` gives for each fit, and for the benchmarks on the longest history."""
    drops = bool(inputs.pop("drop_nonpositive", False))
    for name in inputs.keys() - {name for fit in fits.values() for name in fit.model._inputs}:
        raise InputError(f"None of the fits takes an input named {name!r}.")
    found = {}
    for name, fit in fits.items():
        own = {key: given for key, given in inputs.items() if key in fit.run.get("inputs", fit.model._inputs)}
        try:
            found[name] = fit._out_of_sample(data, book, end, drops, seed, own)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    scores = {name: one.scores(one.predictive, one.ahead) for name, one in found.items()}
    longest = max(fits, key=lambda name: len(fits[name].sample.dates))
    history = holdings_of(found[longest].positions, fits[longest]._table).outcome
    for name in BENCHMARKS.keys() - scores.keys():
        simple = benchmark(name, history, found[longest].outcomes)
        if not np.isnan(simple.mean).all(axis=0).any():
            scores[name] = found[longest].scores(simple, simple)
    return scores


def on_later_prices(
    fits: dict[str, Fit], data: Any, book: Book | None, end: DateLike | None, seed: int, inputs: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame], list[str]]:
    """Rank fits on the later dates and positions that all of them score. The arguments are those of `zoo.compare`.

    Returns:
        The sum of the positions' log scores by date and model, the tables `ranking` and `positions`, and findings.
    """
    each = _scores(fits, data, _shared_book(fits) if book is None else book, end, seed, dict(inputs))
    names = [*fits, *(name for name in BENCHMARKS if name in each and name not in fits)]
    table = pd.concat(
        {name: each[name].set_index(["date", "position"]) for name in names}, axis=1, join="inner"
    ).swaplevel(axis=1)
    is_same = np.ptp(table["outcome"].to_numpy(), axis=1) < 1e-9
    if is_same.sum() <= len(table) / 2 or len(table[is_same].index.unique("date")) < _LEAST_DATES:
        steps = (f"{name} {fit.sample.dates.diff().median().days}" for name, fit in fits.items())
        raise InputError(
            f"The fits share too few forecasts: it takes {_LEAST_DATES} later dates with the same returns. "
            f"Their usual steps, in days, are {some(steps)}. Models with different steps compare by backtests."
        )
    table = table[is_same]
    for name in table["log_score"].columns[~np.isfinite(table["log_score"]).all()]:
        date, position = table.index[~np.isfinite(table["log_score"][name])][0]
        raise InputError(f"{name} cannot be ranked: it has no finite score for {position!r} on {date:%Y-%m-%d}.")
    scores = table["log_score"].groupby("date").sum()
    ranking = ranking_of(scores, weight=weights_of(table["log_score"][list(fits)]))
    parts = {"log_score": table["log_score"], "outside_98": (table["pit"] - 0.5).abs() > 0.5 - _TAIL}
    positions = pd.DataFrame(
        {name: part.groupby("position", sort=False).mean().stack() for name, part in parts.items()}
    )
    findings = [
        f"Each model forecasts the log returns of {counted(len(positions.index.unique(0)), 'position')} a step ahead, "
        f"from {scores.index[0]:%Y-%m-%d} to {scores.index[-1]:%Y-%m-%d}, with the parameters of its own sample. "
        "A date's score is the sum over the positions.",
        *verdict_on(ranking, scores),
    ]
    if unshared := max(map(len, each.values())) - len(table):
        findings.append(f"Left out {counted(unshared, 'forecast')} that not all the models make.")
    return scores, {"ranking": ranking, "positions": positions.rename_axis(["position", "model"])}, findings
