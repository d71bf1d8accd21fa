"""Whether an edit has left alone all that a shortcut or a kernel assumes.

No set of points can show that, since an edit may act anywhere else. So each site's log density is traced, and must be
the original's, operation for operation.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from inference.arrays import PyTree
from inference.digests import UntraceableError, traced_digests
from zoo.spec.model import Model
from zoo.spec.structure import abstract_values, site_shapes
from zoo.spec.tracing import Trace, Values

Terms = dict[str, tuple[bool, str]]
"""By site: whether it is latent, and the digest of its log density."""


def keeps_assumptions(
    model: Model[Any], data: PyTree, other_data: PyTree, is_assumed: Callable[[str, bool], bool]
) -> bool:
    """Compare a model's program with the one that it is like.

    Args:
        model: with the user's edits and priors.
        data: the program's argument.
        other_data: what the shortcut or kernel gives the program instead, such as padded dates.
        is_assumed: from a site's name, and whether it is latent, to whether its density is built in. Any other site's
            density is taken from the program, so it may change, unless it then tells the two arguments apart.
    """
    try:
        edited, original = _terms(model, data)
    except UntraceableError:
        return False
    try:
        other_edited, other_original = _terms(model, other_data)
    except (IndexError, TypeError, ValueError):  # It runs on the real dates, and brings arrays that suit no others.
        return False
    for name, (is_latent, _) in (edited | original).items():
        is_original = edited.get(name) == original.get(name) and other_edited.get(name) == other_original.get(name)
        if not is_original and (is_assumed(name, is_latent) or edited.get(name) != other_edited.get(name)):
            return False
    return other_edited.keys() == edited.keys()


def _terms(model: Model[Any], data: PyTree) -> tuple[Terms, Terms]:
    """Of the model, and of its original at the model's own values."""
    traces: list[Trace] = []
    stated = {name: value for site in site_shapes(model, data).values() for name, value in site.stated.items()}

    def densities(values: Values) -> list[Values]:
        # As constants, which are equal only where the numbers are.
        arrays = jax.tree.map(jnp.asarray, data)
        traces.append(model._trace(values, arrays))
        traces.append(model._original()._trace(stated | traces[0].values, arrays))
        return [{name: trace.log_density(name) for name in trace.scored} for trace in traces]

    digests = traced_digests(densities, abstract_values(model, data))
    edited, original = (
        {name: (name in trace.latent, digest) for name, digest in found.items()}
        for trace, found in zip(traces, digests, strict=True)
    )
    return edited, original
