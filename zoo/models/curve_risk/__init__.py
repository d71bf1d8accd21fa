"""Daily returns of whole futures curves, with changing volatility and correlation, and fat tails."""

from zoo.models.curve_risk.model import CurveRisk

__all__ = ["CurveRisk"]
