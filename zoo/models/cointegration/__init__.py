"""Marówka, Peters, Kantas and Bagnarosa, "Bayesian Inference for Dynamic Cointegration Models with application to
Soybean Crush Spread". Equation numbers are the paper's.
"""

from zoo.models.cointegration.model import Cointegration
from zoo.models.cointegration.spaces import space_distance, space_threshold
from zoo.models.cointegration.studies import cointegration_by_rank, cointegration_by_year

__all__ = ["Cointegration", "cointegration_by_rank", "cointegration_by_year", "space_distance", "space_threshold"]
