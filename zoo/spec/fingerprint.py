"""Fingerprints of what decides a result, by which stored results are found again."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np
from numpyro.distributions import Distribution

from zoo.spec.model import Model
from zoo.spec.sample import Sample


def fingerprint(*parts: Any) -> str:
    """A digest of models, samples, budgets, arrays and JSON values, the same in any process. It ignores file names."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_content).encode()).hexdigest()[:16]


def _content(part: Any) -> Any:
    if isinstance(part, Model):
        own = [part.priors[name] for name, prior in sorted(part._encoded_priors.items()) if "unstored" in prior]
        known = [type(part).__name__, part._settings(), part._encoded_priors, own]
        return known if part._is_shipped else [*known, part._code]
    if isinstance(part, Distribution):
        return [type(part).__qualname__, vars(part)]
    if isinstance(part, Sample):
        variables = dict(part.constants.variables) | dict(part.observed.coords.variables)
        return [part.observed.values, {name: variable.values for name, variable in variables.items()}]
    if dataclasses.is_dataclass(part):
        return vars(part)
    array = np.asarray(part)
    if array.dtype.kind in "OUT":
        return [str(item) for item in array.ravel()]
    return [array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
