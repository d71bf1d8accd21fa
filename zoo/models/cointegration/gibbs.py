"""Algorithm 1, the partially collapsed Gibbs sampler, at O(T) a sweep.

It works in standard units, where the space is uniform and α and the other coefficients are standard normal. A space
of rank r is an n × n `basis` whose last n − r columns are zero, so one compiled kernel serves every rank.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Float, Int

from inference import LinearGaussian, kalman_log_likelihood, kalman_sample
from inference._small import apply, lower_inverse, square
from inference.arrays import Array
from inference.kalman.likelihood import cross_products
from inference.kalman.system import dynamics, whiten
from priors import StationaryMatrix
from priors.stiefel import orthonormalise
from zoo.models.cointegration.distribution import factor_system

# The priors for which the steps are derived. Each fit checks them against the program, through `log_density`.
LOADING_SD = 0.3
TRANSITION_SCALE = 0.7
NOISE_SHAPE = 2.0
NOISE_RATE = 2.0
NOISE_DF = 2
"""R has n + NOISE_DF degrees of freedom."""
_STRIDE = 1.0
"""Of a Metropolis step, in units of 1/√T."""


class Data(NamedTuple):
    changes: Float[Array, "date series"]
    """Rows of NaN may pad the end, so that windows of similar length share compiled code."""
    regressors: Float[Array, "date regressor"]
    """The lagged levels, then the deterministic terms and lagged changes."""


class GibbsState(NamedTuple):
    rank: Int[Array, ""]
    basis: Float[Array, "series series"]
    coefficients: Float[Array, "series regressor"]
    """Π, then the rest."""
    loadings: Float[Array, "series factor"]
    transition: Float[Array, "factor factor"]
    noise: Float[Array, "series series"]
    noise_scale: Float[Array, ""]


class GibbsInfo(NamedTuple):
    acceptance_rate: jax.Array
    """Of the Metropolis step for B, whose stationary prior is not conjugate."""


def log_density(state: GibbsState, data: Data) -> jax.Array:
    """What a sweep leaves invariant at a fixed rank, up to a constant. The data have no padding.

    In the product of (8) and (9) the determinants cancel, which leaves a standard normal in the entries of Π.
    """
    size = len(state.noise)
    unmix = lower_inverse(jnp.linalg.cholesky(state.noise))
    log_precision = jnp.log(jnp.diagonal(unmix)).sum()
    freedom = size + NOISE_DF
    total = -0.5 * ((state.coefficients**2).sum() + (state.loadings**2).sum() / LOADING_SD**2)
    total += (NOISE_SHAPE - 1 + size * freedom / 2) * jnp.log(state.noise_scale) - NOISE_RATE * state.noise_scale
    total += (freedom + size + 1 + len(data.changes)) * log_precision - 0.5 * state.noise_scale * (unmix**2).sum()
    errors = apply(unmix, data.changes - data.regressors @ state.coefficients.T)
    if not state.transition.size:
        return total - 0.5 * (errors**2).sum()
    stable = StationaryMatrix(len(state.transition), TRANSITION_SCALE, validate_args=False)
    return total + stable.log_prob(state.transition) + kalman_log_likelihood(_unit_noise(state)[0], errors)


def _gaussian(key: jax.Array, precision: jax.Array, score: jax.Array) -> jax.Array:
    """A draw with a standard normal prior and the likelihood exp(scoreᵀx − xᵀ precision x / 2)."""
    chol = jnp.linalg.cholesky(precision + jnp.eye(len(score)))
    whitened = solve_triangular(chol, score, lower=True) + jax.random.normal(key, score.shape)
    return solve_triangular(chol, whitened, lower=True, trans=1)


def _regression(key: jax.Array, inputs: Array, outputs: jax.Array, noise: Array) -> jax.Array:
    gram = _independent_gram(inputs, outputs, jnp.linalg.inv(noise))
    return _gaussian(key, *gram).reshape(inputs.shape[1], -1).T


def _independent_gram(inputs: Array, outputs: jax.Array, precision: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The precision and score of the coefficients, ordered by regressor and then by equation."""
    return jnp.kron(inputs.T @ inputs, precision), jnp.ravel(inputs.T @ outputs @ precision)


