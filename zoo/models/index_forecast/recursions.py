"""Each method as a recursion over dates: a state gives the next log price, and learns from the error.

Arrays end in an axis of series, or of whatever problems are solved side by side.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from inference.arrays import Array, Scalar
from inference.particles.proposals import choose
from zoo.spec.tracing import Values

SMOOTHERS = {"ses": ("alpha",), "holt": ("alpha", "beta"), "holt-winters": ("alpha", "beta", "gamma")}

Row: TypeAlias = Float[jax.Array, " series"]
Head: TypeAlias = Float[jax.Array, "first_date series"]


class Prediction(NamedTuple):
    mean: Row
    sd: Scalar
    """Relative to the usual one."""


class Smoothing(NamedTuple):
    """(3.6) to (3.14) in their error-correction form. `gamma` is (3.14)'s γ over 1 − α, so all lie in [0, 1]."""

    level: Row
    trend: Row
    season: Float[jax.Array, "place series"] | None
    """By place in the cycle."""

    @classmethod
    def after(cls, head: Head, method: str, period: int) -> "Smoothing":
        """The state after the first dates: their mean trend, and for Holt-Winters their last two cycles' pattern."""
        if method != "holt-winters":
            mean_change = (head[-1] - head[0]) / max(len(head) - 1, 1)
            return cls(head[-1], mean_change * (method == "holt"), None)
        cycles = head[-2 * period :].reshape(2, period, -1)
        means = cycles.mean(axis=1)
        trend = (means[1] - means[0]) / period
        places = jnp.arange(period)[:, None] - (period - 1) / 2
        level = means[1] + trend * (period - 1) / 2
        season = (cycles - means[:, None]).mean(axis=0) - trend * places
        return cls(level, trend, season)

    def predict(self, values: Values, date: jax.Array) -> Prediction:
        season = 0.0 if self.season is None else self.season[date % len(self.season)]
        return Prediction(self.level + self.trend + season, 1.0)

    def learn(self, values: Values, date: jax.Array, price: Row, error: Row) -> "Smoothing":
        alpha = values["alpha"]
        season = self.season
        if season is not None:
            place = date % len(season)
            corrected = season[place] + values["gamma"] * (1 - alpha) * error
            season = jax.lax.dynamic_update_index_in_dim(season, corrected, place, 0)
        level = self.level + self.trend + alpha * error
        trend = self.trend + alpha * values.get("beta", 0.0) * error
        return Smoothing(level, trend, season)


class Lags(NamedTuple):
    """Autoregressions in changes. With `drift` and `reversion` they are (3.15), and with no parameter a random walk."""

    price: Row
    changes: Float[jax.Array, "lag series"]
    """The latest first."""
    anchor: Row
    """The level at which `drift` holds."""

    @classmethod
    def after(cls, head: Head, lags: int) -> "Lags":
        return cls(head[-1], jnp.diff(head, axis=0)[::-1][:lags], head[-1])

    def predict(self, values: Values, date: jax.Array) -> Prediction:
        change = values.get("drift", 0.0) + values.get("reversion", 0.0) * (self.price - self.anchor)
        return Prediction(self.price + change + (values.get("phi", 0.0) * self.changes).sum(0), 1.0)

    def learn(self, values: Values, date: jax.Array, price: Row, error: Row) -> "Lags":
        return Lags(price, jnp.vstack([price - self.price, self.changes[:-1]]), self.anchor)


class Pooled(NamedTuple):
    """Changes follow their own last one and the common one, and variances their own shocks and the common ones."""

    price: Row
    change: Row
    variance: Row

    @classmethod
    def after(cls, head: Head) -> "Pooled":
        return cls(head[-1], head[-1] - head[-2], jnp.ones_like(head[-1]))

    def predict(self, values: Values, date: jax.Array) -> Prediction:
        mean = self.price + values["phi"] * self.change + values["loading"] * _common(self.change)
        return Prediction(mean, jnp.sqrt(self.variance))

    def learn(self, values: Values, date: jax.Array, price: Row, error: Row) -> "Pooled":
        squares = (error / values["scale"]) ** 2
        usual, own, common, memory = values["variance_shares"]
        variance = usual + own * squares + common * _common(squares) + memory * self.variance
        return Pooled(price, price - self.price, variance)


State = Smoothing | Lags | Pooled


def _common(row: Row) -> Row:
    """The components' mean. The index is modelled apart from them, and has its own value."""
    return row.at[1:].set(row[1:].mean()) if len(row) > 1 else row


def run(
    state: State, values: Values, log_prices: Float[Array, "date series"], count: Int[Array, ""]
) -> tuple[State, tuple[jax.Array, jax.Array]]:
    """Run a recursion through the first `count` dates. Later ones are padding.

    Returns:
        The last state, and the errors and their relative sds by (date, series). In the padding these are 0 and 1.
    """

    def step(state: State, inputs: tuple[jax.Array, Row]) -> tuple[State, tuple[Row, Row]]:
        date, price = inputs
        mean, sd = state.predict(values, date)
        error = price - mean
        live = date < count
        state = choose(live, state.learn(values, date, price, error), state)
        return state, (jnp.where(live, error, 0.0), jnp.where(live, sd, 1.0) * jnp.ones_like(error))

    return jax.lax.scan(step, state, (jnp.arange(len(log_prices)), jnp.asarray(log_prices)))
