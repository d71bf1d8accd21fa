"""What option quotes say about the variance risk premium η_V, which futures prices do not involve."""

import numpy as np
import pandas as pd
import scipy

from zoo.errors import InputError

PRIOR_SD = 5.0
GRID = np.linspace(-3 * PRIOR_SD, 3 * PRIOR_SD, 13)
"""Where options are priced. Implied volatilities are smooth in η_V, so a spline fills in between."""
_FINE = np.linspace(GRID[0], GRID[-1], 601)
_ERROR_SDS = np.geomspace(0.001, 0.1, 15)
"""Equally likely sds of the errors in implied volatility."""
_INDEPENDENT = 3
_CHEAPEST = 0.001
"""As a share of the futures price. Below it, one tick moves the implied volatility too far."""


def out_of_the_money(quotes: pd.DataFrame, futures_price: float) -> pd.DataFrame:
    """Those quotes in which early exercise is worth the least, so that American ones can pass for European."""
    if not isinstance(quotes, pd.DataFrame) or not {"type", "strike", "price"} <= set(quotes):
        raise InputError("quotes must be a table with type, strike and price, as zoo.read_options returns it.")
    outside = (quotes["type"] == "call") == (quotes["strike"] >= futures_price)
    chosen = quotes[outside & (quotes["price"] >= _CHEAPEST * futures_price)].sort_values("strike")
    if len(chosen) < 3:
        raise InputError(f"Fewer than three quotes are out of the money at {futures_price:g} and worth 0.1% of that.")
    return chosen


def draw_premium(model: np.ndarray, market: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """One η_V for each draw of `model` (draw, grid, strike), and the implied volatilities there.

    Neighbouring strikes err together, so the quotes count as three errors, as for level, skew and curvature, however
    many there are. Their sd is integrated out.
    """
    random = np.random.default_rng(seed)
    etas = []
    smiles = []
    for volatilities in np.nan_to_num(model):
        fine = scipy.interpolate.CubicSpline(GRID, volatilities)(_FINE)
        mean_square = ((fine - market) ** 2).mean(axis=1, keepdims=True)
        by_sd = -_INDEPENDENT * (mean_square / _ERROR_SDS**2 / 2 + np.log(_ERROR_SDS))
        density = np.logaddexp.reduce(by_sd, axis=1) - 0.5 * (_FINE / PRIOR_SD) ** 2
        chosen = np.argmax(density + random.gumbel(size=len(density)))
        etas.append(_FINE[chosen])
        smiles.append(fine[chosen])
    return np.array(etas), np.array(smiles)
