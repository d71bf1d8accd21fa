"""NumPyro distributions for structured parameters. They sample, score and work under NUTS."""

from priors.cholesky import ScaledCholesky
from priors.ordered import OrderedLogNormal

__all__ = ["OrderedLogNormal", "ScaledCholesky"]
