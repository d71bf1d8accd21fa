"""Test a tuned sampler in the places where it is most likely to diverge.

A run that merely stays out of a funnel's neck has no divergence either, and misses part of the posterior. So a run
cannot vouch for itself, least of all the first of several to pass. Probes do not wait for a chain to wander in.
"""

from typing import NamedTuple

import numpy as np

from inference.deadline import deadline
from inference.mcmc.chains import Chains, failed

_AFTER_A_RESTART = 100
"""Probes, each a short run of one chain. Every further attempt is another chance of luck, and doubles them."""
_ROUNDS = 5
_IN_A_ROUND = 24


class Probed(NamedTuple):
    transitions: int = 0
    failures: int = 0
    """Transitions that diverged or stalled."""
    divergences: int = 0


def where_earlier_runs_failed(chains: Chains, trouble: list[np.ndarray]) -> Probed:
    """Probe until a transition fails. `trouble` has the places of each discarded run."""
    count = _AFTER_A_RESTART * 2 ** (len(trouble) - 1)
    # Each run has an equal share, since the later ones failed less often but in harder places.
    starts = [places[turn % len(places)] for turn in range(count) for places in trouble]
    return _probed(chains, np.array(starts[:count]), forgives_stalls=False)


def where_this_run_stalled(chains: Chains) -> int:
    """The divergences of probes that go on to where the last ones stalled, until one diverges or none stalls.

    Stalls alone are forgiven here, since steps of the usual size have some on most data.
    """
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        places = random.permutation(chains.take_trouble())
        if not len(places) or deadline().missed:
            break
        found = _probed(chains, places[np.arange(_IN_A_ROUND) % len(places)], forgives_stalls=True)
        if found.divergences:
            return found.divergences
    return 0


def _probed(chains: Chains, starts: np.ndarray, forgives_stalls: bool) -> Probed:
    found = Probed()
    for statistics in chains.probes(starts):
        diverging = statistics["diverging"]
        failures = diverging if forgives_stalls else failed(statistics)
        found = Probed(found.transitions + diverging.size, int(failures.sum()), int(diverging.sum()))
        if found.failures or deadline().stops():
            break
    return found
