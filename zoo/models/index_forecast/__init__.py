"""Forecasts of a price index, directly and from its components: chapter 3 of Zhecheva's thesis (2017)."""

from zoo.models.index_forecast.model import IndexForecast

__all__ = ["IndexForecast"]
