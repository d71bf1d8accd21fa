"""Black's (1976) formula, and its inverse."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special
from scipy.optimize import elementwise

from zoo.errors import unknown

KINDS = ("call", "put")
_VOLATILITIES = (1e-12, 10.0)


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
    """The annual volatility at which `black_call` gives `calls`; NaN if the time value is tiny, or it is over 1000%."""

    def excess(volatility: np.ndarray, calls: np.ndarray, log_strikes: np.ndarray) -> np.ndarray:
        return black_call(log_strikes, volatility * np.sqrt(expiry), np) - calls

    root = elementwise.find_root(excess, _VOLATILITIES, args=(calls, log_strikes), tolerances={"xatol": 1e-12})
    return np.where(calls - np.maximum(1 - np.exp(log_strikes), 0) > 1e-10, root.x, np.nan)
