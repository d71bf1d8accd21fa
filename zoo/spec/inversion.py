"""Between a table of prices and a user's observed sites, which may be any smooth function of it, such as log returns.

A site's last row belongs to the last date, and no row may depend on later dates.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference._small import apply, cholesky, lower_inverse, square
from inference.arrays import Array, PyTree
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_MOST_STEPS = 80
_TOLERANCE = 1e-10


def observations_in(data: PyTree, sample: Sample) -> int | None:
    """Which of the arrays in a program's data holds the sample's observations, if any does."""
    leaves = enumerate(jax.tree.leaves(data))
    return next((place for place, leaf in leaves if np.array_equal(leaf, sample.observed, equal_nan=True)), None)


def with_last_rows(data: PyTree, place: int, rows: Float[Array, "step column"]) -> PyTree:
    """A program's data with other values in the last rows of its array at that `place`."""
    leaves, nesting = jax.tree.flatten(data)
    leaves[place] = jnp.concatenate([leaves[place][: -len(rows)], rows])
    return jax.tree.unflatten(nesting, leaves)


def _on_date(sites: Values, back: jax.Array) -> jax.Array:
    """The entries of all sites on the date that lies `back` before the last. Zero where a site starts later."""
    rows = [jnp.where(back < len(site), jnp.asarray(site, float)[-1 - back], 0.0).ravel() for site in sites.values()]
    return jnp.concatenate(rows)


def _least_step(slopes: Float[jax.Array, "entry column"], miss: Float[jax.Array, " entry"]) -> jax.Array:
    """The shortest change of the prices that removes the miss. It is many times quicker than `lstsq`."""
    whitening = lower_inverse(cholesky(square(slopes)))
    return apply(slopes.T, apply(whitening.T, apply(whitening, miss)))


def invert(
    observed_and_drawn: Callable[[jax.Array], tuple[Values, Values]],
    table: Float[jax.Array, "date column"],
    passes: int,
) -> Float[jax.Array, "date column"]:
    """The table whose observed sites equal their random draws, found date by date with Newton's method.

    It runs inside compiled code, for many draws at once, where SciPy's solvers cannot.

    Args:
        observed_and_drawn: from a table to its observed sites, and to draws of them with fixed random numbers.
        table: gives the first dates and the columns that no site scores.
        passes: over each date. Where a site reads its date's other prices, each settles at least one more of them.

    Returns:
        The simulated table, with NaN from a date that no prices can produce.
    """

    def solved_on(table: jax.Array, back: jax.Array) -> tuple[jax.Array, None]:
        def observed(row: jax.Array) -> jax.Array:
            return _on_date(observed_and_drawn(table.at[-1 - back].set(row))[0], back)

        goal = _on_date(observed_and_drawn(table)[1], back)

        def newton(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            row, miss, damping, steps = state
            trial = row - damping * _least_step(jax.jacfwd(observed)(row), miss)
            new_miss = observed(trial) - goal
            better = jnp.linalg.norm(new_miss) < jnp.linalg.norm(miss)
            row = jnp.where(better, trial, row)
            miss = jnp.where(better, new_miss, miss)
            return row, miss, jnp.where(better, 1.0, damping / 2), steps + 1

        def unsolved(state: tuple[jax.Array, ...]) -> jax.Array:
            _, miss, _, steps = state
            return (jnp.abs(miss) > _TOLERANCE * (1 + jnp.abs(goal))).any() & (steps < _MOST_STEPS)

        first = table[-1 - back]
        start: tuple[jax.Array, ...] = first, observed(first) - goal, jnp.ones(()), jnp.zeros((), int)
        row, miss, _, steps = jax.lax.while_loop(unsolved, newton, start)
        solved = (steps < _MOST_STEPS) & jnp.isfinite(miss).all()
        return table.at[-1 - back].set(jnp.where(solved, row, jnp.nan)), None

    dates = max(len(site) for site in observed_and_drawn(table)[0].values())
    return jax.lax.scan(solved_on, table, jnp.arange(dates)[::-1].repeat(passes))[0]


def linearised(
    observed: Callable[[jax.Array], Values], table: Float[jax.Array, "date column"], rows: Float[Array, "recent column"]
) -> tuple[Float[jax.Array, "recent entry"], Float[jax.Array, "recent entry column"]]:
    """For each of the last dates: the sites' entries, had it the prices in `rows`, and their slopes in those."""

    def on_date(place: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        back, row = place

        def entries(row: jax.Array) -> jax.Array:
            return _on_date(observed(table.at[-1 - back].set(row)), back)

        return entries(row), jax.jacfwd(entries)(row)

    return jax.lax.map(on_date, (jnp.arange(len(rows))[::-1], jnp.asarray(rows)))
