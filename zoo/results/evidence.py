"""A fit's marginal likelihood, by bridge sampling."""

from typing import Any

import numpy as np

from inference.importance import bridge_sampling
from zoo.fitting.plan import target_of, tuning_of
from zoo.fitting.target import Target
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values


def log_evidence_of(model: Model[Any], sample: Sample, values: Values, seed: int) -> tuple[float, float]:
    """Its log and Monte Carlo error. An edited program does without the original's shortcut."""
    target, inputs = target_of(tuning_of(model), sample, shortcut=model._is_shipped)
    positions = map_draws(Target.position, target, values, inputs)

    def density(points: np.ndarray) -> np.ndarray:
        return map_draws(Target.__call__, target, points, inputs)

    return bridge_sampling(density, positions, density(positions), seed)
