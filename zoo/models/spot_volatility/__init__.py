"""The models of Fileccia's thesis (2012), chapters 1, 3 and 4. Equation numbers are the thesis's."""

from zoo.models.spot_volatility.model import LiuTang, StochasticVolatility, Yan

__all__ = ["LiuTang", "StochasticVolatility", "Yan"]
