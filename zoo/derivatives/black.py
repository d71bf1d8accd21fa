"""Black's (1976) formula, and its inverse."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from zoo.errors import unknown

KINDS = ("call", "put")


def is_put(kind: str) -> bool:
    if kind not in KINDS:
        raise unknown("kind of option", kind, KINDS)
    return kind == "put"


def black_call(log_strike: Any, sd: Any, xp: ModuleType = jnp) -> Any:
    """An undiscounted call on a futures price of 1, whose log has that `sd` at expiry. `xp` is JAX's NumPy or NumPy."""
    normal = special.ndtr if xp is np else jax.scipy.special.ndtr
    upper = -log_strike / sd + sd / 2
    return normal(upper) - xp.exp(log_strike) * normal(upper - sd)


def implied_volatility(calls: np.ndarray, log_strikes: np.ndarray, expiry: float) -> np.ndarray:
    """The annual volatility at which `black_call` gives `calls`, by bisection; NaN where the time value is tiny."""
    low = np.zeros(calls.shape)
    high = np.full(calls.shape, 10.0 * np.sqrt(expiry))
    for _ in range(45):
        middle = (low + high) / 2
        above = black_call(log_strikes, middle, np) > calls
        low = np.where(above, low, middle)
        high = np.where(above, middle, high)
    return np.where(calls - np.maximum(1 - np.exp(log_strikes), 0) > 1e-10, middle / np.sqrt(expiry), np.nan)
