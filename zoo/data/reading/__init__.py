"""The readers. A file becomes bytes (`sources`), sheets of cells (`sheets`), dated tables (`blocks`), then prices."""

from zoo.data.reading.books import read_book
from zoo.data.reading.futures import read_futures
from zoo.data.reading.option_quotes import read_options
from zoo.data.reading.reference import read_expiries, read_weights
from zoo.data.reading.series import read_series

__all__ = ["read_book", "read_expiries", "read_futures", "read_options", "read_series", "read_weights"]
