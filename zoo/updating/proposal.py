"""A posterior's draws, moved towards the posterior of another sample, with the weights that make up the rest."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from inference.density import compiled_density
from inference.reweighting import matching_shift, search_scale
from zoo.fitting.plan import sure_target
from zoo.fitting.target import Inputs, Target
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import Layout, site_shapes
from zoo.spec.tracing import Values
from zoo.updating.pool import Pool

ByDraw = Float[np.ndarray, "chain draw"]
Positions = Float[np.ndarray, "chain draw size"]
Posterior = tuple[Target, Inputs]

_PROBES = 16
_EDGE_PROBES = 250


class CannotReweightError(Exception):
    """Its text says why, as the first half of a sentence."""


class Earlier(NamedTuple):
    """What an update starts from."""

    model: Model[Any]
    sample: Sample
    pool: Pool


class Proposal(NamedTuple):
    values: Values
    log_weights: ByDraw
    """Over the pool's."""
    log_density: ByDraw
    """In the sampler's coordinates, or NaN."""
    extends_paths: bool
    """Whether each draw has gained random values. The noise of their weights multiplies unless they are resampled."""


def shifted(earlier: Earlier, sample: Sample, random: np.random.Generator) -> Proposal:
    """Every draw moves by one step in the sampler's coordinates. A latent path gains standard normal ones."""
    model = earlier.model
    sites = site_shapes(model, model.arrays(sample))
    # Many positions give one orthonormal matrix, so its draws have no density among positions, and stay where they are.
    held = [name for name, site in sites.items() if site.is_orthonormal]
    old = _posterior(model, earlier.sample, plain=bool(held))
    new = _posterior(model, sample, plain=bool(held))
    kept = _kept_coordinates(old[0].layout, new[0].layout, is_prefix(earlier.sample, sample))
    latent = {name: earlier.pool.values[name] for name, _ in old[0].layout}
    before = map_draws(Target.position, old[0], latent, old[1])
    positions = np.empty((*before.shape[:2], new[0].size))
    positions[..., kept] = before
    noise = positions[..., ~kept] = random.standard_normal((*before.shape[:2], (~kept).sum()))

    old_log_density = _old_log_density(old, before, None if held else earlier.pool.statistics.get("lp"))
    moves = np.concatenate([np.full(math.prod(shape), name not in held) for name, shape in new[0].layout])
    shift = shift_between(old, new, positions, kept, moves)
    may_have_edges = not model._is_tuned or any(site.role == "factor" for site in sites.values())
    if not (may_have_edges and _leaves_an_edge(new, positions, shift)):
        positions += shift
    log_density = _log_density(new, positions)
    log_weights = log_density - old_log_density + (noise**2).sum(axis=-1) / 2
    values = map_draws(Target.values, new[0], positions, new[1])
    return Proposal(values, log_weights, log_density + (np.nan if held else 0), extends_paths=not kept.all())


def is_prefix(first: Sample, second: Sample) -> bool:
    return first.dates.equals(second.dates[: len(first.dates)])


def shift_between(
    old: Posterior, new: Posterior, positions: Positions, kept: np.ndarray, moves: np.ndarray
) -> Float[np.ndarray, " size"]:
    """`kept` marks the old posterior's coordinates among the new one's, and `moves` those that may change."""
    if not moves.any():
        return np.zeros(len(moves))
    probes = _evenly(positions, _PROBES)
    old_density = compiled_density(*old)
    old_gradient = -probes.mean(axis=0)
    old_gradient[kept] = np.mean([old_density(probe[kept])[1] for probe in probes], axis=0)
    scale = search_scale(positions.reshape(-1, len(moves)), moves)
    return matching_shift(compiled_density(*new), probes, old_gradient, scale)


def _posterior(model: Model[Any], sample: Sample, plain: bool) -> Posterior:
    target, inputs = sure_target(model, sample)
    return dataclasses.replace(target, coordinates=None) if plain else target, inputs


def _evenly(positions: Positions, count: int) -> Float[np.ndarray, "probe size"]:
    flat = positions.reshape(-1, positions.shape[-1])
    return flat[np.linspace(0, len(flat) - 1, count).astype(int)]


def _log_density(posterior: Posterior, positions: Positions) -> ByDraw:
    return map_draws(Target.__call__, posterior[0], positions, posterior[1])


def _kept_coordinates(old: Layout, new: Layout, may_grow: bool) -> np.ndarray:
    """A site may grow at its end, where new dates follow the old."""
    if [name for name, _ in old] != [name for name, _ in new]:
        raise CannotReweightError("The new prices give the program other parameters")
    parts = []
    for (name, before), (_, after) in zip(old, new, strict=True):
        grows = may_grow and len(before) == len(after) and np.less_equal(before, after).all()
        if before != after and not grows:
            raise CannotReweightError(f"The new prices change the size of {name}")
        part = np.zeros(after, bool)
        part[tuple(map(slice, before))] = True
        parts.append(part.ravel())
    return np.concatenate(parts)


def _old_log_density(old: Posterior, positions: Positions, noted: ByDraw | None) -> ByDraw:
    """What the sampler noted saves half the work, and shows whether the draws are of this density at all."""
    if noted is None or not np.isfinite(noted).all():
        return _log_density(old, positions)
    density = compiled_density(*old)
    recomputed = [density(probe)[0] for probe in _evenly(positions, _PROBES)]
    if not np.ptp(recomputed - _evenly(noted[..., None], _PROBES)[:, 0]) < 1e-3:
        raise CannotReweightError("The earlier draws were made in another form of the model")
    return noted


def _leaves_an_edge(new: Posterior, positions: Positions, shift: np.ndarray) -> bool:
    """A shift away from where the density drops to zero would leave a strip without draws, which no weight mends."""
    behind = _evenly(positions, _EDGE_PROBES)[None] - 2 * shift
    return not np.isfinite(_log_density(new, behind)).all()
