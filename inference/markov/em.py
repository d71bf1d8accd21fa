"""Maximum likelihood for a switching system by EM, from many starts side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from inference.markov.filters import Passes, forward_backward
from inference.markov.system import SwitchingSystem
from inference.padding import padded

_TOLERANCE, _SWEEPS = 1e-7, 1500
_SAME = 1e-2
"""Maxima whose log likelihoods are closer count as one."""
_FLOOR = 1e-9
"""Keeps probabilities and variances positive where a start loses a regime."""


class Maximum(NamedTuple):
    system: SwitchingSystem
    log_likelihood: float
    probabilities: np.ndarray
    """Smoothed, by date and regime."""
    starts: int
    """How many starts ended here."""
    converged: bool


@jax.jit
def _expect(systems: SwitchingSystem, factors: jax.Array, observations: jax.Array, count: int) -> Passes:
    """The arrays are padded after `count` dates of observations."""

    def passes(system: SwitchingSystem) -> Passes:
        live = (jax.numpy.arange(len(observations)) < count)[:, None]
        found = forward_backward(system.initial, system.transition, live * system.log_densities(factors, observations))
        # Into padding the chain moves by its transition matrix alone, which adds each regime's probability there.
        idle = (found.smoothed[:-1] * ~live[1:]).sum(0)
        return found._replace(by_transition=jax.numpy.maximum(found.by_transition - idle[:, None], 0.0))

    return jax.lax.map(passes, systems)


def _maximise(
    weights: np.ndarray, switches: np.ndarray, chol: np.ndarray, x: np.ndarray, y: np.ndarray, pool: np.ndarray
) -> SwitchingSystem:
    """Weighted regressions for each start. The dynamics are weighted by the last sweep's covariances, `chol`."""
    (starts, length, regimes), size = weights.shape, x.shape[1]
    weights = weights + _FLOOR
    counts = weights.sum(axis=1)[..., None]
    columns = np.hstack([x[:length], x[1 : length + 1], y])
    means = weights.mT @ columns / counts
    products = (weights.mT @ (columns[:, :, None] * columns[:, None]).reshape(length, -1)).reshape(*means.shape, -1)
    spread = products - counts[..., None] * means[..., None] * means[..., None, :]
    now, later, seen = slice(size), slice(size, 2 * size), slice(2 * size, None)

    precision = np.linalg.inv(chol @ chol.mT)
    normal = np.einsum("skac,skbd->sabcd", precision, spread[..., now, now]).reshape(starts, size**2, -1)
    target = (precision @ spread[..., later, now]).sum(axis=1).reshape(starts, -1, 1)
    dynamics = np.linalg.solve(normal, target).reshape(starts, size, size)
    to_shocks = np.concatenate([-dynamics, np.broadcast_to(np.eye(size), dynamics.shape)], axis=-1)[:, None]
    shocks = to_shocks @ spread[..., : 2 * size, : 2 * size] @ to_shocks.mT / counts[..., None]

    within = spread.sum(axis=1)
    loadings = np.linalg.solve(within[:, now, now], within[:, now, seen]).mT
    errors = np.diagonal(within[:, seen, seen] - loadings @ within[:, now, seen], axis1=1, axis2=2) / length
    switches = switches + _FLOOR
    return SwitchingSystem(
        weights[:, 0] / (1 + regimes * _FLOOR),
        switches / switches.sum(axis=-1, keepdims=True),
        means[..., later] - means[..., now] @ dynamics.mT,
        dynamics,
        np.linalg.cholesky(shocks + _FLOOR * np.diag(x.var(axis=0))),
        means[..., seen] - means[..., now] @ loadings.mT,
        loadings,
        np.sqrt(np.maximum(errors @ pool, _FLOOR**2)),
    )


def _first_weights(x: np.ndarray, y: np.ndarray, regimes: int, starts: int, seed: int) -> np.ndarray:
    """Dates split by what the factors leave unexplained, by time, by the first factor, or into random runs."""
    random, design = np.random.default_rng(seed), np.column_stack([np.ones(len(y)), x[: len(y)]])
    explained = np.hstack([y, x[1 : len(y) + 1]])
    residuals = explained - design @ np.linalg.lstsq(design, explained)[0]
    main = np.linalg.svd(residuals[:, : y.shape[1]], full_matrices=False)[0][:, :2]
    sizes = np.abs(residuals[:, y.shape[1]])
    scores = np.column_stack(
        [
            main,
            main,
            sizes,
            np.arange(len(y)),
            x[: len(y), 0],
            residuals @ random.normal(size=(residuals.shape[1], starts)),
        ]
    )
    scores[:, 8::2] = random.normal(size=scores[:, 8::2].shape).cumsum(axis=0) % (len(y) ** 0.5 / 2)
    shares = np.cumsum(random.dirichlet(np.full(regimes, 3.0), starts), axis=1)[:, :-1]
    shares[:2] = shares[5:7] = np.arange(1, regimes) / regimes
    ranks = scores.T[:starts].argsort(axis=1).argsort(axis=1) / len(y)
    return 0.9 * np.eye(regimes)[(ranks[..., None] >= shares[:, None]).sum(axis=-1)] + 0.1 / regimes


def switching_em(
    factors: np.ndarray,
    observations: np.ndarray,
    regimes: int,
    *,
    groups: Sequence[int] | None = None,
    starts: int = 24,
    seed: int = 0,
) -> list[Maximum]:
    """The distinct local maxima of the likelihood, the highest first.

    Args:
        factors: (T + 1, F), so that each date has a next one.
        observations: (T, N).
        regimes: their number.
        groups: a label for each of the N observations. Those with one label share a noise variance.
        starts: the number of starting points.
        seed: chooses them.
    """
    x, y = np.asarray(factors, float), np.asarray(observations, float)
    if x.ndim != 2 or y.ndim != 2 or len(x) != len(y) + 1 or not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise ValueError(f"factors and observations must be finite, (T + 1, F) and (T, N), not {x.shape}, {y.shape}.")
    labels = np.arange(y.shape[1]) if groups is None else np.asarray(groups)
    pool = (labels[:, None] == labels) / (labels[:, None] == labels).sum(axis=0)
    weights = _first_weights(x, y, regimes, starts, seed)
    switches, chol = weights[:, :-1].mT @ weights[:, 1:], np.tile(np.eye(x.shape[1]), (starts, regimes, 1, 1))
    values, long_x = np.full(starts, -np.inf), padded(x)
    long_y = padded(np.vstack([y, y[-1]]))[:-1]
    for _ in range(_SWEEPS):
        systems = _maximise(weights, switches, chol, x, y, pool)
        found = jax.device_get(_expect(systems, long_x, long_y, len(y)))
        weights, switches, chol = (
            found.smoothed[:, : len(y)],
            found.by_transition * systems.transition,
            systems.chol_shocks,
        )
        settled, values = np.abs(found.log_likelihood - values) < _TOLERANCE, found.log_likelihood
        if settled.all():
            break
    order = np.argsort(-values)
    return [
        Maximum(
            SwitchingSystem(*(part[same[0]] for part in systems)),
            float(values[same[0]]),
            weights[same[0]],
            len(same),
            bool(settled[same[0]]),
        )
        for same in np.split(order, np.flatnonzero(np.diff(values[order]) < -_SAME) + 1)
    ]
