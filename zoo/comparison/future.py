"""Leave-future-out predictive densities (Bürkner, Gabry and Vehtari, 2020).

ArviZ smooths the weights. The walk through the dates is ours: 0.x has none, and this one also reuses the fit's draws.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from zoo.arviz_versions import TRUSTED_SHAPE, smoothed_weights
from zoo.errors import InputError
from zoo.fitting.budget import Budget
from zoo.fitting.sampling import sample_posterior
from zoo.results.fit import Fit
from zoo.storage.packing import pack

DRAWS = 2000
BACKWARD = 0.5
"""The largest Pareto k that is trusted when dates are taken away. That widens the posterior, which is harder."""

_Terms = Float[np.ndarray, "draw date"]


class Predictive(NamedTuple):
    scores: Float[np.ndarray, " date"]
    """Each held-out date's log density, under the posterior given the dates before it."""
    refits: int
    unconverged: int


def leave_future_out(fit: Fit, first: int, seed: int) -> Predictive:
    """Predict each date from the earlier ones. A posterior is reweighted while it can be, and else refitted.

    Args:
        fit: on all dates.
        first: the number of the first date to predict.
        seed: for the refits.

    Returns:
        The scores from that date on, and how many refits they took.
    """
    dates = fit.sample.dates
    fitted = len(dates)
    terms = _terms(fit)
    scores = np.full(len(dates), np.nan)
    refits = 0
    unconverged = 0
    while True:
        before = np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1)
        # The fit's own draws reach back from the end. A refit's reach forward, and replace what they overlap.
        reach = range(fitted, len(dates)) if refits else range(fitted - 1, first - 1, -1)
        for date in reach:
            log_weights, shape = smoothed_weights(before[:, date] - before[:, fitted])
            if not shape < (TRUSTED_SHAPE if refits else BACKWARD):
                break
            scores[date] = special.logsumexp(log_weights + terms[:, date])
        missing = np.isnan(scores[first:])
        if not missing.any():
            return Predictive(scores[first:], refits, unconverged)
        fitted = first + int(missing.argmax())
        terms, converged = _refitted(fit, fitted, seed)
        if not np.isfinite(terms[:, : fitted + 1]).all():
            raise ArithmeticError(f"its likelihood is not finite by {dates[fitted]:%Y-%m-%d}")
        refits += 1
        unconverged += not converged


def packed_scores(name: str, fit: Fit, first: int, seed: int) -> bytes:
    """`leave_future_out` as a job for a worker.

    Args:
        name: the fit's, for a message.
        fit: on all dates.
        first: the number of the first date to predict.
        seed: for the refits.

    Returns:
        The packed `Predictive`.
    """
    try:
        return pack(leave_future_out(fit, first, seed))
    except ArithmeticError as error:
        raise InputError(f"{name} cannot be ranked: {error}.") from error


def _refitted(fit: Fit, count: int, seed: int) -> tuple[_Terms, bool]:
    """Every date's likelihood terms under the posterior given the first `count`, and whether that converged."""
    found = sample_posterior(fit.model, fit.sample.at(slice(count)), Budget(seed))
    return _terms(type(fit)(fit.model, fit.sample, found.groups, {})), found.converged


def _terms(fit: Fit) -> _Terms:
    """With zero on the first dates if the program only conditions on them."""
    terms = fit._fewer_draws(DRAWS).log_likelihood().values
    unscored = len(fit.sample.dates) - terms.shape[-1]
    return np.pad(terms.reshape(-1, terms.shape[-1]), ((0, 0), (unscored, 0)))
