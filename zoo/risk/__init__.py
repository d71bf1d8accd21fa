"""Positions on a futures curve: their forecasts, their risk, and how those held up."""
