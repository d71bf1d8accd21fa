"""Forecasts from the stacked mixture of several fits (Yao and others, 2018)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import InputError, some
from zoo.results.fit import Fit


def stacked_forecast(fits: Mapping[str, Fit], weights: pd.Series, steps: int, seed: int) -> xr.DataArray:
    """Paths from a mixture of forecasts. Each fit gives its weight's share of them, evenly spaced among its own."""
    total = min(fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] for fit in fits.values())
    counts = np.diff(np.round(total * weights.cumsum() / weights.sum()), prepend=0).astype(int)
    forecasts = {
        name: _forecast(name, fits[name], steps, seed * len(fits) + number)
        for number, name in enumerate(weights.index)
        if counts[number]
    }
    shared = _on_shared_columns(forecasts)
    parts = []
    for forecast, count in zip(shared, counts[counts > 0], strict=True):
        paths = forecast.values.reshape(-1, *forecast.shape[2:])
        parts.append(paths[np.linspace(0, len(paths) - 1, count).astype(int)])
    first = shared[0].isel(chain=0, draw=0, drop=True)
    mixture = first.expand_dims(chain=[0], draw=np.arange(total))
    mixture = mixture.copy(data=np.concatenate(parts)[None])
    return mixture.assign_coords(model=("draw", np.repeat(weights.index.to_numpy(str), counts)))


def _forecast(name: str, fit: Fit, steps: int, seed: int) -> xr.DataArray:
    """With the `market` of each contract."""
    try:
        forecast = fit.forecast(steps, seed=seed)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if "market" in forecast.coords or "delivery" not in forecast.coords:
        return forecast
    return forecast.assign_coords(market=(forecast.dims[-1], [fit._table.markets[0].code] * forecast.shape[-1]))


def _columns(forecast: xr.DataArray) -> list[tuple[str, ...]]:
    """What each column holds: its contract on every date, or its label."""
    if "delivery" not in forecast.coords:
        return [(str(label),) for label in forecast[forecast.dims[-1]].values]
    return list(zip(forecast["market"].values, *forecast["delivery"].values, strict=True))


def _on_shared_columns(forecasts: dict[str, xr.DataArray]) -> list[xr.DataArray]:
    """Each forecast of the contracts or series that all have, in the first one's order."""
    first, *others = forecasts.values()
    if all(other.name == first.name and other[0, 0].coords.equals(first[0, 0].coords) for other in others):
        return [first, *others]
    columns = [_columns(forecast) for forecast in forecasts.values()]
    shared = [column for column in columns[0] if all(own.count(column) == 1 for own in columns)]
    if not shared or any(other.name != first.name or not other["date"].equals(first["date"]) for other in others):
        raise InputError(f"{some(forecasts)} forecast different things or dates, so their paths cannot be mixed.")
    return [
        forecast[..., [own.index(column) for column in shared]]
        for forecast, own in zip(forecasts.values(), columns, strict=True)
    ]
