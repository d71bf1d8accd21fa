"""Principal components of a curve, and tests of how many there are."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from zoo.errors import InputError, counted


def components(
    curves: Float[np.ndarray, "date maturity"], count: int, standardise: bool, source: str
) -> tuple[Float[np.ndarray, "date factor"], Float[np.ndarray, " maturity"]]:
    """The first `count` components, and all eigenvalues. Each component rises with the longest maturity."""
    centred = (curves - curves.mean(axis=0)) / (curves.std(axis=0, ddof=1) if standardise else 1.0)
    _, lengths, directions = np.linalg.svd(centred, full_matrices=False)
    if (rank := int((lengths > 1e-9 * lengths[0]).sum())) <= count:
        raise InputError(
            f"{source}: the curves move in only {counted(rank, 'direction')}, so {counted(count, 'factor')} would fit "
            "them exactly. Use more maturities or fewer factors."
        )
    weights = directions[:count] * np.where(directions[:count, -1:] < 0, -1, 1)
    return centred @ weights.T, lengths**2 / centred.size


def factor_tests(eigenvalues: np.ndarray) -> pd.DataFrame:
    """Ahn and Horenstein's (2013) criteria, (1.56) and (1.57). Each chooses the number of factors where it peaks."""
    rest = np.cumsum(eigenvalues[::-1])[::-1][1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.log1p(eigenvalues[:-1] / rest)
        columns = {
            "explained": 1 - rest[:-1] / eigenvalues.sum(),
            "eigenvalue_ratio": eigenvalues[:-2] / eigenvalues[1:-1],
            "growth_ratio": growth[:-1] / growth[1:],
        }
    # Ratios of the smallest eigenvalues are noise, so only the first half compete.
    return pd.DataFrame(columns, pd.RangeIndex(1, len(rest), name="factors"))[: len(eigenvalues) // 2]


def delivery_effects(
    log_prices: Float[np.ndarray, "date maturity"], months: Int[np.ndarray, "date maturity"]
) -> Float[np.ndarray, " 12"]:
    """Twelve effects that sum to zero, by least squares with an effect for each date and for each maturity."""

    def within(table: np.ndarray) -> np.ndarray:
        table = table - table.mean(axis=0)
        return table - table.mean(axis=1, keepdims=True)

    dummies = within(np.eye(12)[months]).reshape(-1, 12)
    return np.linalg.lstsq(dummies, within(log_prices).ravel(), rcond=1e-9)[0]
