"""A fit's marginal likelihood, by bridge sampling."""

from typing import Any

import numpy as np

from inference.importance import bridge_sampling
from zoo.fitting.plan import sure_target, tuning_of
from zoo.fitting.target import Target
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values


def log_evidence_of(model: Model[Any], sample: Sample, values: Values, seed: int) -> tuple[float, float]:
    """Its log and Monte Carlo error."""
    target, inputs = sure_target(model, sample)
    positions = map_draws(Target.position, target, values, inputs)

    def density(points: np.ndarray) -> np.ndarray:
        return map_draws(Target.__call__, target, points, inputs)

    return bridge_sampling(density, positions, density(positions), seed)


def log_evidences(fits: list[Any], seed: int) -> list[tuple[float, float]]:
    """The log marginal likelihoods of fits to the same observations, up to a shared constant, and their errors."""
    if (own := type(tuning_of(fits[0].model)).log_evidences) is not None:
        return own(fits, seed)
    return [log_evidence_of(fit.model, fit.sample, fit._values(), seed) for fit in fits]
