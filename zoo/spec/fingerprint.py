"""Fingerprints of what decides a result, by which stored results are found again.

A user's code counts by what it traces to on the sample at hand. If that cannot be told, no result is found again.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from inference.arrays import PyTree
from inference.digests import traced_digests
from inference.keys import key_data, wrap_key
from zoo.errors import InputError
from zoo.spec.model import Model, checked_model
from zoo.spec.own import takes_future
from zoo.spec.sample import Sample
from zoo.spec.simulation import draw_observed, sampled_trace
from zoo.spec.structure import abstract_values
from zoo.spec.tracing import Values


def fingerprint(*parts: Any) -> str:
    """A digest of samples, budgets, arrays and JSON values, the same in any process. It ignores file names."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_content).encode()).hexdigest()[:16]


def _content(part: Any) -> Any:
    if isinstance(part, Sample):
        variables = dict(part.constants.variables) | dict(part.observed.coords.variables)
        values = {name: variable.values for name, variable in variables.items()}
        return [part.observed.values, values, part.constants.attrs]
    if dataclasses.is_dataclass(part):
        return vars(part)
    array = np.asarray(part)
    if array.dtype.kind in "OUT":
        return [str(item) for item in array.ravel()]
    return [array.shape, hashlib.sha256(array.tobytes()).hexdigest()]


def model_fingerprint(model: Model[Any], samples: Iterable[Sample], *, drawn_ahead: int | None = None) -> str:
    """A digest of a model, as far as it decides a result.

    Args:
        model: as `checked_model` or a fit gave it.
        samples: those that the result rests on.
        drawn_ahead: if the result also rests on random draws from the program, the dates that they go beyond a sample.
    """
    known = [type(model).__name__, model._settings(), model._encoded_priors]
    if not model._has_own_code:
        return fingerprint(*known)
    by_shapes = {_shapes(data): data for data in map(model.arrays, samples)}
    for shapes, data in by_shapes.items():
        if shapes not in model._traced:
            model._traced[shapes] = _density_digest(model, data)
        known.append(model._traced[shapes])
        if drawn_ahead is not None:
            known.append(_draws_digest(model, data, drawn_ahead))
    return fingerprint(*known)


def require_unchanged(model: Model[Any], sample: Sample) -> None:
    """Refuse a user's program that no longer traces to what this model first did, in any process, on such a sample."""
    if not model._has_own_code:
        return
    data = model.arrays(sample)
    digest = _density_digest(model, data)
    if model._traced.setdefault(_shapes(data), digest) != digest:
        raise InputError(
            f"The program of {model!r} is no longer the one that this fit began with: its code, or a value that it "
            "reads, has changed or differs in a worker process. Restore that, or fit again. functools.partial gives "
            "each model values of its own."
        )


def _shapes(data: PyTree) -> str:
    return repr([np.shape(leaf) for leaf in jax.tree.leaves(data)])


def _density_digest(model: Model[Any], data: PyTree) -> str:
    afresh = checked_model(model)

    def sites(values: Values, data: PyTree) -> PyTree:
        trace = afresh._trace(values, data)
        densities = {name: trace.log_density(name) for name in trace.scored}
        return densities, trace.values, afresh._trace({}, data).values  # The placeholders follow the supports.

    return _digest(model, sites, data)


def _digest(model: Model[Any], function: Callable[..., PyTree], data: PyTree) -> str:
    """Of a function of the latent values and the data. Without a trace, it is one that no other model has."""
    try:
        values = abstract_values(model, data)
        return fingerprint(list(values), traced_digests(function, values, data))
    except Exception:  # It calls back into Python, or it is broken, which its fit will then say.
        return model._edition


def _draws_digest(model: Model[Any], data: PyTree, future: int) -> str:
    arguments = {"future": future} if future and takes_future(model) else {}

    def draws(values: Values, data: PyTree) -> PyTree:
        key = wrap_key(key_data(0))
        found = []
        for given in (values, {}):
            with suppress(NotImplementedError):  # An improper prior, or a site that cannot be drawn.
                trace = sampled_trace(model, key, given, data, **arguments)
                found.append(trace.values)
                found.append(draw_observed(model, key, trace, 0))
        return found

    return _digest(model, draws, data)
