"""Term structures with regime switches: chapters 1 and 2 of Zhecheva's thesis (2017)."""

from zoo.models.regime_curve.model import RegimeBonds, RegimeFutures

__all__ = ["RegimeBonds", "RegimeFutures"]
