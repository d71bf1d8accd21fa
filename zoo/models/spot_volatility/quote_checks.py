"""Which option quotes a smile is read from, and those that no model could price."""

import numpy as np
import pandas as pd

from zoo.errors import InputError

_TOLERANCE = 3e-4
"""As a share of the futures price: a few ticks, by which rounded settlements may break the bounds."""
_CHEAPEST = 0.001
"""As a share of the futures price. Below it, one tick moves the implied volatility too far."""


def require_no_arbitrage(quotes: pd.DataFrame, futures_price: float, discount: float) -> None:
    """For one expiry: bounds on each price, on each spread between strikes, and on each butterfly."""
    slack = _TOLERANCE * futures_price
    for kind, sign in (("call", 1), ("put", -1)):
        # In this order each is further out of the money than the last.
        own = (
            quotes[quotes["type"] == kind].dropna(subset=["strike", "price"]).sort_values("strike", ascending=sign > 0)
        )
        strike = own["strike"].to_numpy(float)
        price = own["price"].to_numpy(float)
        gaps = np.abs(np.diff(strike))
        falls = -np.diff(price)
        widths = np.maximum(gaps[:-1] + gaps[1:], np.finfo(float).tiny)
        bulges = (falls[1:] * gaps[:-1] - falls[:-1] * gaps[1:]) / widths
        breaches = [
            (0, discount * sign * (futures_price - strike) - price, f"less than exercise pays at {futures_price:g}"),
            (0, price - (futures_price if sign > 0 else strike), "more than it can ever pay"),
            (1, -falls, "more than its neighbour, which pays at least as much"),
            (0, falls - gaps, "more than its neighbour by more than the gap between their strikes"),
            (1, bulges, "more than the line between its two neighbours, so a butterfly has a negative price"),
        ]
        for offset, excess, cause in breaches:
            if (excess > slack).any():
                row = offset + int(excess.argmax())
                raise InputError(
                    f"The quotes admit arbitrage: the {kind} at {strike[row]:g} costs {price[row]:g}, which is "
                    f"{cause}. Check futures_price, the strikes' units, and that all quotes have one expiry."
                )


def out_of_the_money(quotes: pd.DataFrame, futures_price: float) -> pd.DataFrame:
    """Those quotes in which early exercise is worth the least, so that American ones can pass for European."""
    if not isinstance(quotes, pd.DataFrame) or not {"type", "strike", "price"} <= set(quotes):
        raise InputError("quotes must be a table with type, strike and price, as zoo.read_options returns it.")
    outside = (quotes["type"] == "call") == (quotes["strike"] >= futures_price)
    chosen = quotes[outside & (quotes["price"] >= _CHEAPEST * futures_price)].sort_values("strike")
    if len(chosen) < 3:
        raise InputError(f"Fewer than three quotes are out of the money at {futures_price:g} and worth 0.1% of that.")
    return chosen
