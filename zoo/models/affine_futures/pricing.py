"""From structural parameters to futures prices and the reduced form.

The functions take NumPy or JAX arrays with any leading axes, so one set of equations serves the sampler and
whole posteriors alike. Weeks are numbered from 0 here, and from 1 in the paper and in results.
"""

from typing import Any, NamedTuple

import numpy as np

Array = Any

WEEKS = 4
LEVEL_AND_SLOPE = np.array([[0.0, 0.5, 0.5], [0.0, -1.0, 1.0]])
"""H₁ of (19)."""
MATURITIES = np.array([[3, 7, 11], [2, 6, 10], [1, 5, 9], [0, 4, 8]])
"""Table 1: weeks to expiry, by week of the month and contract."""
PREVIOUS = np.array([3, 0, 1, 2])
_N = np.arange(12)
_EARLIER = (_N[None, :] < _N[:, None]).astype(float)


class Loadings(NamedTuple):
    """log F = alpha[n] + beta[n] · x for n = 0, ..., 11 (3), and the risk-neutral dynamics (11)."""

    alpha: Array
    beta: Array
    c_q: Array
    rho_q: Array


class ReducedForm(NamedTuple):
    """(22) and (24), by the week of the left-hand side. The first column of each regression is its intercept."""

    dynamics: Array
    """[φ, Φ]: (week, 2, 3)."""
    omega: Array
    front: Array
    """[γ, Γ]: (week, 3)."""
    sigma_e: Array


def product(a: Array, b: Array) -> Array:
    """a @ b as a broadcast sum, which XLA fuses with its neighbours."""
    return (a[..., :, :, None] * b[..., None, :, :]).sum(-2)


def apply(a: Array, x: Array) -> Array:
    return (a * x[..., None, :]).sum(-1)


def determinant(a: Array) -> Array:
    return a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]


def inverse(a: Array) -> Array:
    adjugate = (a[..., 0, 0] + a[..., 1, 1])[..., None, None] * np.eye(2) - a
    return adjugate / determinant(a)[..., None, None]


def by_week(values: dict[str, Array]) -> tuple[Array, Array, Array]:
    """c, ρ and Σ with an axis for the week that the transition starts from, in either specification."""
    xp = values["xi"].__array_namespace__()
    c, rho, sigma = values["c"], values["rho"], values["sigma"]
    if c.ndim > values["xi"].ndim:
        return c, rho, sigma
    return (
        xp.repeat(c[..., None, :], WEEKS, axis=-2),
        xp.repeat(rho[..., None, :, :], WEEKS, axis=-3),
        xp.repeat(sigma[..., None, :, :], WEEKS, axis=-3),
    )


def factor_loadings(xi: Array) -> Array:
    """βₙ of (43).

    The paper's basis ξ₁ⁿ, ξ₂ⁿ collapses where ξ₁ = ξ₂. The basis ξ₁ⁿ, (ξ₁ⁿ − ξ₂ⁿ)/(ξ₁ − ξ₂) spans the same
    space, and its second member is a finite sum that needs no division by the difference.
    """
    xp = xi.__array_namespace__()
    first, ratio = xi[..., :1], xi[..., 1:] / xi[..., :1]
    powers = first**_N
    basis = xp.stack([powers, powers / first * apply(_EARLIER, ratio**_N)], axis=-1)
    return product(basis, inverse(product(LEVEL_AND_SLOPE, basis[..., MATURITIES[3], :])))


def loadings(values: dict[str, Array]) -> Loadings:
    """Appendix B: the loadings that make the factors equal the level and slope at expiry."""
    beta = factor_loadings(values["xi"])
    # βₙ meets the shock that follows a week in which the contract had n + 1 weeks left (35).
    sigma = by_week(values)[2][..., (2 - _N) % WEEKS, :, :]
    convexity = 0.5 * (apply(sigma.mT, beta) ** 2).sum(-1)
    zeta = product(_EARLIER, beta)
    psi = values["alpha0"][..., None] + apply(_EARLIER, convexity)
    expiry = MATURITIES[3]
    c_q = -apply(
        inverse(product(LEVEL_AND_SLOPE, zeta[..., expiry, :])), apply(LEVEL_AND_SLOPE, psi[..., expiry])
    )  # (46)
    rho_q = product(LEVEL_AND_SLOPE, beta[..., MATURITIES[2], :])  # Appendix C: B₁₃ = ρ^Q
    return Loadings(psi + apply(zeta, c_q), beta, c_q, rho_q)


def observation(load: Loadings) -> tuple[Array, Array]:
    """A₁ and B₁ of (20), by week."""
    return apply(LEVEL_AND_SLOPE, load.alpha[..., MATURITIES]), product(LEVEL_AND_SLOPE, load.beta[..., MATURITIES, :])


def reduced_form(values: dict[str, Array]) -> ReducedForm:
    """Appendix C."""
    xp = values["xi"].__array_namespace__()
    load = loadings(values)
    a, b = observation(load)
    c, rho, sigma = by_week(values)
    slopes = product(product(b, rho[..., PREVIOUS, :, :]), inverse(b)[..., PREVIOUS, :, :])
    intercepts = a + apply(b, c[..., PREVIOUS, :]) - apply(slopes, a[..., PREVIOUS, :])
    shock = product(b, sigma[..., PREVIOUS, :, :])
    front_slopes = xp.repeat(load.beta[..., :1, :], WEEKS, axis=-2)  # (47)
    front_intercepts = load.alpha[..., MATURITIES[:, 0]] - (front_slopes * a).sum(-1)
    return ReducedForm(
        xp.concat([intercepts[..., None], slopes], axis=-1),
        product(shock, shock.mT),
        xp.concat([front_intercepts[..., None], front_slopes], axis=-1),
        values["sigma_e"],
    )


def prices_of_risk(values: dict[str, Array]) -> tuple[Array, Array]:
    """λ and Λ of (12) and (13), shaped like c and ρ."""
    load = loadings(values)
    if values["c"].ndim > values["xi"].ndim:
        return values["c"] - load.c_q[..., None, :], values["rho"] - load.rho_q[..., None, :, :]
    return values["c"] - load.c_q, values["rho"] - load.rho_q


def log_price_loadings(values: dict[str, np.ndarray], weeks: int, risk_neutral: bool) -> tuple[np.ndarray, np.ndarray]:
    """The recursions (35) for any maturity, by the week of the month that they start from.

    Under the risk-neutral dynamics they give the log futures price. Under the historical ones they give the
    log of the expected spot price, the paper's f̃.
    """
    load = loadings(values)
    c, rho, sigma = by_week(values)
    if risk_neutral:
        c, rho = load.c_q[..., None, :], load.rho_q[..., None, :, :]
    alpha = np.repeat(load.alpha[..., :1], WEEKS, axis=-1)
    beta = np.repeat(load.beta[..., :1, :], WEEKS, axis=-2)
    for _ in range(weeks):
        alpha, beta = np.roll(alpha, -1, axis=-1), np.roll(beta, -1, axis=-2)
        alpha = alpha + (beta * c).sum(-1) + 0.5 * (apply(sigma.mT, beta) ** 2).sum(-1)
        beta = apply(rho.mT, beta)
    return alpha, beta
