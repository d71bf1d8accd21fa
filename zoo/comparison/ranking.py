"""A ranking by one-step log predictive densities, and what it means."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.arviz_versions import stacking_weights
from zoo.backtesting.long_run import mean_error
from zoo.errors import counted

_SLIGHT = 2.0
"""A difference in log density that means little, whatever its standard error."""


def ranking_of(scores: pd.DataFrame, **columns: Mapping[str, float]) -> pd.DataFrame:
    """Rank the columns of a table by date, with further `columns` by model. ArviZ would ignore autocorrelation."""
    count = len(scores)
    gaps = scores.sub(scores[scores.sum().idxmax()], axis=0)
    errors = [mean_error(gaps[name].to_numpy()) for name in gaps]
    table = pd.DataFrame({"elpd": scores.sum(), "difference": gaps.sum()})
    table["se"] = [count * error.standard_error for error in errors]
    table["margin"] = [count * error.margin() for error in errors]
    return table.join(pd.DataFrame(columns)).sort_values("elpd", ascending=False).rename_axis("model")


def verdict_on(table: pd.DataFrame, scores: pd.DataFrame) -> list[str]:
    """Sentences on which model is best, and which others the data can tell from it."""
    findings = [
        f"{table.index[0]} has the best score at predicting each of the last {len(scores)} dates from those before it."
    ]
    for name, row in table.iloc[1:].iterrows():
        gap = -row["difference"]
        tied = gap < np.maximum(row["margin"], _SLIGHT)
        meaning = "these data cannot tell the two apart" if tied else "it is clearly worse"
        findings.append(
            f"{name} is {gap:.1f} behind in log density, with a standard error of {row['se']:.1f} "
            f"and a 95% margin of {row['margin']:.1f}: {meaning}."
        )
    for name, count in table.get("unconverged", {}).items():
        if count:
            findings.append(f"NOT CONVERGED: {counted(count, 'refit')} of {name}.")
    return findings


def weights_of(scores: pd.DataFrame) -> dict[str, float]:
    """The weights of the mixture of a table's columns that has the best score (Yao and others, 2018)."""
    return dict(zip(scores, stacking_weights(scores.to_numpy()).round(6), strict=True))
