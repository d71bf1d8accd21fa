"""The quick path to the log likelihood and its gradient.

Each date's observations are first projected onto the state. The gradient is not differentiated through the filter:
it comes from one backward pass of the smoother's score recursion. Nearly all the work is inside the two loops, each
of which XLA compiles into one function. Projecting all dates at once, outside the loop, is no quicker.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference._small import cholesky, inverse_root, product
from inference.arrays import Array, PyTree
from inference.kalman.steps import Belief, first_column, predict, unrolled, update
from inference.kalman.system import Dynamics, Rows


class _Pass(NamedTuple):
    dynamics: Dynamics
    rows: Rows
    filtered: Belief
    pseudo: Float[jax.Array, "date pseudo entry"]
    """For each pseudo-observation its loading, gain, precision, and precision-weighted errors."""


def _observe(
    belief: Belief, loadings: Float[Array, "series state"], values: Float[jax.Array, "series column"]
) -> tuple[Belief, jax.Array, jax.Array]:
    """Update on k pseudo-observations that say as much about the state as all n, and return what they leave.

    They come from modified Gram-Schmidt, which stays accurate when the loadings are huge or of low rank.
    """
    size, k = loadings.shape

    def record(belief: Belief, loading: Array, value: jax.Array) -> tuple[Belief, jax.Array]:
        belief, (error, variance, gain) = update(belief, loading, value)
        return belief, jnp.concatenate([loading, gain, 1 / variance[None], error / variance])

    if size <= k:
        belief, pseudo = unrolled(lambda belief, row: record(belief, loadings[row], values[row]), belief, size)
        return belief, pseudo, values[:0]

    def absorb(carry: tuple[Belief, jax.Array], index: jax.Array) -> tuple[tuple[Belief, jax.Array], jax.Array]:
        belief, rest = carry
        row = (rest[index] * rest).sum(1)
        scale = inverse_root(row[index], row[index] != 0)
        row *= scale
        belief, pseudo = record(belief, row[:k], row[k:])
        rest = rest - (row * scale)[:, None] * rest[index]
        remaining = jnp.arange(len(rest)) > index
        return (belief, rest * remaining[:, None]), pseudo

    (belief, rest), pseudo = unrolled(absorb, (belief, jnp.concatenate([loadings, values], axis=1).T), k)
    return belief, pseudo, rest[k:].T


def _forward(dynamics: Dynamics, rows: Rows) -> tuple[tuple[jax.Array, jax.Array], _Pass]:
    length, _, columns = rows.values.shape
    k = len(dynamics.initial_mean)

    def step(carry: tuple[Belief, jax.Array], date: jax.Array) -> tuple[tuple[Belief, jax.Array], PyTree]:
        predicted, totals = carry
        filtered, pseudo, rest = _observe(predicted, *rows.at(date))
        precision = pseudo[:, 2 * k, None]
        errors = pseudo[:, 2 * k + 1 :]
        constant = rows.constant[date] + 0.5 * jnp.log(precision).sum()
        squares = (errors**2 / precision).sum() + (rest**2).sum()
        totals = totals + jnp.stack([constant, squares])
        parts = None if columns == 1 else jnp.concatenate([errors / jnp.sqrt(precision), rest])
        return (predict(filtered, *dynamics.after(date)), totals), (filtered, pseudo, parts)

    start = Belief(first_column(dynamics.initial_mean, columns), cholesky(dynamics.initial_covariance))
    (_, totals), (filtered, pseudo, parts) = jax.lax.scan(step, (start, jnp.zeros(2)), jnp.arange(length))
    gram = totals[1:, None] if parts is None else parts.reshape(-1, columns).T @ parts.reshape(-1, columns)
    return (totals[0], gram), _Pass(dynamics, rows, filtered, pseudo)


@jax.custom_vjp
def cross_products(dynamics: Dynamics, rows: Rows) -> tuple[Float[jax.Array, ""], Float[jax.Array, "column column"]]:
    """The two parts of the log likelihood, with a reverse-mode derivative of their own.

    Args:
        dynamics: the state equation.
        rows: the whitened observations and regressors.

    Returns:
        The log density at zero error, and WᵀV⁻¹W for the centred columns W and their covariance V.
    """
    return _forward(dynamics, rows)[0]


def _backward(saved: _Pass, cotangents: tuple[jax.Array, jax.Array]) -> tuple[Dynamics, Rows]:
    """The score from the smoother's recursions for r and N (Koopman and Shephard, 1992)."""
    dynamics = saved.dynamics
    rows = saved.rows
    length, k, columns = saved.filtered.mean.shape
    count, for_gram = cotangents
    weight = -(for_gram + for_gram.T)
    fields = (dynamics.transition, dynamics.covariance, dynamics.drift, rows.loadings, rows.scale)
    varies = [field.ndim == axes for field, axes in zip(fields, (3, 3, 2, 3, 2), strict=True)]

    def for_moments(score: jax.Array, curvature: jax.Array) -> tuple[jax.Array, jax.Array]:
        weighted = product(score, weight)
        return weighted, 0.5 * (product(weighted, score.T) - count * curvature)

    def step(carry: PyTree, date: jax.Array) -> tuple[PyTree, PyTree]:
        """From the score r and its variance N at the prediction of date + 1 to those at this date's."""
        (score, curvature), totals = carry
        transition = dynamics.after(date)[0]
        mean = saved.filtered.mean[date]
        root = saved.filtered.root[date]
        pseudo = saved.pseudo[date]
        coupling = product(curvature, transition)
        filtered_score = product(transition.T, score)
        filtered_curvature = product(transition.T, coupling)

        def absorb(carry: tuple[jax.Array, jax.Array], index: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
            score, curvature = carry
            loading, gain, precision, error = jnp.split(pseudo[len(pseudo) - 1 - index], [k, 2 * k, 2 * k + 1])
            keep = jnp.eye(k) - loading[:, None] * gain
            information = loading[:, None] * loading * precision
            score = loading[:, None] * error + product(keep, score)
            curvature = information + product(product(keep, curvature), keep.T)
            return (score, curvature), None

        covariance = product(root, root.T)
        smoothed = mean + product(covariance, filtered_score)
        variance = product(root, (root - product(covariance, product(filtered_curvature, root))).T)
        loadings, values = rows.at(date)
        residual = product(values - product(loadings, smoothed), weight)
        for_loadings = product(residual, smoothed.T) - count * product(loadings, variance)
        plain, scale = rows.parts(date)
        weighted, for_covariance = for_moments(score, curvature)
        terms = (
            product(weighted, smoothed.T) - count * product(coupling, covariance),
            for_covariance,
            weighted[:, 0],
            for_loadings * scale[:, None],
            (for_loadings * plain).sum(1),
        )
        totals = [None if total is None else total + term for total, term in zip(totals, terms, strict=True)]
        by_date = [term if flag else None for term, flag in zip(terms, varies, strict=True)]
        earlier, _ = unrolled(absorb, (filtered_score, filtered_curvature), len(pseudo))
        return (earlier, totals), (by_date, -residual)

    start = (
        (jnp.zeros((k, columns)), jnp.zeros((k, k))),
        [None if flag else jnp.zeros_like(field) for field, flag in zip(fields, varies, strict=True)],
    )
    (first, totals), (by_date, for_values) = jax.lax.scan(step, start, jnp.arange(length), reverse=True)
    # The first three fields are the dynamics. The last date leads nowhere, so its zero row is their unused entry 0.
    gradients: list[PyTree] = [
        total if terms is None else jnp.roll(terms, int(index < 3), axis=0)
        for index, (total, terms) in enumerate(zip(totals, by_date, strict=True))
    ]
    for_transition, for_shocks, for_drift, for_loadings, for_scale = gradients
    for_mean, for_covariance = for_moments(*first)
    for_dynamics = Dynamics(for_mean[:, 0], for_covariance, for_transition, for_shocks, for_drift)
    for_rows = Rows(for_loadings, for_scale, for_values, jnp.full(length, count))
    return for_dynamics, for_rows


cross_products.defvjp(_forward, _backward)
