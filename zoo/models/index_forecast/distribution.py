"""Log prices given the parameters, with the errors' covariance and any VAR coefficients integrated out.

The index is one block and its components are another. In each, Σ is inverse Wishart and the coefficients on the
regressors are matrix normal, so the errors are matrix t.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag, solve_triangular
from jax.scipy.special import gammaln
from jaxtyping import Float, Int

from inference.arrays import Array, PyTree, Scalar
from inference.emissions import Elliptical
from inference.predictive import Mixture
from inference.process import Dates, Filtered, Process, Weights
from zoo.models.index_forecast import recursions
from zoo.models.index_forecast.parallel import errors_and_sds
from zoo.models.index_forecast.recursions import State
from zoo.spec.tracing import Values

_LEAST_WEIGHT = 5


class History(NamedTuple):
    """The program's data: log prices, with the index as the first series."""

    head: Float[Array, "first_date series"]
    """The first dates, on which the likelihood only conditions."""
    log_prices: Float[Array, "date series"]
    length: Int[Array, ""]
    """The rows that count. Any more are padding, so that all origins share compiled code."""


def _log_pivots(matrix: jax.Array) -> jax.Array:
    """They sum to the log determinant, and the first k to that of the leading k × k block."""
    return 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(matrix)))


class _Block(NamedTuple):
    """`prior` holds the coefficients' precision and then Σ's scale, for rows of regressors and then errors."""

    columns: slice
    size: int
    prior: jax.Array
    freedom: int

    @property
    def width(self) -> int:
        """The number of regressors."""
        return len(self.prior) - self.size

    def rows(self, levels: jax.Array, errors: jax.Array, live: jax.Array) -> jax.Array:
        return live * jnp.hstack([self.regressors(levels), errors[:, self.columns]])

    def regressors(self, levels: jax.Array) -> jax.Array:
        return jnp.column_stack([jnp.ones(len(levels)), levels[:, self.columns]])[:, : self.width]

    def constant(self, count: Array | int) -> jax.Array:
        freedom = self.freedom + jnp.asarray(count)[..., None] - np.arange(self.size)
        return gammaln(freedom / 2).sum(-1) - self.size * count / 2 * np.log(np.pi)

    def log_normaliser(self, products: Scalar, count: Array | int) -> jax.Array:
        logs = _log_pivots(self.prior + products)
        of_regressors = self.size * logs[: -self.size].sum()
        of_errors = (self.freedom + count) * logs[-self.size :].sum()
        return self.constant(count) - (of_regressors + of_errors) / 2

    def by_date(self, rows: jax.Array) -> jax.Array:
        """Each date's Student t density given the earlier ones."""

        def growth(part: slice) -> jax.Array:
            def step(inverse: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
                gain = inverse @ row
                return inverse - jnp.outer(gain, gain) / (1 + row @ gain), jnp.log1p(row @ gain)

            steps = jax.lax.scan(step, jnp.linalg.inv(self.prior[part, part]), rows[:, part])[1]
            return jnp.cumsum(jnp.append(_log_pivots(self.prior[part, part]).sum(), steps))

        counts = np.arange(len(rows) + 1)
        whole = growth(slice(None))
        regressors = growth(slice(-self.size)) if self.width else 0.0
        log_dets = self.size * regressors + (self.freedom + counts) * (whole - regressors)
        return jnp.diff(self.constant(counts) - log_dets / 2)

    def draw(self, key: jax.Array, products: Scalar, count: Array | int) -> tuple[jax.Array, jax.Array]:
        """The coefficients and a root of Σ, given the rows so far, by Bartlett's decomposition."""
        keys = jax.random.split(key)
        chol = jnp.linalg.cholesky(self.prior + products)
        width = self.width
        normals = jax.random.normal(keys[0], (len(chol), self.size))
        diagonal = jnp.sqrt(jax.random.chisquare(keys[1], self.freedom + count - np.arange(self.size)))
        root = solve_triangular(jnp.tril(normals[width:], -1) + jnp.diag(diagonal), chol[width:, width:].T, lower=True)
        if not width:
            return normals[:0], root
        whitened = chol[width:, :width].T + normals[:width] @ root
        return solve_triangular(chol[:width, :width], whitened, lower=True, trans=1), root


class LogPrices(Process):
    """Log prices by date and series, given the first dates.

    Args:
        values: the parameters of the recursion, with `scale`, `correlation` and, for a VAR, `tightness`.
        state: the recursion's, after the first dates.
        history: those dates, and the number of later ones that count.
    """

    is_slow = True
    pytree_data_fields = ("values", "state", "history")

    def __init__(self, values: Values, state: State, history: History) -> None:
        self.values = dict(values)
        self.state = state
        self.history = history
        super().__init__((), history.log_prices.shape)

    def _blocks(self) -> list[_Block]:
        blocks = []
        scales = self.values["scale"]
        for columns in [slice(1), slice(1, None)][: len(scales)]:
            scale = scales[columns]
            shared = self.values.get("correlation", 0.0)
            size = len(scale)
            weight = max(size, _LEAST_WEIGHT)  # The prior on Σ counts as one date for each series.
            prior = weight * jnp.outer(scale, scale) * (shared + (1 - shared) * np.eye(size))
            if "tightness" in self.values:
                prior = block_diag(jnp.diag(jnp.append(10.0, scale / self.values["tightness"]) ** 2), prior)
            blocks.append(_Block(columns, size, prior, weight + size + 1))
        return blocks

    def _filtered(self, value: Array) -> tuple[State, list[jax.Array], jax.Array]:
        """The last state, each block's rows, and each date's log Jacobian."""
        state, (errors, sds) = recursions.run(self.state, self.values, value, self.history.length)
        return state, *self._rows(value, errors, sds)

    def _rows(self, value: Array, errors: jax.Array, sds: jax.Array) -> tuple[list[jax.Array], jax.Array]:
        levels = jnp.vstack([self.history.head[-1:], value[:-1]]) - self.history.head[-1]
        live = jnp.arange(len(value))[:, None] < self.history.length
        return [block.rows(levels, errors / sds, live) for block in self._blocks()], -jnp.log(sds).sum(1)

    def _score(self, value: jax.Array) -> jax.Array:
        _, rows, jacobian = self._filtered(value)
        return self._total(rows, jacobian)

    def _score_in_parallel(self, value: jax.Array) -> jax.Array:
        errors, sds = errors_and_sds(self.state, self.values, value, self.history.length)
        return self._total(*self._rows(value, errors, sds))

    def _total(self, rows: list[jax.Array], jacobian: jax.Array) -> jax.Array:
        parts = [
            block.log_normaliser(part.T @ part, self.history.length) - block.log_normaliser(0.0, 0)
            for block, part in zip(self._blocks(), rows, strict=True)
        ]
        return jacobian.sum() + jnp.stack(parts).sum()

    def log_prob_by_date(self, value: Array) -> jax.Array:
        _, rows, jacobian = self._filtered(value)
        return jacobian + sum(block.by_date(part) for block, part in zip(self._blocks(), rows, strict=True))

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.simulate(key, (self.state, [0.0] * len(self._blocks())), jnp.arange(self.event_shape[0]))

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        """A state is the recursion's, with each block's cross products of the earlier rows."""

        def step(state: State, date: jax.Array) -> tuple[State, State]:
            price = jnp.asarray(value)[date]
            return state.learn(self.values, date, price, price - state.predict(self.values, date).mean), state

        states = jax.lax.scan(step, recursions.run(self.state, self.values, value, dates[0])[0], jnp.asarray(dates))[1]
        is_earlier = jnp.arange(len(value)) < dates[:, None]
        products = [jnp.einsum("st,ti,tj->sij", is_earlier, rows, rows) for rows in self._filtered(value)[1]]
        return Filtered(self.log_prob_by_date(value)[dates], (states, products))

    def simulate(self, key: jax.Array, state: PyTree, dates: Dates) -> jax.Array:
        slopes, root = self._coefficients(key, state[1], dates[0])
        shocks = jax.random.normal(jax.random.split(key, 3)[2], (len(dates), self.event_shape[1])) @ root

        def step(state: State, inputs: tuple[jax.Array, jax.Array]) -> tuple[State, jax.Array]:
            date, shock = inputs
            mean, sd = state.predict(self.values, date)
            error = sd * shock + self._regression(mean, slopes)
            return state.learn(self.values, date, mean + error, error), mean + error

        return jax.lax.scan(step, state[0], (jnp.asarray(dates), shocks))[1]

    def predict(self, key: jax.Array, states: PyTree, dates: Dates, weights: Weights) -> Mixture:
        def on_date(state: PyTree, date: jax.Array, weights: jax.Array) -> Mixture:
            slopes, root = self._coefficients(jax.random.fold_in(key, date), state[1], date)
            mean, sd = state[0].predict(self.values, date)
            return Elliptical(mean + self._regression(mean, slopes), (root * sd).T, None).weighted(key, weights)

        return jax.vmap(on_date)(states, jnp.asarray(dates), jnp.asarray(weights))

    def _coefficients(self, key: jax.Array, products: Sequence[Scalar], count: Array) -> tuple[PyTree, jax.Array]:
        """A draw of each block's slopes, and of a root of all errors' covariance, given so many dates."""
        keys = jax.random.split(key, 3)
        slopes, roots = zip(
            *(block.draw(keys[k], products[k], count) for k, block in enumerate(self._blocks())), strict=True
        )
        return slopes, block_diag(*roots)

    def _regression(self, mean: jax.Array, slopes: PyTree) -> jax.Array:
        levels = (mean - self.history.head[-1])[None]
        return jnp.hstack(
            [block.regressors(levels)[0] @ part for block, part in zip(self._blocks(), slopes, strict=True)]
        )