def _unit_noise(state: GibbsState) -> tuple[LinearGaussian, jax.Array]:
    """The factors' system for observations multiplied by the matrix returned, whose noise is then the identity."""
    unmix = lower_inverse(jnp.linalg.cholesky(state.noise))
    return factor_system(unmix @ state.loadings, state.transition, None)._replace(
        noise_variance=jnp.ones(len(unmix))
    ), unmix


def _columns(regressors: Array, mixing: jax.Array) -> jax.Array:
    """The design of each regressor's coefficient in each equation, for observations multiplied by `mixing`."""
    return (mixing[:, None, :] * regressors[:, None, :, None]).reshape(len(regressors), len(mixing), -1)


def _collapsed_gram(state: GibbsState, data: Data) -> tuple[jax.Array, jax.Array]:
    """MᵀṼ⁻¹M and MᵀṼ⁻¹ỹ of Proposition 1, from one Kalman pass over all regressors instead of an inverse of Ṽ."""
    system, unmix = _unit_noise(state)
    # Only the k directions that the factors load on need the filter. The others are plain regressions.
    directions = jnp.linalg.qr(system.loadings)[0].T
    onto, k = directions @ unmix, len(directions)
    columns = _columns(data.regressors, onto)
    system = system._replace(loadings=directions @ system.loadings, noise_variance=jnp.ones(k), regressors=columns)
    gram = cross_products(dynamics(system), whiten(system, apply(onto, data.changes)))[1]
    precision, score = _independent_gram(data.regressors, jnp.nan_to_num(data.changes), unmix.T @ unmix - onto.T @ onto)
    return precision + gram[1:, 1:], score + gram[1:, 0]


def _walk(key: jax.Array, state: GibbsState, data: Data, steps: int, most_rank: int, parallel: bool) -> GibbsState:
    """Metropolis steps for H and B with X and α integrated out, which the paper does not have.

    They cross two ridges on which Gibbs steps creep. The data tell R + HHᵀ far better than either term, so R gives way
    to H. And a persistent spread looks like a persistent factor, so α must be free. It has to be drawn afresh next.
    """
    size, k = state.loadings.shape
    count = (~jnp.isnan(data.changes[:, 0])).sum()
    levels, others = data.regressors[:, :size], data.regressors[:, size:]
    # The directions in which α moves the coefficients, if those with room in their priors keep the fit.
    fit = jnp.linalg.solve(others.T @ others + 10 * jnp.eye(others.shape[1]), others.T @ levels)
    free = orthonormalise(jnp.concatenate([jnp.eye(size), -fit]) @ state.basis[:, : max(most_rank, 1)])
    spreads = data.regressors @ free
    surprises = data.changes - (data.regressors - spreads @ free.T) @ state.coefficients.T

    def collapsed_density(state: GibbsState) -> jax.Array:
        system, unmix = _unit_noise(state)
        columns = _columns(spreads, unmix)
        system = system._replace(regressors=columns, coefficient_covariance=jnp.eye(columns.shape[-1]))
        return (
            kalman_log_likelihood(system, apply(unmix, surprises), parallel=parallel)
            + (count + 2 * size + NOISE_DF + 1) * jnp.log(jnp.diagonal(unmix)).sum()
            - 0.5 * (state.noise_scale * (unmix**2).sum() + (state.loadings**2).sum() / LOADING_SD**2)
            + StationaryMatrix(k, TRANSITION_SCALE, validate_args=False).log_prob(state.transition)
        )

    def step(current: tuple[GibbsState, jax.Array], randomness: Any) -> tuple[Any, None]:
        (state, density), (change, threshold) = current, randomness
        loadings = state.loadings + change[:size]
        noise = state.noise + square(state.loadings) - square(loadings)
        proposal = state._replace(loadings=loadings, noise=noise, transition=state.transition + change[size:])
        new = collapsed_density(proposal)
        return jax.tree.map(lambda a, b: jnp.where(threshold < new - density, a, b), (proposal, new), current), None

    normal_key, uniform_key = jax.random.split(key)
    uniform = jax.random.uniform(uniform_key, (2, steps))
    # Steps of mixed lengths stand in for tuning. The first has length zero, and only finds the density.
    lengths = _STRIDE * 3.0 ** (uniform[0] - 0.5) * (jnp.arange(steps) > 0) / jnp.sqrt(count)
    changes = lengths[:, None, None] * jax.random.normal(normal_key, (steps, size + k, k))
    return jax.lax.scan(step, (state, jnp.array(-jnp.inf)), (changes, jnp.log(uniform[1])))[0][0]


