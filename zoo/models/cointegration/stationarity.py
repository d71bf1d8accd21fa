"""The part of the prior in which the spreads revert, which is all that `stationary=True` keeps."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float

from zoo.errors import InputError
from zoo.models.cointegration.gibbs_state import GibbsState
from zoo.models.cointegration.persistence import spectral_radius, spread_dynamics
from zoo.models.cointegration.standard_form import from_standard
from zoo.models.cointegration.units import Units
from zoo.spec.by_draw import map_draws

_DRAWS = 20_000
_FEWEST_EFFECTIVE = 400


def spreads_revert(lags: int, state: GibbsState, units: Units) -> jax.Array:
    """Whether `spread_radius` is below one, at the state's own rank. Without spreads there is none to explode."""
    size = len(units.shock)
    values = from_standard(state, units, 0, lags)
    values["alpha"] = units.shock @ state.coefficients[:, :size] @ state.basis
    values["beta"] = jnp.asarray(units.space @ state.basis)
    dynamics = spread_dynamics(values)[0]
    place = np.arange(len(dynamics))
    radius = spectral_radius(dynamics * ((place < state.rank) | (place >= size)))
    return jnp.logical_or(state.rank == 0, radius < 1)


def reverting_shares(units: Units, lags: int, seed: int) -> Float[np.ndarray, " rank"]:
    """The prior probability that the spreads revert, for each rank from 0."""
    random = np.random.default_rng(seed)
    return np.array([1.0, *(_reverting_share(units, lags, rank + 1, random) for rank in range(len(units.shock)))])


def _reverting_share(units: Units, lags: int, rank: int, random: np.random.Generator) -> float:
    """By importance sampling, since it is tiny at a high rank: half the draws have A of (5) near zero."""
    size = len(units.shock)
    per_unit = np.sqrt(size) / np.linalg.norm(units.space.T @ units.shock)
    near_zero = scipy.stats.norm(-per_unit * np.eye(rank), per_unit * 0.7 / np.sqrt(rank))
    frame = scipy.stats.ortho_group.rvs(size, _DRAWS, random)
    turned = random.standard_normal((_DRAWS, size, size))
    block = turned[:, :rank, :rank]
    block[::2] = near_zero.rvs(block[::2].shape, random)
    log_ratio = (near_zero.logpdf(block) - scipy.stats.norm.logpdf(block)).sum(axis=(1, 2))

    basis = frame * (np.arange(size) < rank)
    short_run = random.standard_normal((_DRAWS, size, len(units.drift) + lags * size))
    coefficients = np.concatenate([frame @ turned @ basis.mT, short_run], axis=2)
    no_factors = np.zeros((_DRAWS, 0, 0))
    unused = np.ones(_DRAWS)
    states = GibbsState(np.full(_DRAWS, rank), basis, coefficients, no_factors, no_factors, frame, unused)
    reverts = map_draws(spreads_revert, lags, jax.tree.map(lambda leaf: leaf[None], states), units)[0]
    weights = reverts * 2 * np.exp(-np.logaddexp(0, log_ratio))
    if weights.sum() ** 2 <= _FEWEST_EFFECTIVE * (weights**2).sum():
        raise InputError(
            f"With stationary=true the ranks cannot be weighed, since nearly all of the prior at rank {rank} is "
            "explosive. Raise shrinkage, use fewer lags, or leave stationary unset."
        )
    return float(weights.mean())
