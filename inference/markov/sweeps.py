"""EM's two steps for a switching system, on many runs side by side."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.arrays import Array, PyTree
from inference.compiled import compiled
from inference.markov.passes import Chain, Passes, scaled_passes
from inference.markov.system import SwitchingSystem
from inference.padding import padded

FLOOR = 1e-9
"""Keeps probabilities and variances positive where a run loses a regime."""
_BATCH = 32
"""The E step takes this many runs at most, so that one compiled function serves any number."""


class Runs(NamedTuple):
    """Runs of EM, along the first axis of every array."""

    system: SwitchingSystem
    log_likelihood: Float[np.ndarray, " run"]
    probabilities: Float[np.ndarray, "run date regime"]
    """Smoothed."""
    switches: Float[np.ndarray, "run regime regime"]
    """The expected number of moves from each regime to each."""
    gain: Float[np.ndarray, " run"]
    """The last sweep's change in the log likelihood."""

    def take(self, places: np.ndarray | list[int] | int) -> "Runs":
        return jax.tree.map(lambda part: part[places], self)


def joined(parts: list[PyTree]) -> PyTree:
    """Pytrees of runs, as one."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


@compiled(static=0)
def _expect(systems: SwitchingSystem, runs: int, factors: jax.Array, observations: jax.Array, dates: int) -> Passes:
    """The E step. Padding follows the first `runs` systems and the first `dates` observations."""
    live = (jnp.arange(len(observations)) < dates)[:, None]

    def passes(run: jax.Array) -> Passes:
        system = jax.tree.map(lambda part: part[run], systems)
        log_densities = live * system.log_densities(factors, observations)
        # The floor under the probabilities makes the quick form safe.
        found = scaled_passes(Chain(system.initial, system.transition, log_densities))
        # Into padding the chain moves by its transition matrix alone, which adds each regime's probability there.
        idle = (found.smoothed[:-1] * ~live[1:]).sum(0)
        return found._replace(by_transition=jnp.maximum(found.by_transition - idle[:, None], 0.0))

    def record(run: jax.Array, found: Passes) -> Passes:
        return jax.tree.map(lambda whole, one: whole.at[run].set(one), found, passes(run))

    blank = Passes(
        jnp.zeros(_BATCH),
        jnp.zeros((_BATCH, len(observations), systems.initial.shape[1])),
        jnp.zeros_like(systems.initial),
        jnp.zeros_like(systems.transition),
    )
    return jax.lax.fori_loop(0, runs, record, blank)


class Sweeps:
    """EM on factors `x` (T + 1, F) and observations `y` (T, N). Observations in one of `groups` share a variance."""

    def __init__(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray) -> None:
        same = groups[:, None] == groups
        self._pool = same / same.sum(axis=0)
        self._size = x.shape[1]
        self._least_shocks = FLOOR * np.diag(x.var(axis=0))
        self._long_x = jnp.asarray(padded(x))
        self._long_y = jnp.asarray(padded(np.vstack([y, y[-1]]))[:-1])

        # Centred, so that sums of squares lose no digits.
        columns = np.hstack([x[:-1], x[1:], y])
        self._centre = columns.mean(axis=0)
        self._columns = columns - self._centre
        self._total = self._columns.T @ self._columns
        moves = self._columns[:, : 2 * self._size]
        self._move_products = (moves[:, :, None] * moves[:, None]).reshape(len(y), -1)

    def first(self, probabilities: Float[np.ndarray, "run date regime"]) -> Runs:
        """One sweep from guesses at the regimes, by run, date and regime."""
        runs, _, regimes = probabilities.shape
        switches = probabilities[:, :-1].mT @ probabilities[:, 1:]
        chol = np.tile(np.eye(self._size), (runs, regimes, 1, 1))
        return self._scored(self._maximise(probabilities, switches, chol), -np.inf)

    def next(self, runs: Runs) -> Runs:
        """One more sweep."""
        systems = self._maximise(runs.probabilities, runs.switches, runs.system.chol_shocks)
        return self._scored(systems, runs.log_likelihood)

    def _scored(self, systems: SwitchingSystem, before: Float[np.ndarray, " run"] | float) -> Runs:
        count = len(systems.initial)
        dates = len(self._columns)
        batches = []
        for start in range(0, count, _BATCH):
            places = np.arange(start, start + _BATCH) % count
            batch = SwitchingSystem(*(part[places] for part in systems))
            batches.append(_expect(batch, min(count - start, _BATCH), self._long_x, self._long_y, dates))
        found = jax.tree.map(lambda part: part[:count], joined(batches))
        switches = found.by_transition * systems.transition
        return Runs(systems, found.log_likelihood, found.smoothed[:, :dates], switches, found.log_likelihood - before)

    def _maximise(
        self,
        weights: Float[np.ndarray, "run date regime"],
        switches: Float[np.ndarray, "run regime regime"],
        chol: Float[Array, "run regime factor factor"],
    ) -> SwitchingSystem:
        """The M step: weighted regressions. The dynamics are weighted by the last sweep's covariances, `chol`."""
        runs, dates, regimes = weights.shape
        size = self._size
        now = slice(size)
        later = slice(size, 2 * size)
        seen = slice(2 * size, None)

        weights = (weights.mT + FLOOR) / (1 + regimes * FLOOR)
        counts = weights.sum(axis=2, keepdims=True)
        means = weights @ self._columns / counts
        moves = means[..., : 2 * size]
        products = (weights @ self._move_products).reshape(*moves.shape, -1)
        spread = products - counts[..., None] * moves[..., None] * moves[..., None, :]

        precision = np.linalg.inv(chol @ chol.mT)
        normal = np.einsum("skac,skbd->sabcd", precision, spread[..., now, now]).reshape(runs, size**2, -1)
        target = (precision @ spread[..., later, now]).sum(axis=1).reshape(runs, -1, 1)
        dynamics = np.linalg.solve(normal, target).reshape(runs, size, size)
        to_shocks = np.concatenate([-dynamics, np.broadcast_to(np.eye(size), dynamics.shape)], axis=-1)[:, None]
        shocks = to_shocks @ spread @ to_shocks.mT / counts[..., None]

        within = self._total - (counts * means).mT @ means
        loadings = np.linalg.solve(within[:, now, now], within[:, now, seen]).mT
        errors = np.diagonal(within[:, seen, seen] - loadings @ within[:, now, seen], axis1=1, axis2=2) / dates

        means = means + self._centre
        switches = switches + FLOOR
        return SwitchingSystem(
            initial=weights[..., 0],
            transition=switches / switches.sum(axis=-1, keepdims=True),
            drift=means[..., later] - means[..., now] @ dynamics.mT,
            dynamics=dynamics,
            chol_shocks=np.linalg.cholesky(shocks + self._least_shocks),
            intercepts=means[..., seen] - means[..., now] @ loadings.mT,
            loadings=loadings,
            noise_sd=np.sqrt(np.maximum(errors @ self._pool, FLOOR**2)),
        )
