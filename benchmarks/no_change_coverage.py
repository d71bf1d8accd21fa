"""How often the 90% intervals of no change hold the front contract: `python -m benchmarks.no_change_coverage`.

No model is fitted. The origins are pooled from backtests of twelve, in which few past errors are known.
"""

import numpy as np
import pandas as pd

import zoo
from benchmarks.harness import data_file, table
from zoo.backtesting import scores
from zoo.backtesting.benchmark import contract_log_prices, contract_walk_sd

HORIZON = 12
ORIGINS_IN_A_BACKTEST = 12


def errors_and_walk_sd(prices: pd.DataFrame, origin: int, window: int | None) -> tuple[np.ndarray, np.ndarray]:
    """By horizon, for the contract that is first on the date forecast."""
    ahead = prices.iloc[origin + 1 : origin + 1 + HORIZON]
    front = ahead.notna().to_numpy().argmax(axis=1)
    errors = ahead.to_numpy()[np.arange(HORIZON), front] - prices.to_numpy()[origin, front]
    past = prices.iloc[origin + 1 - window if window else 0 : origin + 1]
    return errors, contract_walk_sd(past, ahead.index.values, prices.columns.to_numpy(str)[front])


def coverage(prices: pd.DataFrame, origins: np.ndarray, window: int | None) -> str:
    covered = []
    for run in np.array_split(origins, len(origins) // ORIGINS_IN_A_BACKTEST):
        by_origin = [errors_and_walk_sd(prices, origin, window) for origin in run]
        errors, walk_sd = map(np.array, zip(*by_origin, strict=True))
        covered.append(scores.of_points(errors, scores.past_error_sd(errors, run, walk_sd))["covered"])
    shares = np.concatenate(covered).mean(axis=0)
    return ", ".join(f"{shares[steps - 1]:.0%}" for steps in (1, 6, 12))


def row(market: str) -> list[object]:
    futures = zoo.read_futures(data_file(f"energy/{market}_nearby.csv"))
    prices = contract_log_prices(futures, pd.Timestamp("2025-12-31"))
    origins = np.arange(prices.index.searchsorted("2016-05-01"), len(prices) - HORIZON, HORIZON)
    return [market, len(origins), coverage(prices, origins, None), coverage(prices, origins, 250)]


if __name__ == "__main__":
    table(["market", "origins", "expanding window from 2007", "`window=250`"], map(row, ["gas", "wti"]))
