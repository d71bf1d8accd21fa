"""Maximum likelihood for a switching system: a search for the highest of EM's many local maxima.

A few sweeps tell which guesses are promising, so many are tried and few are followed to the end. Further rounds start
from changes to the best maxima, since higher ones are often near them and have small basins.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from inference.inputs import finite, require_count
from inference.markov.guesses import changed_paths, fresh_paths
from inference.markov.sweeps import FLOOR, Runs, Sweeps, joined
from inference.markov.system import SwitchingSystem

_TOLERANCE = 1e-7
_MOST_SWEEPS = 1500
_SAME = 1e-2
"""Maxima whose log likelihoods are closer count as one."""
_FRESH = (16, 96)
_CHANGED = 8
"""Guesses for each run that is followed to the end: the least and most in the first round, and in each later one."""
_FRESH_DATES = 6000
"""The first round's guesses hold about this many dates. Short samples have more maxima, and cost less a guess."""
_PARENTS = 6
"""Later rounds change this many of the highest maxima."""
_MOST_ROUNDS = 8
_DOUBT = 0.02
"""The probability that a guess leaves to chance."""


class Maximum(NamedTuple):
    """One local maximum of the likelihood."""

    system: SwitchingSystem
    log_likelihood: float
    probabilities: Float[np.ndarray, "date regime"]
    """Smoothed."""
    starts: int
    """How many of the runs that were followed to the end came here."""
    converged: bool


def least_dates(factors: int) -> int:
    """The dates that a regime needs. With fewer, its mean and covariance fit them almost exactly."""
    return 2 * factors + 3


def reordered(found: Maximum, order: np.ndarray) -> Maximum:
    """The same maximum, with the regimes in another order."""
    old = found.system
    by_regime = {name: getattr(old, name)[order] for name in ("initial", "drift", "chol_shocks", "intercepts")}
    new = old._replace(transition=old.transition[order][:, order], **by_regime)
    return found._replace(system=new, probabilities=found.probabilities[:, order])


def switching_em(
    factors: Float[np.ndarray, "date+1 factor"],
    observations: Float[np.ndarray, "date series"],
    regimes: int,
    *,
    groups: Sequence[int] | None = None,
    starts: int = 24,
    seed: int = 0,
) -> list[Maximum]:
    """The distinct local maxima of the likelihood, the highest first.

    In each, the regimes are ordered by the first observation's intercept, the lowest first. A regime of very few dates
    can fit their factors exactly, which makes the likelihood unbounded. Such spikes come last, whatever their height.

    Args:
        factors: (T + 1, F), so that each date has a next one.
        observations: (T, N).
        regimes: their number.
        groups: a label for each of the N observations. Those with one label share a noise variance.
        starts: how many runs each round of the search follows to the end. It tries several times as many.
        seed: chooses them.

    Returns:
        For each maximum: its `system`, its `log_likelihood`, the smoothed `probabilities` (T, K), how many `starts`
        came there, and whether it `converged`.

    References:
        Hamilton (1990), "Analysis of time series subject to changes in regime".
    """
    require_count("regimes", regimes, 1)
    require_count("starts", starts, 1)
    x = finite("factors", factors)
    y = finite("observations", observations)
    _check_shapes(x, y, regimes)
    labels = np.arange(y.shape[1]) if groups is None else np.asarray(groups)
    has_nan = (labels != labels).any()  # Labels may be text, which `isnan` refuses.
    if labels.shape != y.shape[1:] or has_nan:
        raise ValueError(f"groups must hold one label for each of the {y.shape[1]} observations, not {groups!r}.")
    _check_variation(x, y, labels)

    runs = _search(Sweeps(x, y, labels), x, y, regimes, starts, np.random.default_rng(seed))
    maxima = []
    for same in _distinct(runs.log_likelihood):
        run = runs.take(same[0])
        converged = bool(abs(run.gain) < _TOLERANCE)
        found = Maximum(run.system, float(run.log_likelihood), run.probabilities, len(same), converged)
        maxima.append(reordered(found, np.argsort(run.system.intercepts[:, 0])))
    return sorted(maxima, key=lambda found: is_spike(found.system, x))


def _check_shapes(x: np.ndarray, y: np.ndarray, regimes: int) -> None:
    if x.ndim != 2 or y.ndim != 2 or len(x) != len(y) + 1 or not x.shape[1] or not y.shape[1]:
        raise ValueError(f"factors and observations must have shapes (T + 1, F) and (T, N), not {x.shape}, {y.shape}.")
    # Each regime needs dates for its drift and covariance, and the dynamics need some more.
    needed = regimes * (x.shape[1] + 1) + x.shape[1]
    if len(y) < needed:
        raise ValueError(f"There are {len(y)} dates, and regimes={regimes} with these factors needs {needed}.")


