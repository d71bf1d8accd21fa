"""The thesis's point estimators, for all series and origins at once.

`y` holds log prices by date and series. A window runs from `first` to `last`, both included.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from zoo.errors import InputError
from zoo.models.index_forecast import smoothers
from zoo.models.index_forecast.recursions import SMOOTHERS
from zoo.models.index_forecast.settings import IndexSettings

Table: TypeAlias = Float[np.ndarray, "date series"]
Ends: TypeAlias = Int[np.ndarray, " window"]


class Points(NamedTuple):
    forecasts: Float[np.ndarray, "window horizon series"]
    parameters: dict[str, np.ndarray]
    """By window and series, and then any axis of their own."""
    errors: dict[str, np.ndarray] | None = None


def _running(rows: np.ndarray) -> np.ndarray:
    """Sums of the outer products of the rows before each, and of all."""
    padded = np.concatenate([np.zeros_like(rows[:1]), rows])
    return np.cumsum(padded[..., :, None] * padded[..., None, :], axis=0)


def _products(rows: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    running = _running(rows)
    return running[stop] - running[first]


def _solve(products: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Least squares from cross products. The tiny ridge is for series that stand still through a window."""
    sizes = np.diagonal(products, axis1=-2, axis2=-1)[..., None]
    return np.linalg.solve(products + np.eye(products.shape[-1]) * (1e-13 * sizes + 1e-20), targets)


def ar1(y: Table, first: Ends, last: Ends, horizon: int) -> Points:
    """On log differences, with no intercept."""
    changes = np.diff(y, axis=0)
    sums = _products(np.stack([changes[:-1], changes[1:]], axis=-1), first, last - 1)
    phi = sums[..., 0, 1] / (sums[..., 0, 0] + 1e-300)
    growth = np.cumsum(phi[:, None] ** np.arange(1, horizon + 1)[:, None], axis=1)
    variance = (sums[..., 1, 1] - phi * sums[..., 0, 1]) / (last - first - 2)[:, None]
    errors = {"phi": np.sqrt(variance / (sums[..., 0, 0] + 1e-300))}
    return Points(y[last, None] + growth * changes[last - 1, None], {"phi": phi}, errors)


def ar(y: Table, first: Ends, last: Ends, horizon: int, most: int) -> Points:
    """(3.15) to (3.17). AIC compares 0 to `most` lags on the same dates. Its choice is refitted on all it can."""
    lagged = sliding_window_view(np.pad(y - y[0], ((most, 0), (0, 0))), most + 1, axis=0)[..., ::-1]
    rows = np.concatenate([lagged[..., :1], np.ones_like(lagged[..., :1]), lagged[..., 1:]], axis=-1)
    running = _running(rows)
    common = running[last + 1] - running[first + most]
    count = (last + 1 - first - most)[:, None]
    best = np.full(common.shape[:2], np.inf)
    found = np.zeros((*common.shape[:2], most + 1))
    lags = np.zeros(best.shape, int)
    for order in range(most + 1):
        used = slice(1, order + 2)
        explained = common[..., :1, used] @ _solve(common[..., used, used], common[..., used, :1])
        aic = count * np.log((common[..., 0, 0] - explained[..., 0, 0]).clip(1e-14)) + 2 * order
        better = aic < best
        window, series = np.nonzero(better)
        whole = running[last[window] + 1, series] - running[first[window] + order, series]
        found[better, : order + 1] = _solve(whole[:, used, used], whole[:, used, :1])[..., 0]
        best[better] = aic[better]
        lags[better] = order
    recent = lagged[last][..., :most]
    forecasts = []
    for _ in range(horizon):
        forecasts.append(found[..., 0] + (found[..., 1:] * recent).sum(axis=-1))
        recent = np.concatenate([forecasts[-1][..., None], recent[..., :-1]], axis=-1)
    intercept = found[..., 0] + y[0] * (1 - found[..., 1:].sum(axis=-1))
    return Points(np.stack(forecasts, axis=1) + y[0], {"intercept": intercept, "ar": found[..., 1:], "lags": lags})


def var(y: Table, first: Ends, last: Ends, horizon: int) -> Points:
    """(3.18) to (3.20) on the components. The index is a system of its own."""
    size = y.shape[1]
    centred = y - y[0]
    if (last - first).min() <= size:
        raise InputError(
            f"A VAR of {size - 1} components needs more than {size + 1} dates by least squares, and has "
            f"{(last - first).min() + 1}. Use a longer window, fewer components or the Bayesian form."
        )
    found = np.zeros((len(last), size + 1, size))
    for block in (np.arange(1), np.arange(1, size)):
        rows = np.column_stack([np.ones(len(y) - 1), centred[:-1, block], centred[1:, block]])
        sums = _products(rows, first, last)
        width = len(block) + 1
        found[:, np.r_[0, block + 1][:, None], block] = _solve(sums[:, :width, :width], sums[:, :width, width:])
    path = [centred[last, None]]
    for _ in range(horizon):
        path.append(found[:, :1] + path[-1] @ found[:, 1:])
    parameters = {"intercept": found[:, 0] + y[0] - y[0] @ found[:, 1:], "transition": found[:, 1:].mT}
    return Points(np.concatenate(path[1:], axis=1) + y[0], parameters)


def smoothed(y: Table, first: Ends, last: Ends, horizon: int, method: str, period: int) -> Points:
    """(3.6) to (3.14), with each series' smoothing parameters by least squares."""
    longest = int((last - first).max()) + 1
    windows = y[np.minimum(first + np.arange(longest)[:, None], last)]
    lengths = (last + 1 - first).repeat(y.shape[1])
    found, squares, forecasts = smoothers.fit(method, period, horizon, windows.reshape(len(windows), -1), lengths)
    parameters = dict(zip(SMOOTHERS[method], found.T, strict=True)) | {"sum_of_squares": squares}
    shape = len(last), y.shape[1]
    by_window = {name: part.reshape(shape) for name, part in parameters.items()}
    return Points(forecasts.reshape(*shape, horizon).mT, by_window)


def forecast(model: IndexSettings[Any], y: Table, first: Ends, last: Ends, horizon: int) -> Points:
    """Estimates by the model's method on each window, with log prices for the `horizon` dates after it."""
    match model.method:
        case "ar1":
            return ar1(y, first, last, horizon)
        case "ar":
            return ar(y, first, last, horizon, model.max_lags)
        case "var":
            return var(y, first, last, horizon)
        case "pooled":
            raise InputError("The pooled model has no point estimator. Use fit, or a Bayesian backtest.")
    return smoothed(y, first, last, horizon, model.method, model.period)
