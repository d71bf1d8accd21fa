"""Each method as a recursion over dates: a state gives the next log price, and learns from the error.

Arrays end in an axis of series, or of whatever problems are solved side by side.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from zoo.spec.tracing import Values

SMOOTHERS = {"ses": ("alpha",), "holt": ("alpha", "beta"), "holt-winters": ("alpha", "beta", "gamma")}


class Smoothing(NamedTuple):
    """(3.6) to (3.14) in their error-correction form. `gamma` is (3.14)'s γ over 1 − α, so all lie in [0, 1]."""

    level: Any
    trend: Any
    season: Any
    """By place in the cycle, or None."""

    @classmethod
    def after(cls, head: Any, method: str, period: int) -> "Smoothing":
        """The state after the first dates: their mean trend, and for Holt-Winters their last two cycles' pattern."""
        if method != "holt-winters":
            return cls(head[-1], (head[-1] - head[0]) / max(len(head) - 1, 1) * (method == "holt"), None)
        cycles = head[-2 * period :].reshape(2, period, -1)
        means = cycles.mean(axis=1)
        trend, places = (means[1] - means[0]) / period, jnp.arange(period)[:, None] - (period - 1) / 2
        return cls(means[1] + trend * (period - 1) / 2, trend, (cycles - means[:, None]).mean(axis=0) - trend * places)

    def predict(self, values: Values, date: Any) -> tuple[Any, Any]:
        return self.level + self.trend + (0.0 if self.season is None else self.season[date % len(self.season)]), 1.0

    def learn(self, values: Values, date: Any, price: Any, error: Any) -> "Smoothing":
        alpha, season = values["alpha"], self.season
        if season is not None:
            place = date % len(season)
            season = jax.lax.dynamic_update_index_in_dim(
                season, season[place] + values["gamma"] * (1 - alpha) * error, place, 0
            )
        return Smoothing(
            self.level + self.trend + alpha * error, self.trend + alpha * values.get("beta", 0.0) * error, season
        )


class Lags(NamedTuple):
    """Autoregressions in changes. With `drift` and `reversion` they are (3.15), and with no parameter a random walk."""

    price: Any
    changes: Any
    """The latest first."""
    anchor: Any

    @classmethod
    def after(cls, head: Any, count: int) -> "Lags":
        return cls(head[-1], jnp.diff(head, axis=0)[::-1][:count], head[-1])

    def predict(self, values: Values, date: Any) -> tuple[Any, Any]:
        change = values.get("drift", 0.0) + values.get("reversion", 0.0) * (self.price - self.anchor)
        return self.price + change + (values.get("phi", 0.0) * self.changes).sum(0), 1.0

    def learn(self, values: Values, date: Any, price: Any, error: Any) -> "Lags":
        return Lags(price, jnp.vstack([price - self.price, self.changes[:-1]]), self.anchor)


class Pooled(NamedTuple):
    """Changes follow their own last one and the common one, and variances their own shocks and the common ones."""

    price: Any
    change: Any
    variance: Any

    @classmethod
    def after(cls, head: Any) -> "Pooled":
        return cls(head[-1], head[-1] - head[-2], jnp.ones_like(head[-1]))

    def predict(self, values: Values, date: Any) -> tuple[Any, Any]:
        return self.price + values["phi"] * self.change + values["loading"] * _common(self.change), jnp.sqrt(
            self.variance
        )

    def learn(self, values: Values, date: Any, price: Any, error: Any) -> "Pooled":
        squares, (usual, own, common, memory) = (error / values["scale"]) ** 2, values["variance_shares"]
        return Pooled(
            price, price - self.price, usual + own * squares + common * _common(squares) + memory * self.variance
        )


State = Smoothing | Lags | Pooled


def _common(row: Any) -> Any:
    """The components' mean. The index is modelled apart from them, and has its own value."""
    return row.at[1:].set(row[1:].mean()) if len(row) > 1 else row


def run(state: Any, values: Values, log_prices: Any, count: Any) -> tuple[Any, tuple[jax.Array, jax.Array]]:
    """The state after the first `count` dates, and each date's errors and relative sds. Later ones are 0 and 1."""

    def step(state: Any, inputs: tuple[jax.Array, jax.Array]) -> tuple[Any, Any]:
        (date, price), (mean, sd) = inputs, state.predict(values, inputs[0])
        error, live = price - mean, date < count
        learnt = jax.tree.map(
            lambda new, old: jnp.where(live, new, old), state.learn(values, date, price, error), state
        )
        return learnt, (jnp.where(live, error, 0.0), jnp.where(live, sd, 1.0) * jnp.ones_like(error))

    return jax.lax.scan(step, state, (jnp.arange(len(log_prices)), log_prices))