def _fitted_exactly(columns: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """For each column, whether it is a constant plus a combination of the regressors, as far as rounding shows."""
    basis = np.linalg.qr(regressors - regressors.mean(axis=0))[0]
    centred = columns - columns.mean(axis=0)
    residuals = centred - basis @ (basis.T @ centred)
    return residuals.std(axis=0) <= 1e-7 * centred.std(axis=0)


def _check_variation(x: np.ndarray, y: np.ndarray, labels: np.ndarray) -> None:
    """Refuse data whose regressions are singular, or leave no error."""
    for name, columns in (("factors", x[:-1]), ("factors", x[1:]), ("observations", y)):
        constant = np.ptp(columns, axis=0) <= 1e-14 * np.abs(columns).max(axis=0)
        if constant.any():
            raise ValueError(f"Column {constant.argmax()} of {name} is constant. Leave it out: there are intercepts.")
    for column in range(1, x.shape[1]):
        if _fitted_exactly(x[:-1, column], x[:-1, :column]):
            raise ValueError(f"The factors are collinear: column {column} is a combination of those before it.")
    for column in range(x.shape[1]):
        if _fitted_exactly(x[1:, column], np.hstack([x[:-1], x[1:, :column]])):
            raise ValueError(f"Column {column} of factors has no shocks of its own, as with a trend or a lag.")
    exact = _fitted_exactly(y, x[:-1])
    for column in np.flatnonzero(exact).tolist():
        if exact[labels == labels[column]].all():
            raise ValueError(f"Column {column} of observations is a combination of the factors, so it has no noise.")


def is_spike(system: SwitchingSystem, x: np.ndarray) -> bool:
    """Whether only the floor keeps some regime's covariance from being singular."""
    relative = system.chol_shocks / x.std(axis=0)[:, None]
    return bool(np.linalg.svd(relative, compute_uv=False).min() ** 2 < 2 * FLOOR)


def _distinct(log_likelihood: np.ndarray) -> list[np.ndarray]:
    """The places of the runs that reached each maximum, the highest first."""
    order = np.argsort(-log_likelihood)
    return np.split(order, np.flatnonzero(np.diff(log_likelihood[order]) < -_SAME) + 1)


def _is_populated(runs: Runs) -> np.ndarray:
    """For each run, whether every regime has enough dates."""
    return runs.probabilities.sum(axis=1).min(axis=1) >= least_dates(runs.system.dynamics.shape[-1])


def _divisions(runs: Runs) -> list[bytes]:
    """For each run, how it divides the dates, whatever it calls the regimes."""
    paths = runs.probabilities.argmax(axis=2)
    first_dates = (paths[..., None] == np.arange(runs.probabilities.shape[2])).argmax(axis=1)
    return [row.tobytes() for row in np.take_along_axis(first_dates, paths, axis=1)]


def _promising(runs: Runs, count: int, known: set[bytes]) -> Runs:
    """The `count` runs that promise most, with one for each division of the dates that is not `known`."""
    divisions = _divisions(runs)
    # A run promises much if it is high already, or will be at its present pace. It gets the better of its two ranks.
    heights = np.stack([runs.log_likelihood, runs.log_likelihood + 2 * runs.gain])
    promise = heights.argsort(axis=1).argsort(axis=1).max(axis=0)
    seen = set(known)
    repeats = np.zeros(len(promise), bool)
    for place in np.argsort(-promise):
        repeats[place] = divisions[place] in seen
        seen.add(divisions[place])
    # Spikes would crowd out the rest. The best one stays, since it may point to an outlier.
    sparse = ~_is_populated(runs)
    sparse[np.argmax(np.where(sparse, promise, -np.inf))] = False
    return runs.take(np.lexsort((-promise, repeats | sparse))[:count])


def _settled(sweeps: Sweeps, runs: Runs) -> Runs:
    """Each run at its maximum. One that has arrived costs no more sweeps."""
    arrived = []
    for _ in range(_MOST_SWEEPS):
        runs = sweeps.next(runs)
        done = np.abs(runs.gain) < _TOLERANCE
        if done.all():
            break
        if done.any():
            arrived.append(runs.take(done))
            runs = runs.take(~done)
    return joined([*arrived, runs])


def _round(sweeps: Sweeps, paths: np.ndarray, regimes: int, starts: int, known: set[bytes]) -> Runs:
    """Three sweeps from every path, three more from the better ones, and the best `starts` to the end."""
    runs = sweeps.first((1 - _DOUBT) * np.eye(regimes)[paths] + _DOUBT / regimes)
    for count, survivors in ((2, 4 * starts), (3, starts)):
        for _ in range(count):
            runs = sweeps.next(runs)
        runs = _promising(runs, survivors, known)
    return _settled(sweeps, runs)


def _leaders(runs: Runs) -> Runs:
    """The highest distinct maxima, and before all others those in which every regime has enough dates."""
    distinct = runs.take([same[0] for same in _distinct(runs.log_likelihood)])
    return distinct.take(np.argsort(~_is_populated(distinct), kind="stable")[:_PARENTS])


def _search(
    sweeps: Sweeps, x: np.ndarray, y: np.ndarray, regimes: int, starts: int, random: np.random.Generator
) -> Runs:
    """Rounds of EM, until one finds nothing higher."""
    if regimes == 1:
        return _settled(sweeps, sweeps.first(np.ones((1, len(y), 1))))
    guesses = starts * int(np.clip(_FRESH_DATES // len(y), *_FRESH))
    runs = _round(sweeps, fresh_paths(random, x, y, regimes, guesses), regimes, starts, set())
    for _ in range(_MOST_ROUNDS):
        leaders = _leaders(runs)
        paths = changed_paths(random, leaders.probabilities.argmax(axis=2), regimes, _CHANGED * starts)
        runs = joined([runs, _round(sweeps, paths, regimes, starts, set(_divisions(runs)))])
        if abs(_leaders(runs).log_likelihood[0] - leaders.log_likelihood[0]) < _SAME:
            break
    return runs
