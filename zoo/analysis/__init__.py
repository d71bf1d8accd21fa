"""Forecasts and scores of any program, each written once, against the process in its trace."""
