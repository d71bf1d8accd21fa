"""From structural parameters to futures prices and the reduced form.

The functions take NumPy or JAX arrays with any leading axes, so one set of equations serves the sampler and
whole posteriors alike. Weeks are numbered from 0 here, and from 1 in the paper and in results.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from inference._small import apply, product
from inference.arrays import Array
from zoo.spec.tracing import Values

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

    alpha: Float[Array, "*draw 12"]
    beta: Float[Array, "*draw 12 2"]
    c_q: Float[Array, "*draw 2"]
    rho_q: Float[Array, "*draw 2 2"]


class ReducedForm(NamedTuple):
    """(22) and (24), by the week of the left-hand side. The first column of each regression is its intercept."""

    dynamics: Float[Array, "*draw week 2 3"]
    """[φ, Φ]."""
    omega: Float[Array, "*draw week 2 2"]
    front: Float[Array, "*draw week 3"]
    """[γ, Γ]."""
    sigma_e: Float[Array, "*draw week"]


def determinant(a: Float[Array, "*batch 2 2"]) -> Float[Array, "*batch"]:
    return a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]


def inverse(a: Float[Array, "*batch 2 2"]) -> Float[Array, "*batch 2 2"]:
    adjugate = (a[..., 0, 0] + a[..., 1, 1])[..., None, None] * np.eye(2) - a
    return adjugate / determinant(a)[..., None, None]


def by_week(values: Values) -> tuple[Array, Array, Array]:
    """c, ρ and Σ with an axis for the week that the transition starts from, in either specification."""
    xp = values["xi"].__array_namespace__()
    c = values["c"]
    rho = values["rho"]
    sigma = values["sigma"]
    if c.ndim > values["xi"].ndim:
        return c, rho, sigma
    return (
        xp.repeat(c[..., None, :], WEEKS, axis=-2),
        xp.repeat(rho[..., None, :, :], WEEKS, axis=-3),
        xp.repeat(sigma[..., None, :, :], WEEKS, axis=-3),
    )


def factor_loadings(xi: Float[Array, "*draw 2"]) -> Float[Array, "*draw 12 2"]:
    """βₙ of (43).

    The paper's basis ξ₁ⁿ, ξ₂ⁿ collapses where ξ₁ = ξ₂. The basis ξ₁ⁿ, (ξ₁ⁿ − ξ₂ⁿ)/(ξ₁ − ξ₂) spans the same
    space, and its second member is a finite sum that needs no division by the difference.
    """
    xp = xi.__array_namespace__()
    first = xi[..., :1]
    ratio = xi[..., 1:] / xi[..., :1]
    powers = first**_N
    basis = xp.stack([powers, powers / first * apply(_EARLIER, ratio**_N)], axis=-1)
    return product(basis, inverse(product(LEVEL_AND_SLOPE, basis[..., MATURITIES[3], :])))


def loadings(values: Values) -> Loadings:
    """Appendix B: the loadings that make the factors equal the level and slope at expiry."""
    beta = factor_loadings(values["xi"])
    # βₙ meets the shock that follows a week in which the contract had n + 1 weeks left (35).
    sigma = by_week(values)[2][..., (2 - _N) % WEEKS, :, :]
    convexity = 0.5 * (apply(sigma.mT, beta) ** 2).sum(-1)
    zeta = product(_EARLIER, beta)
    psi = values["alpha0"][..., None] + apply(_EARLIER, convexity)
    expiry = MATURITIES[3]
    zeta_at_expiry = product(LEVEL_AND_SLOPE, zeta[..., expiry, :])
    psi_at_expiry = apply(LEVEL_AND_SLOPE, psi[..., expiry])
    c_q = -apply(inverse(zeta_at_expiry), psi_at_expiry)  # (46)
    rho_q = product(LEVEL_AND_SLOPE, beta[..., MATURITIES[2], :])  # Appendix C: B₁₃ = ρ^Q
    return Loadings(psi + apply(zeta, c_q), beta, c_q, rho_q)


def observation(load: Loadings) -> tuple[Float[Array, "*draw week 2"], Float[Array, "*draw week 2 2"]]:
    """A₁ and B₁ of (20): the observed level and slope are A₁ + B₁x."""
    intercepts = apply(LEVEL_AND_SLOPE, load.alpha[..., MATURITIES])
    slopes = product(LEVEL_AND_SLOPE, load.beta[..., MATURITIES, :])
    return intercepts, slopes


def reduced_form(values: Values) -> ReducedForm:
    """Appendix C: the regressions that the structural parameters imply."""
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


def prices_of_risk(values: Values) -> tuple[Array, Array]:
    """λ and Λ of (12) and (13), shaped like c and ρ."""
    load = loadings(values)
    if values["c"].ndim > values["xi"].ndim:
        return values["c"] - load.c_q[..., None, :], values["rho"] - load.rho_q[..., None, :, :]
    return values["c"] - load.c_q, values["rho"] - load.rho_q


def log_price_loadings(values: Values, weeks: int, risk_neutral: bool) -> tuple[Array, Array]:
    """The recursions (35) for any maturity.

    Args:
        values: the structural parameters, with any leading axes.
        weeks: to expiry.
        risk_neutral: True gives the log futures price, and False the log of the expected spot price, the paper's f̃.

    Returns:
        The intercept (..., week) and the loadings on x (..., week, 2), by the week of the month that they start from.
    """
    load = loadings(values)
    c, rho, sigma = by_week(values)
    if risk_neutral:
        c = load.c_q[..., None, :]
        rho = load.rho_q[..., None, :, :]
    alpha: Array = np.repeat(load.alpha[..., :1], WEEKS, axis=-1)
    beta: Array = np.repeat(load.beta[..., :1, :], WEEKS, axis=-2)
    for _ in range(weeks):
        alpha = np.roll(alpha, -1, axis=-1)
        beta = np.roll(beta, -1, axis=-2)
        alpha = alpha + (beta * c).sum(-1) + 0.5 * (apply(sigma.mT, beta) ** 2).sum(-1)
        beta = apply(rho.mT, beta)
    return alpha, beta
