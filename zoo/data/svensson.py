"""Zero-coupon yields from the parameters of Svensson's (1994) curve, as the Federal Reserve publishes them."""

from numbers import Real

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, some

PARAMETERS = ["BETA0", "BETA1", "BETA2", "BETA3", "TAU1", "TAU2"]


def zero_yields(table: pd.DataFrame, months: list[float], source: str) -> tuple[pd.DataFrame, list[str]]:
    """A column of yields for each maturity in `months`, and a note on dates without any. See `Series.zero_yields`."""
    table = table.rename(columns=str.upper)
    if lacking := [name for name in PARAMETERS if name not in table and name not in ("BETA3", "TAU2")]:
        raise InputError(f"{source} lacks the Svensson parameters {some(lacking)}.")
    if not months or not all(isinstance(month, Real) and 0 <= month <= 1200 for month in months):
        raise InputError(f"Maturities must be months from 0 to 1200, not {months}.")
    if "BETA3" not in table:
        table = table.assign(BETA3=0.0)
    beta0, beta1, beta2, beta3, tau1, tau2 = table.reindex(columns=PARAMETERS).to_numpy().T[..., None]
    years = np.array(months) / 12

    def shapes(tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = np.maximum(years / np.where(tau > 0, tau, np.nan), 1e-300)
        slope = -np.expm1(-scaled) / scaled
        return slope, slope - np.exp(-scaled)

    slope, hump = shapes(tau1)
    # Before 1980 the curve has no second hump: BETA3 is zero, and TAU2 is a placeholder.
    yields = beta0 + beta1 * slope + beta2 * hump + np.where(beta3 == 0, 0.0, beta3 * shapes(tau2)[1])
    unusable = np.isnan(yields).any(axis=1)
    notes = [f"No yields on {counted(unusable.sum(), 'date')} with incomplete parameters."] if unusable.any() else []
    return pd.DataFrame(yields, table.index, [f"{month:g}" for month in months]), notes
