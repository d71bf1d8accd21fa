"""A few lengths that samples are padded to, so that windows of similar length share compiled code."""

from typing import Any

import numpy as np


def padded_length(count: int) -> int:
    """A multiple of 32, and from 256 on one of four lengths in each doubling."""
    step = max(32, 2 ** (count.bit_length() - 3))
    return count + -count % step


def padded(rows: Any, fill: Any = None) -> np.ndarray:
    """Along the first axis, with `fill` or else with the last row."""
    widths = [(0, padded_length(len(rows)) - len(rows))] + [(0, 0)] * (np.ndim(rows) - 1)
    return np.pad(rows, widths, "edge") if fill is None else np.pad(rows, widths, constant_values=fill)
