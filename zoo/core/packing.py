"""Arrays as bytes and as fingerprints, without pickle."""

import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpyro.distributions import Distribution

from zoo.core.model import Model
from zoo.core.sample import Sample


def pack(arrays: Iterable[Any]) -> bytes:
    """NumPy's archive, which carries checksums."""
    np.savez(buffer := io.BytesIO(), *arrays, allow_pickle=False)
    return buffer.getvalue()


def pack_named(arrays: Mapping[str, Any]) -> bytes:
    np.savez(buffer := io.BytesIO(), allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpack(content: bytes) -> list[np.ndarray]:
    with np.load(io.BytesIO(content)) as archive:
        return [archive[name] for name in archive.files]


def fingerprint(*parts: Any) -> str:
    """Of models, samples, arrays and what JSON takes. It is the same in any process, and ignores file names."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_content).encode()).hexdigest()[:16]


def _content(part: Any) -> Any:
    if isinstance(part, Model):
        own = [part.priors[name] for name, prior in sorted(part._encoded_priors.items()) if "unstored" in prior]
        # Settings at their default are left out, so that a new one does not disown stored results.
        return [type(part).__name__, part._changed_settings(), part._encoded_priors, own]
    if isinstance(part, Distribution):
        return [type(part).__qualname__, vars(part)]
    if isinstance(part, Sample):
        variables = dict(part.constants.variables) | dict(part.observed.coords.variables)
        return [part.observed.values, {name: variable.values for name, variable in variables.items()}]
    array = np.asarray(part)
    if array.dtype.kind in "OUT":
        return [str(item) for item in array.ravel()]
    return [array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
