"""The no-arbitrage recursions, which futures and bonds share. Time is in months."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from zoo.spec.tracing import Values


class Instrument(NamedTuple):
    """What is priced, and how it is quoted."""

    bonds: bool
    maturities: tuple[int, ...]

    @property
    def priced(self) -> np.ndarray:
        """Every maturity that the recursion passes. For futures it starts from the shortest one observed."""
        return np.arange(1 if self.bonds else self.maturities[0], self.maturities[-1] + 1)

    @property
    def observed(self) -> np.ndarray:
        """Places in `priced`."""
        return np.array(self.maturities) - self.priced[0]

    @property
    def sign(self) -> int:
        """The thesis's A and B, times this, give the log price."""
        return -1 if self.bonds else 1

    def quote(self, months: int | tuple[int, ...] | np.ndarray) -> np.ndarray:
        """From a log price to what is observed: itself, or the annual yield in percent (2.16)."""
        return -1200 / np.asarray(months) if self.bonds else np.ones(np.shape(months))

    @property
    def groups(self) -> np.ndarray:
        """Which maturities share an error variance: (1.16) and (2.19)."""
        months = np.array(self.maturities)
        if self.bonds:
            return ((months > 1) & (months[0] == 1)).astype(int)
        return np.arange(len(months))


class Affine(NamedTuple):
    """A quantity that is `intercepts[regime] + slopes @ X`, for each maturity."""

    intercepts: Float[jax.Array, "*maturity regime"]
    slopes: Float[jax.Array, "*maturity factor"]


class RegimeAffine(NamedTuple):
    """One that is `intercepts[regime] + slopes[regime] @ X`."""

    intercepts: Float[jax.Array, "*maturity regime"]
    slopes: Float[jax.Array, "*maturity regime factor"]


def by_regime(values: Values, name: str) -> Float[jax.Array, "regime factor factor"]:
    """Φ or λ₁. Where they switch (notes 6 and 7) they shift alike, since prices are affine only under one Φ^Q."""
    size = len(values[name])
    shift = values.get("slope_shift", np.zeros((size, size, len(values["mu"]))))
    return values[name] + jnp.moveaxis(shift, -1, 0)


def dynamics(values: Values) -> Float[jax.Array, "*regime factor factor"]:
    return by_regime(values, "phi") if "slope_shift" in values else values["phi"]


def transition(values: Values, measure: str) -> Float[jax.Array, "regime regime"]:
    """π under the measure "p" or "q"."""
    if f"stay_{measure}" not in values:
        return jnp.ones((1, 1))
    stay = values[f"stay_{measure}"]
    count = len(stay)
    shares = values.get(f"switch_{measure}", np.ones((count, 1)))
    others = jnp.zeros((count, count)).at[np.nonzero(1 - np.eye(count))].set(shares.ravel())
    return jnp.diag(stay) + (1 - stay)[:, None] * others


def ordered_intercepts(instrument: Instrument, values: Values) -> Float[jax.Array, " regime"]:
    """δ₀ from `level` and `gap`. Given the factors, the shortest maturity is cheapest in regime 1."""
    steps = instrument.sign * jnp.cumsum(jnp.append(0.0, values.get("gap", np.zeros(0))))
    return values["level"] + steps - steps.mean()


def _convexity(b: Float[jax.Array, "maturity factor"], values: Values) -> Float[jax.Array, "maturity regime"]:
    """½ b′Σb."""
    return ((b @ values["sigma"]) ** 2).sum(-1).T / 2


def log_prices(instrument: Instrument, values: Values) -> Affine:
    """The log price a + b′X of each priced maturity: (1.12), (1.13), (2.14) and (2.15)."""
    first_a = instrument.sign * values["delta0"]
    first_b = instrument.sign * values["delta1"]
    # A bond earns the short rate each month; a futures contract costs nothing to hold.
    accrues = float(instrument.bonds)
    phi_q = values["phi"] - values["lambda1"]
    switching = transition(values, "q")

    def loadings(b: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return accrues * first_b + (b[:, None] * phi_q).sum(0), b

    b = jax.lax.scan(loadings, first_b, length=len(instrument.priced))[1]
    drift = b[:-1] @ (values["mu"] - values["lambda0"]).T + _convexity(b[:-1], values)
    steps = jnp.vstack([first_a, accrues * first_a + drift])
    common = steps.mean(axis=1, keepdims=True)

    # The recursion for a is linear in exp(a). The part common to all regimes adds up outside it.
    def intercepts(expected: jax.Array, growth: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (switching * (growth * expected)).sum(1), growth * expected

    relative = jax.lax.scan(intercepts, jnp.ones_like(first_a), jnp.exp(steps - common))[1]
    return Affine(jnp.log(relative) + np.tri(len(steps)) @ common, b)


def expected_returns(instrument: Instrument, values: Values, logs: bool) -> RegimeAffine:
    """A month's excess return on each priced maturity but the first.

    With `logs`, the expected log return (1.28). Otherwise the log of the expected gross return: (1.45) and (2.42).
    """
    a, b = (part[:-1] for part in log_prices(instrument, values))
    actual = transition(values, "p")
    neutral = transition(values, "q")
    expected = a @ actual.T - _convexity(b, values) if logs else jnp.log(jnp.exp(a) @ actual.T)
    intercepts = expected - jnp.log(jnp.exp(a) @ neutral.T) + b @ values["lambda0"].T
    return RegimeAffine(intercepts, (b @ by_regime(values, "lambda1")).swapaxes(0, 1))


def expected_short_rates(values: Values, months: int) -> RegimeAffine:
    """The sum of the short rates expected over `months`."""
    actual = transition(values, "p")

    def step(_: int, later: RegimeAffine) -> RegimeAffine:
        slopes = actual @ later.slopes
        intercepts = values["delta0"] + actual @ later.intercepts + (values["mu"] * slopes).sum(1)
        return RegimeAffine(intercepts, values["delta1"] + (slopes[..., None] * by_regime(values, "phi")).sum(1))

    first = RegimeAffine(values["delta0"], jnp.broadcast_to(values["delta1"], jnp.shape(values["mu"])))
    return jax.lax.fori_loop(1, months, step, first)
