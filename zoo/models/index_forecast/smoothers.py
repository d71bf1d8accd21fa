"""Least squares for exponential smoothing, on thousands of windows side by side."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from inference._small import apply, cholesky, lower_inverse
from inference.compiled import compiled
from inference.threads import in_threads
from zoo.models.index_forecast.recursions import SMOOTHERS, Smoothing

_GRIDS = {
    "alpha": (0.1, 0.3, 0.55, 0.8, 0.9, 1.0),
    "beta": (0.0, 0.02, 0.06, 0.15, 0.4, 0.9),
    "gamma": (0.0, 0.4, 1.0),
}
_STEPS = 25
_CHUNK = 128
_TOLERANCE = 1e-9


class _Search(NamedTuple):
    """Where Newton's method stands, for each window."""

    point: Float[jax.Array, "parameter window"]
    squares: Float[jax.Array, " window"]
    damping: Float[jax.Array, " window"]
    going: Bool[jax.Array, ""]
    steps: Int[jax.Array, ""] | int


def conditioned_on(method: str, period: int) -> int:
    """The dates that set the first state."""
    return {"ses": 1, "holt": 2}.get(method, 2 * period)


@compiled(static=3)
def _solve(method: str, period: int, horizon: int, windows: jax.Array, lengths: jax.Array) -> tuple[jax.Array, ...]:
    """`fit` for one chunk of windows: the best point of a grid, then Newton's method."""
    names = SMOOTHERS[method]
    head = conditioned_on(method, period)
    first = Smoothing.after(windows[:head], method, period)
    size = len(names)
    counts = lengths - head

    def advance(state: Smoothing, x: jax.Array, date: jax.Array) -> tuple[Smoothing, jax.Array]:
        values = dict(zip(names, x, strict=True))
        price = windows[head + date]
        # Past a window's end there is nothing to learn, so the state runs on as its own forecast.
        error = jnp.where(date < counts, price - state.predict(values, date).mean, 0.0)
        return state.learn(values, date, price, error), error

    def squares(x: jax.Array) -> jax.Array:
        def step(date: jax.Array, carry: tuple[Smoothing, jax.Array]) -> tuple[Smoothing, jax.Array]:
            state, error = advance(carry[0], x, date)
            return state, carry[1] + error**2

        return jax.lax.fori_loop(0, counts.max(), step, (first, jnp.zeros(len(counts))))[1]

    def newton(search: _Search) -> _Search:
        """A damped Newton step. Entries pressed against a bound stay there."""
        x, value, damping, _, steps = search
        slope, hessian = _derivatives(squares, x)
        free = ~(((x <= 0) & (slope > 0)) | ((x >= 1) & (slope < 0))).T
        sizes = jnp.abs(jnp.diagonal(hessian, axis1=1, axis2=2)) + 1e-9 * value[:, None]
        ridge = np.eye(size) * (damping[:, None] * sizes + ~free)[:, None]
        damped = jnp.where(free[:, None] & free[..., None], hessian, 0.0) + ridge
        whiten = lower_inverse(cholesky(damped))
        trial = jnp.clip(x - apply(whiten.mT, apply(whiten, free * slope.T)).T, 0.0, 1.0)
        found = squares(trial)
        better = found <= (1 + _TOLERANCE) * value
        # A settled problem stays put, so that its answer does not depend on the others in its chunk.
        moves = found < (1 - _TOLERANCE) * value
        damping = jnp.where(moves, damping / 5, jnp.where(better, damping, 8 * damping + 0.05))
        going = (moves | (~better)).any()
        return _Search(jnp.where(moves, trial, x), jnp.where(moves, found, value), damping, going, steps + 1)

    grid = jnp.array(list(itertools.product(*(_GRIDS[name] for name in names))))
    values = jax.lax.map(lambda point: squares(point[:, None]), grid)
    damping = jnp.full(len(counts), 0.01)
    start = _Search(grid[values.argmin(axis=0)].T, values.min(axis=0), damping, going=jnp.array(True), steps=0)
    x, value, *_ = jax.lax.while_loop(lambda search: search.going & (search.steps < _STEPS), newton, start)

    def step(state: Smoothing, date: jax.Array) -> tuple[Smoothing, jax.Array]:
        return advance(state, x, date)[0], state.predict({}, date).mean

    means = jax.lax.scan(step, first, jnp.arange(len(windows) - head + horizon))[1]
    return x.T, value, jnp.take_along_axis(means, counts + jnp.arange(horizon)[:, None], axis=0).T


def _derivatives(function: Callable[[jax.Array], jax.Array], x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gradients (k, n) and Hessians (n, k, k) of n separate functions, by differences."""
    size = len(x)
    step = 1e-4
    pairs = list(itertools.combinations(range(size), 2))
    moves = np.vstack(
        [np.zeros(size), np.eye(size), -np.eye(size), *(np.eye(size)[list(pair)].sum(0) for pair in pairs)]
    )
    found = jax.lax.map(lambda move: function(x + step * move[:, None]), moves)
    centre = found[0]
    up = found[1 : size + 1]
    down = found[size + 1 : 2 * size + 1]
    hessian = np.eye(size) * (up + down - 2 * centre).T[:, None]
    for (a, b), both in zip(pairs, found[2 * size + 1 :], strict=True):
        hessian = hessian.at[:, [a, b], [b, a]].set((both - up[a] - up[b] + centre)[:, None])
    return (up - down) / (2 * step), hessian / step**2


def fit(method: str, period: int, horizon: int, windows: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """The smoothing parameters with the least squared one-step errors, and their forecasts.

    Args:
        method: one of `SMOOTHERS`.
        period: the dates in a seasonal cycle.
        horizon: the dates to forecast.
        windows: log prices by (date, window).
        lengths: the dates that count in each window.

    Returns:
        The parameters (window, parameter), sums of squares (window) and forecasts (window, horizon).
    """
    count = len(lengths)
    chunks = (np.arange(count + -count % min(count, _CHUNK)) % count).reshape(-1, min(count, _CHUNK))
    found = in_threads(
        lambda k: _solve(method, period, horizon, windows[:, chunks[k]], lengths[chunks[k]]), range(len(chunks))
    )
    return tuple(np.concatenate(parts)[:count] for parts in zip(*found, strict=True))
