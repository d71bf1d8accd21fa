"""Which model to believe, and how posteriors differ."""

from zoo.comparison.posteriors import difference
from zoo.comparison.result import Comparison
from zoo.comparison.run import compare

__all__ = ["Comparison", "compare", "difference"]
