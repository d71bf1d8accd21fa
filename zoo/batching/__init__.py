"""Fits of a grid of models, markets and windows."""

from zoo.batching.result import Batch
from zoo.batching.run import batch

__all__ = ["Batch", "batch"]
