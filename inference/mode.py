"""The mode of a log density and the curvature there, from gradients alone.

Differencing a compiled gradient is much quicker than compiling a Hessian, at the sizes used here. SciPy's BFGS takes
up to 60% fewer gradients, but from the regime models' starts it can lose a mode with half the mass (docs/speed.md).
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from inference.deadline import OutOfTimeError, deadline

ValueAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

_STEP = 1e-4
_FLATTEST = 1e-2
_MOST_WIDENINGS = 4
_WIDENING = 2.0
"""The factor from which a scale is measured once more."""
_NEAR = 10.0
"""In standard deviations from the mode."""
_QUICK_GAIN = 0.4
"""The most of that distance which a step may leave, for its curvature to be used again."""


class Mode(NamedTuple):
    """Where a climb ended, with the Laplace approximation there."""

    position: Float[np.ndarray, " dimension"]
    log_density: float
    scale: Float[np.ndarray, "dimension dimension"]
    """A square root S of the inverse curvature, so that position + S z is roughly a draw."""
    converged: bool

    def distance(self, position: Float[np.ndarray, " dimension"]) -> float:
        """The Mahalanobis distance of a position from the mode, in standard deviations."""
        return float(np.linalg.norm(np.linalg.solve(self.scale, position - self.position)))


def find_mode(
    density: ValueAndGradient, start: Float[np.ndarray, " dimension"], max_steps: int = 100, known: Sequence[Mode] = ()
) -> Mode:
    """Climb by damped Newton steps, taken in coordinates whitened by the previous step's curvature.

    Args:
        density: gives the log density and its gradient at a position.
        start: the first position.
        max_steps: the most Newton steps to take.
        known: modes found before. A climb that comes close to one of them ends there.

    Returns:
        The end of the climb, which says whether it converged. A `deadline` may end it early.

    Raises:
        ArithmeticError: if the density or its gradient is not finite at the start.
    """
    position = np.asarray(start, float)
    value, gradient = density(position)
    if not _finite(value, gradient):
        raise ArithmeticError("The log density or its gradient is not finite at the starting point.")
    scale = 0.1 * np.eye(position.size)
    last_distance: float | np.floating = 0.0

    def in_time(position: np.ndarray) -> tuple[float, np.ndarray]:
        if deadline().stops():
            raise OutOfTimeError
        return density(position)

    with suppress(OutOfTimeError):
        for _ in range(max_steps):
            for mode in known:
                if mode.converged and value <= mode.log_density and mode.distance(position) < 0.5:
                    return mode
            # Near the mode the last curvature still serves, and a step then takes one gradient.
            if not np.linalg.norm(scale.T @ gradient) < _QUICK_GAIN * last_distance:
                scale = _whiten(in_time, position, scale, gradient)
            newton = scale.T @ gradient
            last_distance = np.linalg.norm(newton) if newton @ newton < _NEAR**2 else 0.0
            if newton @ newton < 1e-8:
                return Mode(position, value, _whiten(in_time, position, scale), True)
            for length in 0.5 ** np.arange(40):
                trial = position + length * scale @ newton
                trial_value, trial_gradient = in_time(trial)
                if _finite(trial_value, trial_gradient) and trial_value > value + 0.1 * length * newton @ newton:
                    position = trial
                    value = trial_value
                    gradient = trial_gradient
                    break
            else:
                return Mode(position, value, scale, bool(newton @ newton < 1e-3))
    return Mode(position, value, scale, False)


def find_modes(density: ValueAndGradient, starts: Iterable[np.ndarray], known: Sequence[Mode] = ()) -> list[Mode]:
    """Climb from each of several starts.

    Args:
        density: gives the log density and its gradient at a position.
        starts: the first positions.
        known: modes found before.

    Returns:
        The `known` modes, then the one that each start leads to. A mode may come more than once.
    """
    found = list(known)
    for start in starts:
        found.append(find_mode(density, start, known=found))
        if deadline().missed:
            break
    return found


def best_mode(density: ValueAndGradient, starts: Iterable[np.ndarray]) -> Mode:
    """The highest of the modes that `find_modes` reaches."""
    return max(find_modes(density, starts), key=lambda mode: mode.log_density)


def scale_across(density: ValueAndGradient, position: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A mode's scale from the gradients one sd to either side. On a kink, its own curvature is far too high."""
    for _ in range(_MOST_WIDENINGS):
        if deadline().stops():
            break
        curvature = _curvature(density, position, scale, 1.0)
        if not np.isfinite(curvature).all():
            break
        change = _inverse_root(curvature)
        scale = scale @ change
        if np.linalg.norm(change, 2) < _WIDENING:
            break
    return scale


def _finite(value: float, gradient: np.ndarray) -> bool:
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def _curvature(
    density: ValueAndGradient, position: np.ndarray, scale: np.ndarray, step: float, gradient: np.ndarray | None = None
) -> np.ndarray:
    """In the scale's coordinates, or NaN beside a place of no density.

    Given the `gradient` at the position it differences one way, which takes half the time and is enough to climb.
    """

    def gradients(distance: float) -> np.ndarray:
        ends = [density(position + offset) for offset in distance * scale.T]
        return np.array([end[1] if _finite(*end) else np.full_like(position, np.nan) for end in ends])

    if gradient is None:
        return (gradients(-step) - gradients(step)) @ scale / (2 * step)
    return (gradient - gradients(step)) @ scale / step


def _whiten(
    density: ValueAndGradient, position: np.ndarray, scale: np.ndarray, gradient: np.ndarray | None = None
) -> np.ndarray:
    curvature = _curvature(density, position, scale, _STEP, gradient)
    if not np.isfinite(curvature).all():
        return scale / 10
    return scale @ _inverse_root(curvature)


def _inverse_root(curvature: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # Absolute values turn a saddle into an ascent; the floor lets a flat direction widen tenfold at most.
    return vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST))
