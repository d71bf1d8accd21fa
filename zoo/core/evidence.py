"""A fit's marginal likelihood."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from inference.importance import bridge_sampling
from zoo.core.model import Model, Values
from zoo.core.target import Posterior, map_draws, unconstrain


def _density(model: Model[Any], position: jax.Array, arrays: Any) -> jax.Array:
    return Posterior(model)(position, arrays)


def log_evidence(
    model: Model[Any],
    values: Values,
    arrays: Any,
    seed: int,
    estimator: Callable[[np.ndarray], np.ndarray] | None = None,
    accepted: np.ndarray | None = None,
) -> tuple[float, float]:
    """Its log and Monte Carlo error. A pseudo-marginal chain gives its `estimator` and the `accepted` estimates."""
    positions = map_draws(unconstrain, model, values, arrays)
    density = estimator or (lambda points: map_draws(_density, model, points, arrays))
    return bridge_sampling(density, positions, density(positions) if accepted is None else accepted, seed)
