"""The thesis's point estimates and forecasts on one window."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.models.index_forecast import backtests, data, points
from zoo.models.index_forecast.settings import IndexSettings
from zoo.results.estimate import Estimate
from zoo.spec.sample import Sample, later_dates


def estimate(model: IndexSettings[Any], sample: Sample) -> Estimate:
    """Least squares on the whole sample, with point forecasts for one seasonal cycle."""
    history = data.history(sample)
    found = points.forecast(model, history.to_numpy(), np.array([0]), np.array([len(history) - 1]), model.period)
    further_axes = {"ar": {"lag": list(range(1, model.max_lags + 1))}, "transition": {"lagged_series": list(history)}}
    parameters = xr.Dataset(
        {
            name: xr.DataArray(part[0], {"series": list(history), **further_axes.get(name, {})})
            for name, part in found.parameters.items()
        }
    )
    errors = {name: (found.errors or {}).get(name, np.nan * part)[0] for name, part in found.parameters.items()}
    coefficients = data.coefficients(sample.constants["coefficient"].values[1:], history.to_numpy())
    routes = backtests.routes(found.forecasts[0], coefficients)
    table = np.exp(pd.DataFrame(routes, later_dates(sample.dates, model.period)))
    statistics = {"observations": len(history)} | {f"forecast_{name}": table[name].to_numpy() for name in table}
    tables = {"forecast": table}
    return Estimate("Least squares", sample, parameters, parameters.copy(data=errors), statistics, tables, sample.notes)
