"""The mode of a log density and the curvature there, from gradients alone.

Differencing a compiled gradient is much quicker than compiling a Hessian, at the sizes used here.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

ValueAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

_STEP = 1e-4
_FLATTEST = 1e-2


class Mode(NamedTuple):
    position: np.ndarray
    log_density: float
    scale: np.ndarray
    """A square root S of the inverse curvature, so that position + S z is roughly a draw."""
    converged: bool


def find_mode(density: ValueAndGradient, start: np.ndarray, max_steps: int = 100) -> Mode:
    """Climb by damped Newton steps, taken in coordinates whitened by the previous step's curvature."""
    position = np.asarray(start, float)
    value, gradient = density(position)
    if not _finite(value, gradient):
        raise ArithmeticError("The log density or its gradient is not finite at the starting point.")
    scale = 0.1 * np.eye(position.size)
    for _ in range(max_steps):
        scale = _whiten(density, position, scale)
        newton = scale.T @ gradient
        if newton @ newton < 1e-8:
            return Mode(position, value, _whiten(density, position, scale), True)
        for length in 0.5 ** np.arange(40):
            trial = position + length * scale @ newton
            trial_value, trial_gradient = density(trial)
            if _finite(trial_value, trial_gradient) and trial_value > value + 0.1 * length * newton @ newton:
                position, value, gradient = trial, trial_value, trial_gradient
                break
        else:
            return Mode(position, value, scale, bool(newton @ newton < 1e-3))
    return Mode(position, value, scale, False)


def best_mode(density: ValueAndGradient, starts: Iterable[np.ndarray]) -> Mode:
    return max((find_mode(density, start) for start in starts), key=lambda mode: mode.log_density)


def _finite(value: float, gradient: np.ndarray) -> bool:
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def _whiten(density: ValueAndGradient, position: np.ndarray, scale: np.ndarray) -> np.ndarray:
    changes = [density(position - step)[1] - density(position + step)[1] for step in _STEP * scale.T]
    curvature = np.array(changes) @ scale / (2 * _STEP)
    if not np.isfinite(curvature).all():
        return scale / 10
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # Absolute values turn a saddle into an ascent; the floor lets a flat direction widen tenfold at most.
    return scale @ vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST))
