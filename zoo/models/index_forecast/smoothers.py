"""Least squares for exponential smoothing, on thousands of windows side by side."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from inference._small import apply, cholesky, lower_inverse
from inference.threads import in_threads
from zoo.models.index_forecast.recursions import SMOOTHERS, Smoothing

_GRIDS = {
    "alpha": (0.1, 0.3, 0.55, 0.8, 0.9, 1.0),
    "beta": (0.0, 0.02, 0.06, 0.15, 0.4, 0.9),
    "gamma": (0.0, 0.4, 1.0),
}
_STEPS, _CHUNK, _TOLERANCE = 25, 128, 1e-9


def conditioned_on(method: str, period: int) -> int:
    """The dates that set the first state."""
    return {"ses": 1, "holt": 2}.get(method, 2 * period)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _solve(method: str, period: int, horizon: int, windows: jax.Array, lengths: jax.Array) -> tuple[jax.Array, ...]:
    names, head = SMOOTHERS[method], conditioned_on(method, period)
    first, size, counts = Smoothing.after(windows[:head], method, period), len(names), lengths - head

    def advance(state: Smoothing, x: jax.Array, date: jax.Array) -> tuple[Smoothing, jax.Array]:
        values, price = dict(zip(names, x, strict=True)), windows[head + date]
        # Past a window's end there is nothing to learn, so the state runs on as its own forecast.
        error = jnp.where(date < counts, price - state.predict(values, date)[0], 0.0)
        return state.learn(values, date, price, error), error

    def squares(x: jax.Array) -> jax.Array:
        def step(date: jax.Array, carry: tuple[Smoothing, jax.Array]) -> tuple[Smoothing, jax.Array]:
            state, error = advance(carry[0], x, date)
            return state, carry[1] + error**2

        return jax.lax.fori_loop(0, counts.max(), step, (first, jnp.zeros(len(counts))))[1]

    def newton(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """A damped Newton step. Entries pressed against a bound stay there."""
        x, value, damping, _, count = carry
        slope, bend = _derivatives(squares, x)
        free = ~(((x <= 0) & (slope > 0)) | ((x >= 1) & (slope < 0))).T
        sizes = jnp.abs(jnp.diagonal(bend, axis1=1, axis2=2)) + 1e-9 * value[:, None]
        bend = (
            jnp.where(free[:, None] & free[..., None], bend, 0.0)
            + np.eye(size) * (damping[:, None] * sizes + ~free)[:, None]
        )
        whiten = lower_inverse(cholesky(bend))
        trial = jnp.clip(x - apply(whiten.mT, apply(whiten, free * slope.T)).T, 0.0, 1.0)
        found = squares(trial)
        better = found <= (1 + _TOLERANCE) * value
        # A settled problem stays put, so that its answer does not depend on the others in its chunk.
        moves = found < (1 - _TOLERANCE) * value
        damping = jnp.where(moves, damping / 5, jnp.where(better, damping, 8 * damping + 0.05))
        going = (moves | (~better)).any()
        return jnp.where(moves, trial, x), jnp.where(moves, found, value), damping, going, count + 1

    grid = jnp.array(list(itertools.product(*(_GRIDS[name] for name in names))))
    values = jax.lax.map(lambda point: squares(point[:, None]), grid)
    start: tuple[Any, ...] = (
        grid[values.argmin(axis=0)].T,
        values.min(axis=0),
        jnp.full(len(counts), 0.01),
        jnp.array(True),
        0,
    )
    x, value, *_ = jax.lax.while_loop(lambda carry: carry[3] & (carry[4] < _STEPS), newton, start)

    def step(state: Smoothing, date: jax.Array) -> tuple[Smoothing, jax.Array]:
        return advance(state, x, date)[0], state.predict({}, date)[0]

    means = jax.lax.scan(step, first, jnp.arange(len(windows) - head + horizon))[1]
    return x.T, value, jnp.take_along_axis(means, counts + jnp.arange(horizon)[:, None], axis=0).T


def _derivatives(function: Callable[[jax.Array], jax.Array], x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gradients (k, n) and Hessians (n, k, k) of n separate functions, by differences."""
    size, step = len(x), 1e-4
    pairs = list(itertools.combinations(range(size), 2))
    moves = np.vstack(
        [np.zeros(size), np.eye(size), -np.eye(size), *(np.eye(size)[list(pair)].sum(0) for pair in pairs)]
    )
    found = jax.lax.map(lambda move: function(x + step * move[:, None]), moves)
    centre, up, down = found[0], found[1 : size + 1], found[size + 1 : 2 * size + 1]
    bend = np.eye(size) * (up + down - 2 * centre).T[:, None]
    for (a, b), both in zip(pairs, found[2 * size + 1 :], strict=True):
        bend = bend.at[:, [a, b], [b, a]].set((both - up[a] - up[b] + centre)[:, None])
    return (up - down) / (2 * step), bend / step**2


def fit(method: str, period: int, horizon: int, windows: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Parameters, sums of squares and forecasts for each column of `windows`, of which the first `lengths` count."""
    count = len(lengths)
    chunks = (np.arange(count + -count % min(count, _CHUNK)) % count).reshape(-1, min(count, _CHUNK))
    found = in_threads(
        lambda k: _solve(method, period, horizon, windows[:, chunks[k]], lengths[chunks[k]]), range(len(chunks))
    )
    return tuple(np.concatenate(parts)[:count] for parts in zip(*found, strict=True))
