"""Backtests of different models, on the forecasts that they share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.backtesting.long_run import SIGNIFICANCE
from zoo.backtesting.result import BENCHMARK, Backtest
from zoo.backtesting.scores import diebold_mariano
from zoo.comparison.result import Comparison
from zoo.errors import InputError, counted, some

_KEY = ["origin", "date", "label"]


def _shared(backtests: dict[str, Backtest]) -> pd.DataFrame:
    """A row for each origin, date and contract that all forecast. Columns are (score, model)."""
    parts: dict[str, pd.DataFrame] = {}
    for name, backtest in backtests.items():
        rows = backtest.scores.to_dataframe().reset_index().dropna(subset="error")
        rows = rows.astype({"origin": "M8[ns]", "date": "M8[ns]"}).drop_duplicates(["forecast", *_KEY])
        for kind, part in rows.set_index(_KEY).groupby("forecast", sort=False):
            label = {BENCHMARK: "no change", "model": name}.get(kind, f"{name}, {kind}")
            parts.setdefault(label, part.drop(columns="forecast"))
    parts["no change"] = parts.pop("no change")  # It goes last.
    table = pd.concat(parts, axis=1, join="inner").swaplevel(axis=1).sort_index()
    if table.empty:
        raise InputError(
            "The backtests share no forecast: none has the same origin, date and contract or series in all. Give them "
            "the same origins=, and horizons that reach as far."
        )
    if not np.allclose(table["outcome"], table["outcome"].iloc[:, :1]):
        raise InputError("The backtests have different outcomes on the same dates, so their files or units differ.")
    return table


def _scores(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each horizon and model."""
    rows = {}
    for horizon, part in table.groupby(table["horizon"].iloc[:, 0].to_numpy()):
        squares = part["error"] ** 2
        index = part.index.to_frame()
        overlap = int((index["origin"].searchsorted(index["date"]) - np.arange(len(index))).max())
        for name in squares:
            means = [part[score][name].mean() for score in ("crps", "log_score", "covered")]
            _, p_value = diebold_mariano((squares[name] - squares["no change"]).to_numpy(), overlap)
            rows[horizon, name] = [len(part), squares[name].mean() ** 0.5, *means, p_value]
    columns = ["forecasts", "rmsfe", "crps", "log_score", "coverage", "p_value"]
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["horizon", "model"]), columns)


def compare_backtests(backtests: dict[str, Backtest]) -> Comparison:
    """Score backtests on their shared forecasts, and test each against no change (Diebold and Mariano, 1995).

    Args:
        backtests: by name. The horizons and the forecast of no change are the first one's.

    Returns:
        The table `forecasts`, and findings on the longest horizon.
    """
    if in_logs := [found.target for found in backtests.values() if found.target.startswith("the log")]:
        backtests = {
            name: found if found._in_logs is None else replace(found, scores=found._in_logs, target=in_logs[0])
            for name, found in backtests.items()
        }
    shared = _shared(backtests)
    scores = _scores(shared)
    horizon, _ = scores.index[-1]
    far = scores.loc[horizon]
    clear = far[far["p_value"] < SIGNIFICANCE]["rmsfe"] / far.loc["no change", "rmsfe"]
    findings = [
        f"At the longest horizon, {horizon}, the smallest error over "
        f"{counted(far['forecasts'].iloc[0], 'forecast')} is "
        f"that of {far['rmsfe'].idxmin()}: {far['rmsfe'].min():.3g} in root mean square.",
        *(
            f"{name} is clearly {'better' if ratio < 1 else 'worse'} there than no change, by {abs(ratio - 1):.0%}."
            for name, ratio in clear.items()
        ),
    ]
    if len(rest := far.index.drop([*clear.index, "no change"])):
        findings.append(f"These forecasts cannot tell {some(rest, 12)} apart from no change.")
    findings += [
        f"{name}: {note}"
        for name, found in backtests.items()
        for note in found.notes
        if note.startswith("NOT CONVERGED")
    ]
    origins = shared.index.get_level_values("origin")
    target = next(iter(backtests.values())).target
    subject = f"forecasts of {target}, made from {origins.min():%B %Y} to {origins.max():%B %Y}"
    return Comparison(tuple(findings), {"forecasts": scores}, _subject=subject)
