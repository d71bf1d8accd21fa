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
    parts = {}
    for number, (name, count) in enumerate(zip(weights.index, counts, strict=True)):
        if count:
            forecast = _forecast(name, fits[name], steps, seed * len(fits) + number)
            paths = forecast.values.reshape(-1, *forecast.shape[2:])
            chosen = paths[np.linspace(0, len(paths) - 1, count).astype(int)]
            parts[name] = forecast.isel(chain=0, draw=0, drop=True), chosen
    (first_name, (first, _)), *others = parts.items()
    for name, (other, _) in others:
        if other.name != first.name or not other.coords.equals(first.coords):
            raise InputError(f"{some([first_name, name])} forecast different things, so their paths cannot be mixed.")
    mixture = first.expand_dims(chain=[0], draw=np.arange(total))
    mixture = mixture.copy(data=np.concatenate([paths for _, paths in parts.values()])[None])
    return mixture.assign_coords(model=("draw", np.repeat(weights.index.to_numpy(str), counts)))


def _forecast(name: str, fit: Fit, steps: int, seed: int) -> xr.DataArray:
    try:
        return fit.forecast(steps, seed=seed)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
