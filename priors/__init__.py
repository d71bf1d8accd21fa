"""NumPyro distributions for structured parameters. They sample, score and work under NUTS."""

from priors import _numpyro  # noqa: F401
from priors.cholesky import ScaledCholesky
from priors.neighbours import NeighbourSmoothing
from priors.ordered import OrderedLogNormal
from priors.stationary import StationaryMatrix
from priors.stiefel import MatrixAngularCentralGaussian, UniformStiefel

__all__ = [
    "MatrixAngularCentralGaussian",
    "NeighbourSmoothing",
    "OrderedLogNormal",
    "ScaledCholesky",
    "StationaryMatrix",
    "UniformStiefel",
]
