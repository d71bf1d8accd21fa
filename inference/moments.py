"""Simulated and efficient moments: Fileccia (2012), section 2.5.1."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from inference.arrays import Array, PyTree
from inference.inputs import finite, require_count
from inference.minimum_chi_square import ChiSquareFit, minimum_chi_square
from inference.mode import find_mode

Simulator = Callable[[jax.Array, PyTree], Array]


def simulated_moments(
    key: jax.Array,
    simulate: Simulator,
    moments: Callable[[Array], Float[Array, "date moment"]],
    observations: Float[Array, "date ..."],
    start: PyTree,
    *,
    replicates: int = 20,
    lags: int | None = None,
) -> ChiSquareFit:
    """The parameters whose simulations have the moments closest to the data's: Fileccia's (2012) equation (2.40).

    Args:
        key: a JAX random key. All parameters are tried on the same random numbers.
        simulate: (key, parameters) -> a sample like `observations`. JAX must be able to differentiate it.
        moments: a sample -> each date's contributions to the moments, (T, m), such as squares and lagged products.
        observations: the data, without missing values.
        start: a pytree of starting values.
        replicates: simulated samples. They add 1/replicates to the estimate's variance.
        lags: of the Newey-West covariance that weighs the moments; by default about the cube root of T.

    Returns:
        The estimate, its covariance, and the χ² test of the moments beyond the number of parameters.

    References:
        Duffie and Singleton (1993), "Simulated moments estimation of Markov models of asset prices".
    """
    require_count("replicates", replicates, 1)
    contributions = finite("moments", moments(jnp.asarray(finite("observations", observations))))
    if contributions.ndim != 2:
        raise ValueError(f"moments must give shape (dates, moments), not {contributions.shape}.")
    if contributions.shape[1] < (needed := ravel_pytree(start)[0].size):
        raise ValueError(f"{needed} parameters need as many moments, and there are {contributions.shape[1]}.")
    lags = round(len(contributions) ** (1 / 3)) if lags is None else lags
    require_count("lags", lags, 0)
    covariance = _long_run_covariance(contributions, lags) * (1 + 1 / replicates) / len(contributions)
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    if np.linalg.matrix_rank(covariance / sd / sd[:, None]) < len(covariance):
        raise ValueError("The moments are collinear in these data, or one is constant.")
    keys = jax.random.split(key, replicates)

    def implied(parameters: PyTree) -> jax.Array:
        return jax.vmap(lambda key: jnp.mean(moments(simulate(key, parameters)), axis=0))(keys).mean(axis=0)

    return minimum_chi_square(implied, contributions.mean(axis=0), np.linalg.inv(covariance), start)


def efficient_moments(
    key: jax.Array,
    simulate: Simulator,
    auxiliary: Callable[[PyTree, Array], Float[Array, " date"]],
    observations: Float[Array, "date ..."],
    start: PyTree,
    auxiliary_start: PyTree,
    *,
    replicates: int = 20,
    lags: int | None = None,
) -> ChiSquareFit:
    """`simulated_moments` of an auxiliary model's scores, at that model's maximum likelihood in the data.

    This is Fileccia's (2012) equation (2.42). It is as efficient as maximum likelihood where the auxiliary model
    contains the true one.

    Args:
        key: a JAX random key.
        simulate: (key, parameters) -> a sample like `observations`. JAX must be able to differentiate it.
        auxiliary: (its parameters, a sample) -> each date's log density, (T,).
        observations: the data, without missing values.
        start: a pytree of starting values.
        auxiliary_start: the same for the auxiliary model, which needs at least as many parameters.
        replicates: simulated samples.
        lags: of the Newey-West covariance of the scores.

    Returns:
        The estimate, its covariance, and the χ² test of the scores beyond the number of parameters.

    Raises:
        ArithmeticError: if the auxiliary model's likelihood has no maximum near its start.

    References:
        Gallant and Tauchen (1996), "Which moments to match?".
    """
    observations = finite("observations", observations)
    flat, unravel = ravel_pytree(jax.tree.map(lambda leaf: np.asarray(leaf, float), auxiliary_start))

    def terms(position: Array, sample: Array) -> Array:
        return auxiliary(unravel(jnp.asarray(position)), sample)

    likelihood = jax.jit(jax.value_and_grad(lambda position: terms(position, jnp.asarray(observations)).sum()))
    maximum = find_mode(lambda position: jax.device_get(likelihood(position)), np.asarray(flat))
    if not maximum.converged:
        raise ArithmeticError("The auxiliary model's likelihood has no maximum near its start.")

    def scores(sample: Array) -> jax.Array:
        return jax.jacfwd(terms)(maximum.position, sample)

    return simulated_moments(key, simulate, scores, observations, start, replicates=replicates, lags=lags)


def _long_run_covariance(rows: Float[np.ndarray, "date moment"], lags: int) -> Float[np.ndarray, "moment moment"]:
    """Newey and West (1987)."""
    centred = rows - rows.mean(axis=0)
    total = centred.T @ centred
    for lag in range(1, min(lags, len(rows) - 1) + 1):
        cross = centred[lag:].T @ centred[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return total / len(rows)
