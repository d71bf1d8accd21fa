"""The worth of early exercise, by a binomial tree whose steps have equal variance."""

import numpy as np
from jaxtyping import Float

from zoo.derivatives.black import black_call

STEPS = 128


def early_exercise_premium(
    log_strikes: Float[np.ndarray, " strike"],
    sd: Float[np.ndarray, "... strike"],
    discounts: Float[np.ndarray, "... step"],
    is_put: bool | np.ndarray,
) -> Float[np.ndarray, "... strike"]:
    """An American option less the European one, on a log-normal futures price of 1.

    Both come from one tree, whose errors then mostly cancel. Its last step is Black's (Broadie and Detemple, 1996).

    Args:
        log_strikes: over the futures price.
        sd: of the log price at expiry. Its last axis may have length 1.
        discounts: the factor over each step. They differ where the volatility changes with time.
        is_put: for all strikes, or for each.
    """
    steps = discounts.shape[-1]
    move = sd[..., None] / np.sqrt(steps)
    up = 1 / (1 + np.exp(move))
    strike = np.exp(log_strikes)[:, None]
    put = np.asarray(is_put, float)[..., None]
    log_price = move * np.arange(1 - steps, steps, 2)
    price = np.exp(log_price)
    european = price * black_call(log_strikes[:, None] - log_price, move, np) + put * (strike - price)
    american = european
    for step in reversed(range(steps)):
        discount = discounts[..., step, None, None]
        european = discount * european
        american = np.maximum(discount * american, (1 - 2 * put) * (price - strike))
        if step:
            price = price[..., 1:] * np.exp(-move)
            european = up * european[..., 1:] + (1 - up) * european[..., :-1]
            american = up * american[..., 1:] + (1 - up) * american[..., :-1]
    return (american - european)[..., 0]


def at_constant_volatility(
    log_strikes: np.ndarray, volatility: np.ndarray, expiry: float, rate: float, is_put: bool | np.ndarray
) -> np.ndarray:
    """The premium for early exercise at Black's `volatility`; zero where that is NaN, or without a positive rate."""
    if rate <= 0:
        return np.zeros_like(volatility)
    discounts = np.full(STEPS, np.exp(-rate * expiry / STEPS))
    return np.nan_to_num(early_exercise_premium(log_strikes, volatility * np.sqrt(expiry), discounts, is_put))
