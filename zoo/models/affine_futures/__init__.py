"""Hamilton and Wu (2012), "Risk Premia in Crude Oil Futures Prices". Equation numbers are the paper's."""

from zoo.models.affine_futures.index_funds import index_fund_equilibrium
from zoo.models.affine_futures.model import AffineFutures

__all__ = ["AffineFutures", "index_fund_equilibrium"]
