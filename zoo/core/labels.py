"""Arrays of draws with a model's dimensions and labels."""

from typing import Any

import numpy as np
import xarray as xr

from zoo.core.model import Model, Values
from zoo.core.sample import Sample


def labelled(model: Model[Any], sample: Sample, values: Values) -> xr.Dataset:
    """Draws with leading (chain, draw) axes, with the model's dimensions and labels."""
    quantities = {name: quantity for name, quantity in model._quantities().items() if name in values}
    variables = {
        name: (("chain", "draw", *quantity.dims), np.asarray(values[name]), {"long_name": quantity.meaning})
        for name, quantity in quantities.items()
    }
    used = {dim for quantity in quantities.values() for dim in quantity.dims}
    coordinates = {dim: labels for dim, labels in model._coordinates(sample).items() if dim in used}
    return numbered(xr.Dataset(variables, coordinates))


def numbered(draws: Any) -> Any:
    return draws.assign_coords(chain=np.arange(draws.sizes["chain"]), draw=np.arange(draws.sizes["draw"]))


def identified(model: Model[Any], posterior: xr.Dataset) -> xr.Dataset:
    return posterior[[name for name, quantity in model._quantities().items() if quantity.identified]]
