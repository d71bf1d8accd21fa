"""Value at risk, expected shortfall, contributions and hedges, from simulated gains."""

from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from zoo.errors import InputError

TOTAL = "total"
HEDGED = "total, hedged"
ERROR = "_error"
"""Ends the name of the column with a figure's Monte Carlo standard error."""
GROUPS = 40
"""Of the jackknife. An error is then itself known to about a ninth."""


def require_level(level: object) -> None:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0.5 <= float(level) <= 0.999:
        raise InputError(f"level must be from 0.5 to 0.999, not {level!r}.")


def _row(gains: Float[np.ndarray, " path"], level: float) -> dict[str, float]:
    threshold = np.quantile(-gains, level)
    return {
        "mean": gains.mean(),
        "volatility": gains.std(),
        "value_at_risk": threshold,
        "expected_shortfall": -gains[-gains >= threshold].mean(),
    }


def risk_table(gains: pd.DataFrame, hedges: pd.DataFrame, draw: Int[np.ndarray, " path"], level: float) -> pd.DataFrame:
    """The table of `Fit.risk`.

    Its errors are a jackknife's, which leaves out a run of posterior draws at a time, with all their paths. So they
    allow for paths that share a draw, and for draws that follow each other in a chain.

    Args:
        gains: a row for each path, and a column for each position.
        hedges: the same for one unit of each contract to hedge with. It may have no column.
        draw: the number of each path's posterior draw, from 0.
        level: of the value at risk.
    """
    unit = draw if draw.any() else np.arange(len(draw))
    group = unit * GROUPS // (unit.max() + 1)
    without = [_figures(gains[group != out], hedges[group != out], level) for out in np.unique(group)]
    errors = np.sqrt((len(without) - 1) * np.var(without, axis=0))
    figures = _figures(gains, hedges, level)
    return figures.join(pd.DataFrame(errors, figures.index, figures.columns + ERROR))


def _figures(gains: pd.DataFrame, hedges: pd.DataFrame, level: float) -> pd.DataFrame:
    total = gains.to_numpy().sum(axis=1)
    worst = -total >= np.quantile(-total, level)
    # Euler's allocation: a position's mean loss on the paths that make up the total's shortfall (Tasche, 1999).
    rows = {
        name: _row(gain.to_numpy(), level) | {"contribution": -gain.to_numpy()[worst].mean()}
        for name, gain in (*gains.items(), (TOTAL, pd.Series(total)))
    }
    if len(hedges.columns):
        centred = (hedges - hedges.mean()).to_numpy()
        weights = -np.linalg.lstsq(centred, total - total.mean(), rcond=1e-9)[0]
        for (name, gain), weight in zip(hedges.items(), weights, strict=True):
            rows[f"hedge in {name}"] = _row(weight * gain.to_numpy(), level) | {"hedge_weight": weight}
        rows[HEDGED] = _row(total + hedges.to_numpy() @ weights, level)
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="position"))
