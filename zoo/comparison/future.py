"""Leave-future-out predictive densities (Bürkner, Gabry and Vehtari, 2020)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from inference.importance import smoothed_weights
from zoo.errors import InputError
from zoo.fitting.budget import Budget
from zoo.fitting.sampling import sample_posterior
from zoo.results.fit import Fit
from zoo.storage.packing import pack

DRAWS = 2000
FORWARD, BACKWARD = 0.7, 0.5
"""The largest Pareto k that is trusted. Taking data away widens the posterior, which importance sampling does worse."""


class Predictive(NamedTuple):
    scores: np.ndarray
    """Each held-out date's log density, under the posterior given the dates before it."""
    refits: int
    unconverged: int


def refitted(fit: Fit, count: int, seed: int) -> tuple[np.ndarray, bool]:
    """Every date's likelihood terms under the posterior given the first `count`, and whether that converged."""
    model, full = fit.model, fit.sample
    found = sample_posterior(model, full.at(slice(count)), Budget(seed))
    return terms_of(type(fit)(model, full, found.groups, {})), found.converged


def terms_of(fit: Fit) -> np.ndarray:
    """By draw and date, with zero on the first dates if the program only conditions on them."""
    terms = fit._fewer_draws(DRAWS).log_likelihood().values
    return np.pad(terms.reshape(-1, terms.shape[-1]), ((0, 0), (len(fit.sample.dates) - terms.shape[-1], 0)))


def leave_future_out(fit: Fit, first: int, seed: int) -> Predictive:
    """From date number `first` on. A posterior is reweighted to other dates while it can be, and else refitted."""
    anchor, terms = len(fit.sample.dates), terms_of(fit)
    scores, refits, unconverged = np.full(anchor, np.nan), 0, 0
    while True:
        before = np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1)
        # The fit's own draws reach back from the end. A refit's reach forward, and replace what they overlap.
        for date in range(anchor, len(scores)) if refits else range(anchor - 1, first - 1, -1):
            weights, shape = smoothed_weights(before[:, date] - before[:, anchor])
            if not shape < (FORWARD if refits else BACKWARD):
                break
            scores[date] = special.logsumexp(weights + terms[:, date])
        if not np.isnan(scores[first:]).any():
            return Predictive(scores[first:], refits, unconverged)
        anchor = first + int(np.isnan(scores[first:]).argmax())
        terms, converged = refitted(fit, anchor, seed)
        if not np.isfinite(terms[:, : anchor + 1]).all():
            raise ArithmeticError(f"its likelihood is not finite by {fit.sample.dates[anchor]:%Y-%m-%d}")
        refits, unconverged = refits + 1, unconverged + (not converged)


def packed_scores(name: str, fit: Fit, first: int, seed: int) -> bytes:
    try:
        return pack(leave_future_out(fit, first, seed))
    except ArithmeticError as error:
        raise InputError(f"{name} cannot be ranked: {error}.") from error


def stacking_weights(scores: np.ndarray) -> np.ndarray:
    """The mixture of the columns' predictive densities with the best log score, by EM."""
    densities, weights = special.softmax(scores, axis=1), np.full(scores.shape[1], 1 / scores.shape[1])
    for _ in range(20_000):
        previous, weights = weights, weights * (densities / (densities @ weights)[:, None]).mean(axis=0)
        if np.abs(weights - previous).max() < 1e-9:
            break
    return weights
