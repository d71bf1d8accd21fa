"""Value at risk, expected shortfall, contributions and hedges, from simulated gains."""

from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float

from zoo.errors import InputError

TOTAL = "total"
HEDGED = "total, hedged"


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


def risk_table(gains: pd.DataFrame, hedges: pd.DataFrame, level: float) -> pd.DataFrame:
    """The table of `CurveFit.risk`.

    Args:
        gains: a row for each path, and a column for each position.
        hedges: the same for one unit of each contract to hedge with. It may have no column.
        level: of the value at risk.
    """
    total = gains.to_numpy().sum(axis=1)
    worst = -total >= np.quantile(-total, level)
    # Euler's allocation: a position's mean loss on the paths that make up the total's shortfall (Tasche, 1999).
    rows = {
        name: _row(gain.to_numpy(), level) | {"contribution": -gain[worst].mean()}
        for name, gain in (*gains.items(), (TOTAL, pd.Series(total)))
    }
    if len(hedges.columns):
        centred = (hedges - hedges.mean()).to_numpy()
        weights = -np.linalg.lstsq(centred, total - total.mean(), rcond=1e-9)[0]
        for (name, gain), weight in zip(hedges.items(), weights, strict=True):
            rows[f"hedge in {name}"] = _row(weight * gain.to_numpy(), level) | {"hedge_weight": weight}
        rows[HEDGED] = _row(total + hedges.to_numpy() @ weights, level)
    return pd.DataFrame.from_dict(rows, orient="index").loc[list(rows)].rename_axis("position")
