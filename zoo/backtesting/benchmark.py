"""The volatility of no change: the sd of a random walk's errors at each horizon, from the dates up to an origin."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from zoo.data.futures import Futures


def series_walk_sd(values: Float[np.ndarray, " date"], horizon: int) -> Float[np.ndarray, " horizon"]:
    """For one series, whose steps all have the mean square of its past changes."""
    return np.sqrt(np.nanmean(np.diff(values) ** 2) * np.arange(1, horizon + 1))


def contract_log_prices(futures: Futures, end: pd.Timestamp) -> pd.DataFrame:
    """The first market's, by date up to `end` and by month of delivery."""
    quotes = futures.select(futures.markets[0]).to_pandas()
    quotes = quotes[(quotes["price"] > 0) & (quotes["date"] <= end)]
    return np.log(quotes.pivot(index="date", columns="delivery", values="price")).rename(columns=str)


def contract_walk_sd(
    log_prices: pd.DataFrame, dates: np.ndarray, deliveries: np.ndarray
) -> Float[np.ndarray, " horizon"]:
    """For futures, which grow more volatile towards delivery, so that a contract's own past understates its future.

    Each step has the mean square of past changes at the place on the curve that the contract will then have: on each
    past date, of the contract whose time to delivery was closest.

    Args:
        log_prices: by date, up to the origin, and by month of delivery.
        dates: the date forecast at each horizon.
        deliveries: the contract forecast at each horizon.
    """
    squares = log_prices.diff().dropna(how="all") ** 2
    row, column = np.nonzero(squares.notna().to_numpy())
    past_left = _days(squares.columns)[column] - _days(squares.index)[row]
    # In this order, one search finds the closest time to delivery on every date.
    separation = 10**6
    places = row * separation + past_left
    borders = (places[1:] + places[:-1]) / 2
    offsets = np.arange(len(squares)) * separation
    quoted = squares.to_numpy()[row, column]

    variances = np.empty(len(dates))
    for delivery in np.unique(deliveries):
        days_left = _days([delivery]) - _days(dates)
        steps = quoted[np.searchsorted(borders, days_left[:, None] + offsets)].mean(axis=1)
        variances[deliveries == delivery] = np.cumsum(steps)[deliveries == delivery]
    return np.sqrt(variances)


def _days(dates: object) -> np.ndarray:
    """Day numbers of dates, or of the first days of months such as "2020-05"."""
    return np.asarray(dates).astype("datetime64[D]").astype(int)
