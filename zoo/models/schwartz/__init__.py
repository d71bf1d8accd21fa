"""Schwartz's (1997) three factors. Equation numbers are those of Fileccia's thesis (2012)."""

from zoo.models.schwartz.model import Schwartz

__all__ = ["Schwartz"]