def _update_noise(key: jax.Array, state: GibbsState, errors: jax.Array, count: jax.Array) -> GibbsState:
    """Steps 6 and 7, by Bartlett's decomposition."""
    size, (gamma_key, normal_key) = len(state.noise), jax.random.split(key)
    df = size + NOISE_DF
    gammas = jax.random.gamma(gamma_key, jnp.append((df + count - jnp.arange(size)) / 2, NOISE_SHAPE + size * df / 2))
    bartlett = jnp.tril(jax.random.normal(normal_key, (size, size)), -1) + jnp.diag(jnp.sqrt(2 * gammas[:size]))
    root = solve_triangular(
        bartlett, jnp.linalg.cholesky(errors.T @ errors + state.noise_scale * jnp.eye(size)).T, lower=True
    )
    noise = root.T @ root
    return state._replace(noise=noise, noise_scale=gammas[-1] / (NOISE_RATE + jnp.trace(jnp.linalg.inv(noise)) / 2))


def _update_factors(
    key: jax.Array, state: GibbsState, surprises: jax.Array, parallel: bool
) -> tuple[GibbsState, jax.Array, jax.Array]:
    """Step 11, then (16): the path X, and B, H and R given it. Returns the trend HX and whether B moved."""
    keys, seen = jax.random.split(key, 5), ~jnp.isnan(surprises[:, :1])
    if not state.transition.size:
        return (
            _update_noise(keys[0], state, jnp.nan_to_num(surprises), seen.sum()),
            jnp.zeros_like(surprises),
            jnp.ones(()),
        )
    system, unmix = _unit_noise(state)
    path = seen * kalman_sample(keys[1], system, apply(unmix, surprises), parallel=parallel)
    surprises, k = jnp.nan_to_num(surprises), len(state.transition)
    # The proposal is B's conditional under a standard normal prior, so only the priors' ratio remains.
    proposal = _regression(keys[2], seen[1:] * path[:-1], path[1:], jnp.eye(k))
    both = jnp.stack([proposal, state.transition])
    weights = StationaryMatrix(k, TRANSITION_SCALE, validate_args=False).log_prob(both) + 0.5 * (both**2).sum((1, 2))
    moved = jnp.log(jax.random.uniform(keys[3])) < weights[0] - weights[1]
    loadings = LOADING_SD * _regression(keys[4], LOADING_SD * path, surprises, state.noise)
    state = state._replace(transition=jnp.where(moved, proposal, state.transition), loadings=loadings)
    trend = path @ loadings.T
    return _update_noise(keys[0], state, surprises - trend, seen.sum()), trend, moved.astype(float)


def _update_rank(key: jax.Array, state: GibbsState, precision: jax.Array, score: jax.Array, tries: int) -> GibbsState:
    """Add or remove a uniformly drawn direction, with α integrated out. Ranks are equally likely a priori."""
    size = len(state.basis)

    def log_evidence(projection: jax.Array) -> jax.Array:
        onto = jnp.kron(projection, jnp.eye(size))
        chol = jnp.linalg.cholesky(jnp.eye(size**2) + onto @ precision @ onto)
        return 0.5 * (solve_triangular(chol, onto @ score, lower=True) ** 2).sum() - jnp.log(jnp.diagonal(chol)).sum()

    def attempt(current: tuple[jax.Array, ...], randomness: tuple[jax.Array, jax.Array]) -> tuple[Any, None]:
        (rank, projection, evidence), (normal, uniform) = current, randomness
        change = jnp.where(uniform[0] < 0.5, 1, -1)
        direction = orthonormalise(jnp.where(change > 0, normal - projection @ normal, projection @ normal)[:, None])
        other = projection + change * direction @ direction.T
        proposal = (rank + change, other, log_evidence(other))
        accept = (proposal[0] >= 0) & (proposal[0] <= size) & (jnp.log(uniform[1]) < proposal[2] - evidence)
        return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposal, current), None

    keys = jax.random.split(key, 3)
    projection = jnp.asarray(state.basis @ state.basis.T)
    randomness = jax.random.normal(keys[0], (tries, size)), jax.random.uniform(keys[1], (tries, 2))
    (rank, projection, _), _ = jax.lax.scan(
        attempt, (jnp.asarray(state.rank), projection, log_evidence(projection)), randomness
    )
    columns = projection @ jax.random.normal(keys[2], (size, size)) * (jnp.arange(size) < rank)
    return state._replace(rank=rank, basis=orthonormalise(columns))


