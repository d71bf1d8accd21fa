"""A few lengths that samples are padded to, so that windows of similar length share compiled code."""

import numpy as np

from inference.arrays import Array


def padded_length(count: int) -> int:
    """A multiple of 32, and from 256 on one of four lengths in each doubling."""
    step = max(32, 2 ** (count.bit_length() - 3))
    return count + -count % step


def padded(rows: Array, fill: float | None = None) -> np.ndarray:
    """Lengthen an array to the next of the shared lengths.

    Args:
        rows: an array with dates along its first axis.
        fill: the value of the new rows; by default they repeat the last row.

    Returns:
        An array of `padded_length(len(rows))` rows.
    """
    widths = [(0, padded_length(len(rows)) - len(rows))] + [(0, 0)] * (np.ndim(rows) - 1)
    return np.pad(rows, widths, "edge") if fill is None else np.pad(rows, widths, constant_values=fill)
