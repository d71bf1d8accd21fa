"""Backtests of different models, on the forecasts that they share."""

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
        rows = (
            backtest.scores.to_dataframe()
            .reset_index()
            .dropna(subset="error")
            .astype({"origin": "M8[ns]", "date": "M8[ns]"})
        )
        for kind, part in rows.drop_duplicates(["forecast", *_KEY]).set_index(_KEY).groupby("forecast", sort=False):
            label = "no change" if kind == BENCHMARK else name if kind == "model" else f"{name}, {kind}"
            parts.setdefault(label, part.drop(columns="forecast"))
    parts["no change"] = parts.pop("no change")
    table = pd.concat(parts, axis=1, join="inner").swaplevel(axis=1).sort_index()
    if table.empty:
        raise InputError(
            "The backtests share no forecast: none has the same origin, date and contract or series in all. Give them "
            "the same origins=, and horizons that reach as far."
        )
    if not np.allclose(table["outcome"], table["outcome"].iloc[:, :1]):
        raise InputError("The backtests have different outcomes on the same dates, so their files or units differ.")
    return table


def compare_backtests(backtests: dict[str, Backtest]) -> Comparison:
    """Horizons are the first backtest's."""
    table, rows = _shared(backtests), {}
    for horizon, part in table.groupby(table["horizon"].iloc[:, 0].to_numpy()):
        squares, index = part["error"] ** 2, part.index.to_frame()
        overlap = int((index["origin"].searchsorted(index["date"]) - np.arange(len(index))).max())
        for name in squares:
            means = (part[score][name].mean() for score in ("crps", "log_score", "covered"))
            test = diebold_mariano((squares[name] - squares["no change"]).to_numpy(), overlap)
            rows[horizon, name] = [len(part), squares[name].mean() ** 0.5, *means, test[1]]
    columns = ["forecasts", "rmsfe", "crps", "log_score", "coverage", "p_value"]
    scores = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["horizon", "model"]), columns)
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
    return Comparison(tuple(findings), {"forecasts": scores})
