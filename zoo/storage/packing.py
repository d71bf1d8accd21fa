"""Arrays as bytes, without pickle."""

import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def pack(arrays: Iterable[Any]) -> bytes:
    return pack_named({f"arr_{number}": array for number, array in enumerate(arrays)})


def pack_named(arrays: Mapping[str, Any]) -> bytes:
    """NumPy's archive, which carries checksums."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpack(content: bytes) -> list[np.ndarray]:
    return list(unpack_named(content).values())


def unpack_named(content: bytes) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(content)) as archive:
        return dict(archive)
