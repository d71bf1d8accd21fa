"""NumPyro distributions for structured parameters. They sample, score and work under NUTS."""

from priors.cholesky import ScaledCholesky
from priors.ordered import OrderedLogNormal
from priors.stationary import StationaryMatrix
from priors.stiefel import MatrixAngularCentralGaussian, UniformStiefel

__all__ = ["MatrixAngularCentralGaussian", "OrderedLogNormal", "ScaledCholesky", "StationaryMatrix", "UniformStiefel"]
