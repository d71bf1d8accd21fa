"""GARCH(1, 1) by maximum likelihood, and Engle's (2002) dynamic conditional correlations in a second step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

_STARTS = ((0.03, 0.95), (0.1, 0.8), (0.2, 0.3), (0.01, 0.01))
_MOST_PERSISTENT = 1 - 1e-6


class DccGarch(NamedTuple):
    """The estimates, with the conditional volatilities and correlations that they imply."""

    garch: Float[np.ndarray, "series 3"]
    """ω, α and β of each series."""
    dcc: Float[np.ndarray, "2"]
    """The weights of the last shock and of the last correlation."""
    volatility: Float[np.ndarray, "date series"]
    correlation: Float[np.ndarray, "date series series"]
    log_likelihood: float


def _recursion(
    level: np.ndarray | float, weights: np.ndarray, shocks: np.ndarray, first: np.ndarray | float
) -> np.ndarray:
    """hₜ = level + a shockₜ₋₁ + b hₜ₋₁, where both the shock and h before the sample are `first`."""
    inputs = level + weights[0] * np.concatenate([np.array([first]), shocks[:-1]])
    return scipy.signal.lfilter([1.0], [1.0, -weights[1]], inputs, axis=0, zi=np.array([weights[1] * first]))[0]


def _minimise(loss: Callable[[np.ndarray], float], with_level: bool) -> np.ndarray:
    """The best of several starts, over two weights that sum to less than one and perhaps a level before them."""
    stable = {"type": "ineq", "fun": lambda x: _MOST_PERSISTENT - x[-2:].sum()}
    bounds = [(0.0, 1.0), (0.0, 1.0)]
    if with_level:
        bounds.insert(0, (1e-8, 10.0))
    starts = ([1 - a - b, a, b] if with_level else [a, b] for a, b in _STARTS)
    runs = [
        scipy.optimize.minimize(loss, start, method="SLSQP", bounds=bounds, constraints=stable, tol=1e-12)
        for start in starts
    ]
    return min(runs, key=lambda run: run.fun).x


def garch(residuals: Float[np.ndarray, " date"]) -> tuple[Float[np.ndarray, "3"], Float[np.ndarray, " date"]]:
    """GARCH(1, 1): hₜ = ω + α e²ₜ₋₁ + β hₜ₋₁, starting from the sample's variance.

    Args:
        residuals: one zero-mean series e.

    Returns:
        ω, α and β, and the variance h by date.

    References:
        Bollerslev (1986), "Generalized autoregressive conditional heteroskedasticity".
    """
    unit = np.mean(residuals**2)
    squares = residuals**2 / unit

    def loss(x: np.ndarray) -> float:
        variance = _recursion(x[0], x[1:], squares, 1.0)
        return float(np.mean(np.log(variance) + squares / variance))

    best = _minimise(loss, with_level=True)
    return best * [unit, 1, 1], unit * _recursion(best[0], best[1:], squares, 1.0)


def ewma_variance(returns: Float[np.ndarray, " date"], decay: float, first: float) -> Float[np.ndarray, " date"]:
    """hₜ = decay hₜ₋₁ + (1 − decay) r²ₜ₋₁, from h = `first`."""
    return _recursion(0.0, np.array([1 - decay, decay]), returns**2, first)


class StudentGarch(NamedTuple):
    """Returns with a constant mean, a GARCH(1, 1) variance and Student's t errors (Bollerslev, 1987)."""

    mean: float
    df: float
    garch: Float[np.ndarray, "3"]
    """ω, α and β."""
    first: float
    """The variance before the first date."""

    def variance(self, returns: Float[np.ndarray, " date"]) -> Float[np.ndarray, " date"]:
        """Of each return, given the earlier ones."""
        return _recursion(self.garch[0], self.garch[1:], (returns - self.mean) ** 2, self.first)


def student_garch(returns: Float[np.ndarray, " date"]) -> StudentGarch:
    """The best of several searches for the maximum likelihood, with α + β below one."""
    unit = returns.std()
    standard = returns / unit

    def model(x: np.ndarray, unit: float) -> StudentGarch:
        mean, inverse_df, log_level, persistence, share = x
        weights = [np.exp(log_level) * unit**2, persistence * share, persistence * (1 - share)]
        return StudentGarch(mean * unit, 1 / inverse_df, np.array(weights), np.mean(standard[:75] ** 2) * unit**2)

    def loss(x: np.ndarray) -> float:
        found = model(x, 1.0)
        spread = found.variance(standard) * (found.df - 2)
        terms = np.log(spread) + (found.df + 1) * np.log1p((standard - found.mean) ** 2 / spread)
        return float(terms.mean() / 2 + scipy.special.betaln(0.5, found.df / 2))

    bounds = [(-1.0, 1.0), (1 / 500, 1 / 2.05), (-18.0, 2.0), (0.0, _MOST_PERSISTENT), (0.0, 1.0)]
    starts = ([0.0, 0.15, np.log(1 - a - b), a + b, a / (a + b)] for a, b in _STARTS)
    runs = [scipy.optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, tol=1e-12) for start in starts]
    return model(min(runs, key=lambda run: run.fun).x, unit)


def dcc_garch(residuals: Float[np.ndarray, "date series"]) -> DccGarch:
    """Fit each series' GARCH(1, 1), and then the correlations of the standardised residuals z.

    They are those of Qₜ = (1 − a − b) S + a zₜ₋₁ zₜ₋₁ᵀ + b Qₜ₋₁, where S is the sample's mean of z zᵀ.

    Args:
        residuals: zero-mean series.

    Returns:
        The estimates of both steps, and the Gaussian log likelihood.

    References:
        Engle (2002), "Dynamic conditional correlation".
    """
    margins = [garch(column) for column in np.asarray(residuals).T]
    volatility = np.sqrt(np.column_stack([variance for _, variance in margins]))
    shocks = residuals / volatility
    products = shocks[:, :, None] * shocks[:, None, :]
    average = products.mean(axis=0)

    def correlations(weights: np.ndarray) -> np.ndarray:
        weights = weights * min(1.0, _MOST_PERSISTENT / max(weights.sum(), 1e-12))
        moments = _recursion((1 - weights.sum()) * average, weights, products, average)
        scale = np.sqrt(np.diagonal(moments, axis1=1, axis2=2))
        return moments / scale[:, :, None] / scale[:, None, :]

    def loss(weights: np.ndarray) -> float:
        matrices = correlations(weights)
        return float(np.mean(np.linalg.slogdet(matrices)[1] + (np.linalg.inv(matrices) * products).sum((1, 2))))

    best = _minimise(loss, with_level=False)
    density = -0.5 * (len(shocks) * loss(best) + shocks.size * np.log(2 * np.pi)) - np.log(volatility).sum()
    coefficients = np.array([found for found, _ in margins])
    return DccGarch(coefficients, best, volatility, correlations(best), float(density))
