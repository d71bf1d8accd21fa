"""Undiscounted calls on an average or a difference of jointly log-normal prices."""

import numpy as np
from jaxtyping import Float
from scipy import optimize, special

from zoo.derivatives.black import black_call

_SHOCKS = np.linspace(-8, 8, 1601)
_MASSES = special.softmax(-(_SHOCKS**2) / 2)
_TINY = 1e-12

_Strikes = Float[np.ndarray, " strike"]


def average_calls(
    strikes: _Strikes, forwards: Float[np.ndarray, " fixing"], covariance: Float[np.ndarray, "fixing fixing"]
) -> _Strikes:
    """Calls on the mean of prices with these expectations, whose logs have this covariance.

    It decides exercise by the one normal factor that the mean is linear in to first order. That is a lower bound
    (Rogers and Shi, 1995), which is within 0.1% of the price at the money for a year's average at 50% volatility.
    """
    parts = forwards / len(forwards)
    loadings = covariance @ parts / np.sqrt(parts @ covariance @ parts)

    def log_parts(factor: _Strikes) -> Float[np.ndarray, "strike fixing"]:
        return np.log(parts) + loadings * factor[:, None] - loadings**2 / 2

    boundary = optimize.newton(
        lambda factor: special.logsumexp(log_parts(factor), axis=1) - np.log(strikes),
        np.zeros(len(strikes)),
        lambda factor: special.softmax(log_parts(factor), axis=1) @ loadings,
    )
    return special.ndtr(loadings - boundary[:, None]) @ parts - strikes * special.ndtr(-boundary)


def spread_calls(
    strikes: _Strikes, forwards: Float[np.ndarray, " 2"], covariance: Float[np.ndarray, "2 2"]
) -> _Strikes:
    """Calls on the first price less the second. Given the second, each is Black's, which a fine grid integrates."""
    short_sd = np.sqrt(covariance[1, 1])
    shared = covariance[0, 1] / short_sd
    own_sd = np.sqrt(max(covariance[0, 0] - shared**2, _TINY))
    long = forwards[0] * np.exp(shared * _SHOCKS - shared**2 / 2)
    hurdle = strikes[:, None] + forwards[1] * np.exp(short_sd * _SHOCKS - short_sd**2 / 2)
    calls = long * black_call(np.log(np.maximum(hurdle / long, _TINY)), own_sd, np)
    return np.where(hurdle > 0, calls, long - hurdle) @ _MASSES
