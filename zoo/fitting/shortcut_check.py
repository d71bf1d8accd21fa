"""Whether a shortcut or a kernel has the program's own density at a few points.

That guards a model's own tuning. It cannot clear a user's edit, which `edit_check` must do too.
"""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from inference.compiled import compiled
from zoo.fitting.target import Inputs, Target
from zoo.fitting.tuning import Kernel
from zoo.spec.tracing import Values

_SPREADS = (0.01, 0.05, 0.2, 0.5, 1.0)
"""Of the points around the start, in unconstrained coordinates."""
_TOLERANCE = 1e-8


@compiled(static=2, optimised=False)
def _both_densities(
    target: Target, kernel: Kernel | None, start: Values, offset: jax.Array, plain: Inputs, inputs: Inputs
) -> tuple[jax.Array, jax.Array]:
    program = dataclasses.replace(target, coordinates=None, shortcut=None)
    trace = program.trace(program.position(start, plain) + offset, plain)[0]
    if kernel is not None:
        return trace.log_joint(), kernel.log_joint(trace, plain.data)
    return trace.log_joint(), target.log_joint(target.model._trace(trace.values, inputs.data), inputs)


def _within_reach(densities: Callable[[np.ndarray], np.ndarray], offset: np.ndarray, at_start: float) -> np.ndarray:
    """Both densities, nearer the start if need be: a parameter on a tiny scale, such as a monthly rate, overflows."""
    lowest = at_start - 100 * (100 + abs(at_start))
    for shrinkage in 0.1 ** np.arange(6):
        pair = densities(shrinkage * offset)
        if pair[0] > lowest or not np.isfinite(at_start):
            break
    return pair


def agrees(target: Target, kernel: Kernel | None, start: Values, plain: Inputs, inputs: Inputs) -> bool:
    """Compare the kernel's density, or else the target's on `inputs`, with the program's on `plain`."""

    def densities(offset: np.ndarray) -> np.ndarray:
        return np.array(_both_densities(target, kernel, start, offset, plain, inputs))

    normals = np.random.default_rng(0).standard_normal((len(_SPREADS), target.size))
    at_start = densities(np.zeros(target.size))[0]
    pairs = [
        _within_reach(densities, spread * normal, at_start) for spread, normal in zip(_SPREADS, normals, strict=True)
    ]
    program, quick = np.array(pairs).T
    finite = np.isfinite(program)
    if finite.sum() < 2 or (np.isfinite(quick) != finite).any():
        return False
    gaps = (quick - program)[finite]
    sizes = 100 + np.abs(program[finite])
    if kernel is not None:
        gaps -= gaps[0]
        sizes += sizes[0]
    return bool((np.abs(gaps) <= _TOLERANCE * sizes).all())
