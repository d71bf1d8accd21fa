"""The size and power of the trace test, and the BIC's choices, where the true rank is known."""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.harness import table
from zoo.models.cointegration.data import Design, design, deterministic_terms
from zoo.models.cointegration.johansen import johansen
from zoo.models.cointegration.rank_tests import dcc_bic, rank_penalties, rank_tests

DATES = pd.bdate_range("2010-01-01", "2010-12-31")
TABULATED = {1: 3.84, 2: 15.49, 3: 29.80}
"""MacKinnon, Haug and Michelis's 95% points with an unrestricted constant, by the number of common trends."""
REPLICATIONS = 199


class Case(NamedTuple):
    name: str
    series: int
    seasonal: bool = False
    drift: float = 0.0
    persistence: float | None = None
    """Of the one spread; None for rank 0."""
    lags: int = 0
    turbulence: float = 1.0
    """The volatility of the last quarter."""


CASES = (
    Case("3 walks, month dummies", 3, seasonal=True),
    Case("2 walks", 2),
    Case("2 walks, drift 0.1", 2, drift=0.1),
    Case("2 walks, drift 0.5", 2, drift=0.5),
    Case("2 walks, 2 lags, a wild quarter", 2, lags=2, turbulence=3.0),
    Case("2 series, spread 0.8", 2, persistence=0.8),
    Case("2 series, spread 0.9", 2, persistence=0.9),
    Case("2 series, spread 0.8, drift 0.5", 2, persistence=0.8, drift=0.5),
    Case("3 series, spread 0.5, month dummies", 3, seasonal=True, persistence=0.5),
    Case("3 series, spread 0.8, month dummies", 3, seasonal=True, persistence=0.8),
)


def simulate(case: Case, random: np.random.Generator) -> Design:
    """Walks with unit shocks. With a spread, the last series is the first plus an AR(1)."""
    shocks = random.standard_normal((len(DATES), case.series))
    shocks[DATES.quarter == 4] *= case.turbulence
    for date in range(1, len(DATES) if case.lags else 0):
        shocks[date] += 0.4 * shocks[date - 1]
    prices = np.cumsum(shocks + case.drift, axis=0)
    if case.persistence is not None:
        spread = shocks[:, -1].copy()
        for date in range(1, len(DATES)):
            spread[date] += case.persistence * spread[date - 1]
        prices[:, -1] = prices[:, 0] + spread
    first = case.lags + 1
    months = list(DATES.strftime("%b").unique()) if case.seasonal else []
    return design(prices[first:], prices[:first], deterministic_terms(DATES[first:], ["constant", *months]))


def trace_row(case: Case, samples: int) -> list[str]:
    random = np.random.default_rng(1)
    rank = int(case.persistence is not None)
    by_table = []
    by_simulation = []
    for _ in range(samples):
        regression = simulate(case, random)
        by_table.append(johansen(regression, 0).statistics["trace"][rank] > TABULATED[case.series - rank])
        by_simulation.append(rank_tests(regression, REPLICATIONS)["trace_p_value"] <= 0.05)
    rejected = np.mean(by_simulation, axis=0)
    power = f"{rejected[0]:.0%}" if rank else ""
    return [case.name, str(rank), f"{np.mean(by_table):.1%}", f"{rejected[rank]:.1%}", power]


def bic_row(case: Case, samples: int) -> list[str]:
    random = np.random.default_rng(2)
    ranks = np.arange(case.series + 1)
    choices = []
    for _ in range(samples):
        regression = simulate(case, random)
        unpenalised = np.array([dcc_bic(regression, rank, 0.0) for rank in ranks])
        schwarz = ranks * (2 * case.series - ranks) * np.log(len(regression.changes))
        simulated = rank_penalties(regression, case.series, 1999)
        choices.append([np.argmin(unpenalised + schwarz), np.argmin(unpenalised + simulated)])
    counts = [", ".join(map(str, np.bincount(column, minlength=len(ranks)))) for column in np.transpose(choices)]
    return [case.name, str(int(case.persistence is not None)), *counts]


def main(samples: int = 400, bic_samples: int = 20) -> None:
    print("# Tests of the cointegration rank\n\nThe output of `python -m benchmarks.cointegration_rank`.")
    print(f"Each sample is a year of {len(DATES)} days with unit shocks. A spread's number is its daily persistence.\n")
    print(f"## The trace test at 5%\n\n{samples} samples, each with {REPLICATIONS} replications.\n")
    header = ["design", "true rank", "tables reject it", "simulation rejects it", "simulation rejects rank 0"]
    table(header, (trace_row(case, samples) for case in CASES))
    print(f"## The BIC\n\nHow many of {bic_samples} samples choose rank 0, 1 and so on.\n")
    header = ["design", "true rank", "log T for each parameter", "simulated penalty"]
    table(header, (bic_row(CASES[index], bic_samples) for index in (0, 1, 5, 8, 9)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
