"""Whether two fits' likelihoods score the same numbers."""

from typing import Any

import numpy as np

from zoo.core.result import Fit
from zoo.errors import counted


def what_differs(first: Fit, second: Fit) -> str | None:
    a, b = first.sample.observed, second.sample.observed
    if a.name != b.name or a.dims != b.dims:
        return f"one scores {a.name} by {a.dims[1]}, and the other {b.name} by {b.dims[1]}"
    if not np.array_equal(a["date"], b["date"]):
        return f"the dates differ: {first.sample!r}, against {second.sample!r}"
    if len(columns := list(dict.fromkeys(", ".join(map(str, part[a.dims[1]].values)) for part in (a, b)))) > 1:
        return f"the columns differ: {columns[0]}, against {columns[1]}"
    if (unequal := ~np.isclose(a.values, b.values, rtol=1e-10, atol=1e-12, equal_nan=True)).any():
        day = first.sample.dates[unequal.any(axis=1)][0]
        return (
            f"{counted(unequal.sum(), 'value')} differ, from {day:%Y-%m-%d} on, as with other files, rolls or factors"
        )
    return None


def obstacle(fits: dict[str, Fit]) -> str | None:
    """Why these fits cannot be ranked by likelihood, if they cannot."""
    (name, first), *others = fits.items()
    for other, fit in others:
        if cause := what_differs(first, fit):
            return f"{name} and {other} cannot be ranked by likelihood, because {cause}."
    return None


def rankable(fits: dict[str, Any]) -> bool:
    """Whether a report can rank these without being told how."""
    usable = all(isinstance(fit, Fit) and fit._restorable and len(fit.sample.dates) >= 50 for fit in fits.values())
    return usable and not obstacle(fits)
