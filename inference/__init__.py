"""Inference on JAX arrays. Importing it switches JAX to float64, which every routine here assumes."""

from inference import _runtime
from inference.minimum_chi_square import ChiSquareFit, minimum_chi_square

_runtime.configure()

__all__ = ["ChiSquareFit", "minimum_chi_square"]
