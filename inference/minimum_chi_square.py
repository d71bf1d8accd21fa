"""Minimum chi-square estimation: the structure whose implied reduced form is closest to the estimated one."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
import scipy
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from inference.arrays import Array, PyTree
from inference.inputs import finite, masked_as_nan, positive_definite


@dataclass(frozen=True)
class ChiSquareFit:
    """The estimate, and the test of its over-identifying restrictions.

    Attributes:
        value: the estimate, as a pytree shaped like the start.
        covariance: the asymptotic covariance of the flattened `value`.
        contributions: terms that add up to `chi2`. Sum them over a diagonal block of the information to get that
            block's share.
        df: the degrees of freedom: the reduced form's entries less the parameters.
    """

    value: PyTree
    covariance: Float[np.ndarray, "parameter parameter"]
    contributions: Float[np.ndarray, " reduced"]
    df: int

    @property
    def chi2(self) -> float:
        """The minimised distance, which is asymptotically χ²(df) if the restrictions hold."""
        return float(self.contributions.sum())

    @property
    def p_value(self) -> float:
        """The probability of a larger `chi2`, if the restrictions hold. It is NaN where there are none to test."""
        return float(scipy.special.chdtrc(self.df, self.chi2)) if self.df else np.nan

    def delta_method(self, function: Callable[[PyTree], PyTree] = lambda value: value) -> tuple[PyTree, PyTree]:
        """Standard errors of a function of the estimate: the roots of the diagonal of J V Jᵀ, for its Jacobian J.

        Args:
            function: a JAX function of a pytree like `value`; by default the estimate itself.

        Returns:
            `function(value)` and its standard errors, as matching pytrees.
        """
        return delta_method(function, self.value, self.covariance)


def delta_method(
    function: Callable[[PyTree], PyTree], value: PyTree, covariance: Float[np.ndarray, "parameter parameter"]
) -> tuple[PyTree, PyTree]:
    """Standard errors of a function of any asymptotically normal estimate.

    Args:
        function: a JAX function of a pytree like `value`.
        value: the estimate.
        covariance: of the flattened `value`.

    Returns:
        `function(value)` and its standard errors, as matching pytrees.
    """

    @jax.jit
    def linearise(value: PyTree) -> tuple[PyTree, PyTree]:
        flat, unravel = ravel_pytree(value)
        return function(value), jax.jacfwd(lambda x: function(unravel(x)))(flat)

    result, jacobians = jax.device_get(linearise(value))
    return result, jax.tree.map(lambda rows: np.sqrt(((rows @ covariance) * rows).sum(-1)), jacobians)


def minimum_chi_square(
    implied: Callable[[PyTree], Float[Array, " reduced"]],
    estimated: Float[Array, " reduced"],
    information: Float[Array, "reduced reduced"],
    start: PyTree,
    *,
    bounds: tuple[PyTree, PyTree] | None = None,
) -> ChiSquareFit:
    """Minimise (π̂ − g(θ))ᵀ R (π̂ − g(θ)), as in Hamilton and Wu (2012), equation (34).

    Args:
        implied: g, a JAX function from a pytree of parameters to the reduced-form vector.
        estimated: π̂, the unrestricted estimate.
        information: R, the inverse covariance of π̂ for the whole sample.
        start: a pytree of starting values.
        bounds: the least and the greatest values, as two pytrees like `start`.

    Returns:
        The estimate, its covariance (ΓᵀRΓ)⁻¹ for the Jacobian Γ of g, and the χ² test.

    Raises:
        ArithmeticError: if no minimum is found, or the reduced form does not identify the parameters there.

    References:
        Hamilton and Wu (2012), "Identification and estimation of Gaussian affine term structure models".
    """
    flat, unravel = ravel_pytree(jax.tree.map(lambda leaf: np.asarray(leaf, float), masked_as_nan(start)))
    finite("start", flat)
    estimated = finite("estimated", estimated)
    whiten = scipy.linalg.cholesky(positive_definite("information", information, estimated.size))

    def residuals(x: jax.Array) -> Array:
        reduced = implied(unravel(x))
        if reduced.shape != estimated.shape:
            raise ValueError(f"implied gives shape {reduced.shape}, but estimated has shape {estimated.shape}.")
        return whiten @ (reduced - estimated)

    limits = (-np.inf, np.inf) if bounds is None else [np.asarray(ravel_pytree(bound)[0]) for bound in bounds]
    solution = scipy.optimize.least_squares(
        jax.jit(residuals),
        np.asarray(flat),
        jax.jit(jax.jacfwd(residuals)),
        limits,
        x_scale="jac",
        ftol=1e-13,
        xtol=1e-13,
    )
    if not solution.success:
        raise ArithmeticError(f"Minimum chi-square found no minimum: {solution.message}")
    lengths = np.linalg.norm(solution.jac, axis=0)
    scaled = solution.jac / np.where(lengths > 0, lengths, 1.0)
    if np.linalg.matrix_rank(scaled) < flat.size:
        raise ArithmeticError("The reduced form does not identify the parameters at the minimum.")
    inverse = np.linalg.pinv(scaled) / lengths[:, None]
    return ChiSquareFit(
        value=jax.device_get(unravel(solution.x)),
        covariance=inverse @ inverse.T,
        contributions=solution.fun**2,
        df=len(estimated) - flat.size,
    )
