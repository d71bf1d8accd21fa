"""Forecasts from past origins, scored against what happened."""

from zoo.backtesting.result import Backtest
from zoo.backtesting.run import backtest

__all__ = ["Backtest", "backtest"]