def _update_space(
    key: jax.Array, state: GibbsState, precision: jax.Array, score: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Steps 8 and 9: α given the space of β, then 𝓑 given the space of α. Returns the basis and Π."""
    size, (first, second) = len(state.basis), jax.random.split(key)
    used = jnp.arange(size) < state.rank
    onto = jnp.kron(state.basis, jnp.eye(size))
    directions = orthonormalise(
        _gaussian(first, onto.T @ precision @ onto, onto.T @ score).reshape(size, size).T * used
    )
    onto = jnp.kron(jnp.eye(size), directions)
    free = _gaussian(second, onto.T @ precision @ onto, onto.T @ score).reshape(size, size) * used
    return orthonormalise(free), directions @ free.T


def build_kernel(
    collapsed: bool = True,
    walk_steps: int = 0,
    rank_tries: int = 0,
    most_rank: int | None = None,
    parallel: bool = False,
) -> Callable[[jax.Array, GibbsState, Data], tuple[GibbsState, GibbsInfo]]:
    """One sweep.

    Args:
        collapsed: integrate X and ξ out of the steps for α and β. False gives plain Gibbs.
        walk_steps: Metropolis steps for H, B and R, which mix the slowest. Zero gives the paper's sweep.
        rank_tries: attempts to change the rank. Zero keeps it fixed.
        most_rank: a bound on the rank, which makes the Metropolis steps cheaper.
        parallel: run the filters of those steps and of the path parallel in time.
    """

    def kernel(key: jax.Array, state: GibbsState, data: Data) -> tuple[GibbsState, GibbsInfo]:
        keys, size = jax.random.split(key, 5), len(state.basis)
        surprises = jnp.asarray(data.changes - data.regressors @ state.coefficients.T)
        state, trend, moved = _update_factors(keys[0], state, surprises, parallel)
        if walk_steps and collapsed and state.transition.size:
            state = _walk(keys[4], state, data, walk_steps + 1, size if most_rank is None else most_rank, parallel)
        if collapsed and state.transition.size:
            precision, score = _collapsed_gram(state, data)
        else:
            precision, score = _independent_gram(
                data.regressors, jnp.nan_to_num(data.changes - trend), jnp.linalg.inv(state.noise)
            )

        pi, rest = slice(size**2), slice(size**2, None)
        if collapsed:
            chol = jnp.linalg.cholesky(precision[rest, rest] + jnp.eye(len(score) - size**2))
            slopes = cho_solve((chol, True), precision[rest, pi])
            for_pi = precision[pi, pi] - slopes.T @ precision[rest, pi], score[pi] - slopes.T @ score[rest]
        else:
            for_pi = precision[pi, pi], score[pi] - precision[pi, rest] @ state.coefficients[:, size:].T.ravel()
        if rank_tries:
            state = _update_rank(keys[1], state, *for_pi, rank_tries)
        basis, long_run = _update_space(keys[2], state, *for_pi)
        others = _gaussian(
            keys[3], precision[rest, rest], score[rest] - precision[rest, pi] @ long_run.T.ravel()
        )  # Step 10
        coefficients = jnp.concatenate([long_run, others.reshape(-1, size).T], axis=1)
        return state._replace(basis=basis, coefficients=coefficients), GibbsInfo(moved)

    return kernel


def as_top_level_api(data: Data, **options: Any) -> SamplingAlgorithm:
    """The sampler in BlackJAX's form. Its position is a whole `GibbsState`."""
    kernel = build_kernel(**options)
    return SamplingAlgorithm(lambda position, rng_key=None: position, lambda key, state: kernel(key, state, data))
