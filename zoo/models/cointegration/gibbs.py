"""Algorithm 1, the partially collapsed Gibbs sampler, at O(T) a sweep."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from inference import kalman_sample
from inference._small import apply, lower_inverse
from inference.arrays import Array
from inference.mixture import NormalMixture
from inference.particles.proposals import choose
from priors.stiefel import orthonormalise
from zoo.models.cointegration.collapsed import Collapsed, Gram, log_evidence
from zoo.models.cointegration.factor_move import move_factors
from zoo.models.cointegration.factor_position import TO_STABLE
from zoo.models.cointegration.gibbs_state import (
    NOISE_DF,
    VAGUE,
    Data,
    GibbsState,
    transition_prior,
    unit_noise_system,
)
from zoo.models.cointegration.spectral import plain_products

_LEAPFROG_STEPS = 24
_MOST_INTEGRATED = 120
"""Coefficients, in the move of the factors. Each gradient takes the cube of their number."""

Support = Callable[[GibbsState], jax.Array]
"""Whether a truncated prior allows a state's coefficients."""


@dataclass(frozen=True)
class Sweep:
    """One sweep. It is hashable, so that fits share compiled code.

    Args:
        collapsed: integrate X and ξ out of the steps for α and β. False gives plain Gibbs.
        leapfrog_steps: on average, in the move of H, B, R and the space. Zero gives the paper's sweep.
        rank_tries: attempts to change the rank. Zero keeps it fixed.
        most_rank: a bound on the rank, which makes that move cheaper.
        parallel: draw the path parallel in time.
    """

    collapsed: bool = True
    leapfrog_steps: int = _LEAPFROG_STEPS
    rank_tries: int = 0
    most_rank: int | None = None
    parallel: bool = False

    def step(
        self,
        key: jax.Array,
        state: GibbsState,
        data: Data,
        support: Support | None = None,
        jumps: NormalMixture | None = None,
    ) -> tuple[GibbsState, jax.Array]:
        """The next state, and the chance that the Metropolis step of the factors had."""
        keys = jax.random.split(key, 8)
        size, regressors = state.coefficients.shape
        surprises = jnp.asarray(data.changes - data.regressors @ state.coefficients.T)
        state, trend, chance = _update_factors(keys[0], state, surprises, self.parallel)

        proposal = state
        if self.leapfrog_steps and self.collapsed and state.transition.size:
            # A move that a truncated prior may refuse must be reversible, so it holds no coefficient.
            integrated = regressors if support else min(regressors, max(size, _MOST_INTEGRATED // size))
            most_rank = size if self.most_rank is None else self.most_rank
            proposal, chance = move_factors(keys[1], state, data, self.leapfrog_steps, most_rank, integrated, jumps)
        proposal = _update_scales(keys[2], proposal)
        gram, of_long_run = self._grams(proposal, data, trend)
        if self.rank_tries:
            proposal = _update_rank(keys[3], proposal, of_long_run, self.rank_tries, data.rank_log_prior)
        proposal = _update_adjustment(keys[4], proposal, of_long_run)
        if support:
            state = _within(support, _update_short_run(keys[5], proposal, gram), state)
            gram, of_long_run = self._grams(state, data, trend)
            proposal = state

        proposal = _update_short_run(keys[7], _update_space(keys[6], proposal, of_long_run), gram)
        return _within(support, proposal, state) if support else proposal, chance

    def _grams(self, state: GibbsState, data: Data, trend: jax.Array) -> tuple[Gram, Gram]:
        """Of all the coefficients, and of Π."""
        size = len(state.noise)
        unmix = lower_inverse(jnp.linalg.cholesky(state.noise))
        if self.collapsed and state.transition.size:
            plain = plain_products(data.spectrum)
            gram = Collapsed.at(data.spectrum, plain, unmix, unmix @ state.loadings, state.transition).regression()[0]
        else:
            gram = Gram.independent(data.regressors, jnp.nan_to_num(data.changes - trend), unmix.T @ unmix)
        if self.collapsed:
            return gram, gram.of_the_first(size**2)
        return gram, gram.given(slice(size**2, None), state.coefficients[:, size:].T.ravel(), slice(size**2))


def _within(support: Support, proposal: GibbsState, state: GibbsState) -> GibbsState:
    """A start outside the support moves freely until it is inside."""
    accept = support(proposal) | ~support(state)
    return choose(accept, proposal, state)


def _regression(key: jax.Array, inputs: Array, outputs: jax.Array, noise: Array) -> jax.Array:
    return Gram.independent(inputs, outputs, jnp.linalg.inv(noise)).draw(key).reshape(inputs.shape[1], -1).T


def _update_noise(key: jax.Array, state: GibbsState, errors: jax.Array, count: jax.Array) -> GibbsState:
    """R's conditional, by Bartlett's decomposition."""
    size = len(state.noise)
    gamma_key, normal_key = jax.random.split(key)
    gammas = jax.random.gamma(gamma_key, (size + NOISE_DF + count - jnp.arange(size)) / 2)
    bartlett = jnp.tril(jax.random.normal(normal_key, (size, size)), -1) + jnp.diag(jnp.sqrt(2 * gammas))
    scatter = errors.T @ errors + state.noise_scale * jnp.eye(size)
    root = solve_triangular(bartlett, jnp.linalg.cholesky(scatter).T, lower=True)
    return state._replace(noise=root.T @ root)


def _update_scales(key: jax.Array, state: GibbsState) -> GibbsState:
    """The hyperparameters' conditionals of Appendix A.1."""
    size = len(state.noise)
    shape = state.noise_hyperprior + size * (size + NOISE_DF) / 2
    rate = state.noise_hyperprior + jnp.trace(jnp.linalg.inv(state.noise)) / 2
    if state.factor_variances is None:
        return state._replace(noise_scale=jax.random.gamma(key, shape) / rate)
    matrices = state.loadings, TO_STABLE.inv(state.transition)
    gammas = jax.random.gamma(key, np.array([shape, *(VAGUE + matrix.size / 2 for matrix in matrices)]))
    rates = VAGUE + jnp.stack([(matrix**2).sum() / 2 for matrix in matrices])
    return state._replace(noise_scale=gammas[0] / rate, factor_variances=rates / gammas[1:])


def _update_factors(
    key: jax.Array, state: GibbsState, surprises: jax.Array, parallel: bool
) -> tuple[GibbsState, jax.Array, jax.Array]:
    """Step 11, then (16): the path X, and B, H and R given it. Returns the trend HX and whether B moved."""
    keys = jax.random.split(key, 5)
    seen = ~jnp.isnan(surprises[:, :1])
    known = jnp.nan_to_num(surprises)
    if not state.transition.size:
        return _update_noise(keys[0], state, known, seen.sum()), jnp.zeros_like(known), jnp.ones(())
    system, unmix = unit_noise_system(state)
    path = seen * kalman_sample(keys[1], system, apply(unmix, surprises), parallel=parallel)
    loading_sd, transition_sd = state.factor_scales
    # The proposal is B's conditional under a normal prior, so only the priors' ratio remains.
    earlier = transition_sd * seen[1:] * path[:-1]
    proposal = transition_sd * _regression(keys[2], earlier, path[1:], jnp.eye(len(state.transition)))
    both = jnp.stack([proposal, state.transition])
    weights = transition_prior(state).log_prob(both) + 0.5 * (both**2).sum((1, 2)) / transition_sd**2
    moved = jnp.log(jax.random.uniform(keys[3])) < weights[0] - weights[1]
    loadings = loading_sd * _regression(keys[4], loading_sd * path, known, state.noise)
    state = state._replace(transition=jnp.where(moved, proposal, state.transition), loadings=loadings)
    trend = path @ loadings.T
    return _update_noise(keys[0], state, known - trend, seen.sum()), trend, moved.astype(float)


def _update_rank(key: jax.Array, state: GibbsState, gram: Gram, tries: int, log_prior: Array | None) -> GibbsState:
    """Add or remove a uniformly drawn direction, with α integrated out."""
    size = len(state.basis)
    by_rank = jnp.zeros(size + 1) if log_prior is None else jnp.asarray(log_prior)

    def evidence_of(rank: Array, projection: jax.Array) -> jax.Array:
        return by_rank[rank] + log_evidence(gram.along(jnp.kron(projection, jnp.eye(size))))

    def attempt(current: tuple[jax.Array, ...], randomness: tuple[jax.Array, jax.Array]) -> tuple[Any, None]:
        rank, projection, evidence = current
        normal, uniform = randomness
        change = jnp.where(uniform[0] < 0.5, 1, -1)
        direction = orthonormalise(jnp.where(change > 0, normal - projection @ normal, projection @ normal)[:, None])
        other = projection + change * direction @ direction.T
        proposal = (rank + change, other, evidence_of(rank + change, other))
        accept = (proposal[0] >= 0) & (proposal[0] <= size) & (jnp.log(uniform[1]) < proposal[2] - evidence)
        return choose(accept, proposal, current), None

    keys = jax.random.split(key, 3)
    projection = jnp.asarray(state.basis @ state.basis.T)
    randomness = jax.random.normal(keys[0], (tries, size)), jax.random.uniform(keys[1], (tries, 2))
    first = (jnp.asarray(state.rank), projection, evidence_of(state.rank, projection))
    (rank, projection, _), _ = jax.lax.scan(attempt, first, randomness)
    columns = projection @ jax.random.normal(keys[2], (size, size)) * (jnp.arange(size) < rank)
    return state._replace(rank=rank, basis=orthonormalise(columns))


def _update_adjustment(key: jax.Array, state: GibbsState, gram: Gram) -> GibbsState:
    """Step 8: α given the space of β."""
    size = len(state.basis)
    alpha = gram.along(jnp.kron(state.basis, jnp.eye(size))).draw(key).reshape(size, size).T
    return state._replace(coefficients=jnp.hstack([alpha @ state.basis.T, state.coefficients[:, size:]]))


def _update_space(key: jax.Array, state: GibbsState, gram: Gram) -> GibbsState:
    """Step 9: 𝓑 given the space of α."""
    size = len(state.basis)
    directions = orthonormalise(jnp.asarray(state.coefficients[:, :size] @ state.basis))
    free = gram.along(jnp.kron(jnp.eye(size), directions)).draw(key).reshape(size, size)
    free *= jnp.arange(size) < state.rank
    coefficients = jnp.hstack([directions @ free.T, state.coefficients[:, size:]])
    return state._replace(basis=orthonormalise(free), coefficients=coefficients)


def _update_short_run(key: jax.Array, state: GibbsState, gram: Gram) -> GibbsState:
    """Step 10: the drift and Γ given Π."""
    size = len(state.basis)
    long_run = state.coefficients[:, :size]
    others = gram.given(slice(size**2), long_run.T.ravel(), slice(size**2, None)).draw(key)
    return state._replace(coefficients=jnp.hstack([long_run, others.reshape(-1, size).T]))
