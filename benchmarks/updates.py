"""Updates date by date, beside a warm fit: `python -m benchmarks.updates [--dates N] [MODEL...]`.

Each model is fitted to the end of 2019, or of 2007, and updated through the next year or its first N dates.
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil

import zoo
from benchmarks.harness import HERE, data_file, run_python, table
from zoo.files import cache_folder

_FIT = """
import sys, zoo
from benchmarks.updates import cases
case = cases()[sys.argv[1]]
zoo.fit(case.model, case.read(), start=case.start, end=sys.argv[2], seed=1, drop_nonpositive=True, **case.inputs())
"""


class Case(NamedTuple):
    model: zoo.Model[Any]
    read: Callable[[], Any]
    start: str
    year: int
    """Of the updates."""
    inputs: Callable[[], dict[str, Any]] = dict
    """Reads any further data."""


def futures(*names: str) -> Callable[[], zoo.Futures]:
    return partial(zoo.read_futures, [data_file(f"energy/{name}_nearby.csv") for name in names])


def cases() -> dict[str, Case]:
    yields = partial(zoo.read_series, data_file("macro/gsw_parameters.csv"))

    def with_yields() -> dict[str, Any]:
        return {"yields": yields()}

    listed = [
        Case(zoo.AffineFutures(), futures("wti"), "2010", 2020),
        Case(zoo.LatentCurve(contracts=6), futures("wti"), "2019", 2020),
        Case(zoo.CurveRisk(contracts=4), futures("wti"), "2019", 2020),
        Case(zoo.Cointegration(factors=0, seasonal=False), futures("wti", "heating_oil"), "2019-07", 2020),
        Case(zoo.StochasticVolatility(contracts=4), futures("gas"), "2019-09", 2020),
        Case(zoo.LiuTang(contracts=6), futures("gas"), "2019-07", 2020),
        Case(zoo.Yan(contracts=4), futures("wti"), "2007-07", 2008, with_yields),
        Case(zoo.Schwartz(contracts=6, weekly=True), futures("wti"), "2007", 2008, with_yields),
        Case(zoo.RegimeFutures(), futures("gas"), "2007", 2020),
        Case(zoo.RegimeBonds(), yields, "1990", 2008),
        Case(zoo.IndexForecast(method="ar1"), _energy_index, "2003", 2020),
    ]
    return {case.model.name: case for case in listed}


def _energy_index() -> zoo.Series:
    return zoo.read_series(data_file("macro/imf_2025.xls"), ["PNRG", "POILAPSP", "PNGAS", "PCOAL"])


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def gaps_in_errors(first: zoo.Fit, second: zoo.Fit) -> pd.Series:
    """Between the means, in Monte Carlo errors."""
    one, other = (fit._parameter_summary() for fit in (first, second))
    error = np.sqrt(sum(part["sd"] ** 2 / part["ess_bulk"] for part in (one, other)))
    return ((one["mean"] - other["mean"]) / error).abs()


def row(case: Case, most: int | None) -> list[object]:
    data = case.read()
    inputs = case.inputs()
    choices: dict[str, Any] = {"start": case.start, "drop_nonpositive": True, **inputs}
    fit = zoo.fit(case.model, data, end=case.year - 1, **choices)
    dates = case.model.prepare(data, end=case.year, **choices).dates[len(fit.sample.dates) :][:most]
    seconds = []
    methods: Counter[str] = Counter()
    unconverged = 0
    resident = []
    for date in dates:
        fit, taken = timed(partial(fit.update, data, end=date, **inputs))
        seconds.append(taken)
        methods[fit.run["update"]["method"]] += 1
        unconverged += not fit.converged
        resident.append(psutil.Process().memory_info().rss / 1e9)
    afresh = partial(zoo.fit, case.model, data, end=dates[-1], seed=1, **choices)
    fresh = afresh()
    refit = timed(afresh)[1]  # The first may have compiled.
    warm = whole_process(case.model.name, dates[-1])
    gaps = gaps_in_errors(fit, fresh)
    times = (f"{value:.2f}" for value in (np.median(seconds), np.mean(seconds), warm, np.mean(seconds) / warm, refit))
    agreement = f"{gaps.max():.1f} of {len(gaps)}" if fit.converged and fresh.converged else "not converged"
    growth = f"{resident[0]:.1f} → {resident[-1]:.1f}"
    return [len(dates), methods["continuation"], methods["refit"], unconverged, *times, agreement, growth]


def whole_process(name: str, end: pd.Timestamp) -> float:
    """The seconds of a warm fit to that date. It shares this process's cache."""
    return run_python("-c", _FIT, name, str(end.date()), cache=str(cache_folder()), checkout=HERE).seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("models", nargs="*")
    parser.add_argument("--dates", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", zoo.ConvergenceWarning)
    header = ["model", "updates", "continued", "refits", "not converged", "median, s", "mean, s", "warm fit, s"]
    chosen = {name: cases()[name] for name in options.models or cases()}
    rows = ([name, *row(case, options.dates)] for name, case in chosen.items())
    table([*header, "mean over that", "second fit, s", "largest gap in errors", "GB in use"], rows)
