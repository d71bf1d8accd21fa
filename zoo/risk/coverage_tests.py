"""Likelihood-ratio tests of a value at risk's breaches."""

import numpy as np
import scipy
from jaxtyping import Bool

Breaches = Bool[np.ndarray, " date"]


def _log_likelihood(breaches: Breaches, chance: float | None = None) -> float:
    """The log likelihood of independent breaches with that chance, by default their own share."""
    count = breaches.sum()
    chance = count / max(len(breaches), 1) if chance is None else chance
    return scipy.special.xlogy(count, chance) + scipy.special.xlog1py(len(breaches) - count, -chance)


def kupiec(breaches: Breaches, chance: float) -> float:
    """The p-value of the breaches' number (Kupiec, 1995)."""
    return scipy.stats.chi2.sf(2 * (_log_likelihood(breaches) - _log_likelihood(breaches, chance)), 1)


def christoffersen(breaches: Breaches) -> float:
    """The p-value of the breaches' independence, against a Markov chain (Christoffersen, 1998)."""
    earlier = breaches[:-1]
    later = breaches[1:]
    chain = _log_likelihood(later[earlier]) + _log_likelihood(later[~earlier])
    return scipy.stats.chi2.sf(2 * (chain - _log_likelihood(later)), 1)
