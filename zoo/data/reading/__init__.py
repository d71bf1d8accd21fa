"""The readers. A file becomes bytes (`sources`), sheets of cells (`sheets`), dated tables (`blocks`), then prices."""

from zoo.data.reading.futures import read_futures
from zoo.data.reading.reference import read_expiries, read_options, read_weights
from zoo.data.reading.series import read_series

__all__ = ["read_expiries", "read_futures", "read_options", "read_series", "read_weights"]
