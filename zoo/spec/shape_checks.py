"""Mistakes in shapes and indices that JAX lets pass, and that would give a user's program a wrong density."""

import traceback
from typing import Any

import jax

from inference.arrays import PyTree
from zoo.errors import InputError
from zoo.spec.model import Model
from zoo.spec.structure import Shape, site_shapes

COLUMNS = "The data have a row for each date and a column for each series, even for one: y[:, 0] is the first series."
_CHECK_INDICES = "jax_check_static_indices"


def check_shapes(model: Model[Any], data: PyTree) -> None:
    """Refuse an index out of range, and a distribution that broadcasts beyond its observations."""
    for name, site in site_shapes(model, data).items():
        if site.role == "observed" and not _suits(site):
            raise InputError(
                f"In {model!r}, the site {name!r} observes values of shape {site.shape} with a distribution of shape "
                f"{site.distribution}, so they would not be scored once each. {COLUMNS}"
            )
    before = jax.config.values[_CHECK_INDICES]
    jax.config.update(_CHECK_INDICES, True)  # By default JAX takes the nearest entry.
    try:
        jax.eval_shape(lambda data: model._trace({}, data).values, data)
    except IndexError as error:
        raise InputError(f"{model!r} reads beyond an array{place_of(error)}: {error}. {COLUMNS}") from error
    finally:
        jax.config.update(_CHECK_INDICES, before)


def _suits(site: Shape) -> bool:
    """Whether an observed site's distribution broadcasts to its value. A process must have the very shape."""
    if site.process:
        return site.distribution == site.shape
    pairs = zip(reversed(site.distribution), reversed(site.shape), strict=False)
    return len(site.distribution) <= len(site.shape) and all(size in (1, full) for size, full in pairs)


def place_of(error: Exception) -> str:
    """The user's line that raised it, to follow the subject of a message."""
    lines = [frame.line for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame.filename]
    return f" at `{lines[-1]}`" if lines and lines[-1] else ""
