"""Figures that any program's fit can draw."""

import numpy as np
import xarray as xr

from zoo.plotting import GREY, Chart, band, densities, panels
from zoo.spec.structure import runs_by_date

_MOST_PANELS = 4
_MOST_DENSITIES = 12


def parameters(draws: dict[str, np.ndarray]) -> Chart:
    return densities({label: {"Posterior": draws[label]} for label in list(draws)[:_MOST_DENSITIES]})


def _first_column(variable: xr.DataArray) -> tuple[np.ndarray, xr.DataArray]:
    """The dates, and the entries that run along them."""
    date = next(dim for dim in variable.dims if runs_by_date([dim]))
    others = {dim: 0 for dim in variable.dims if dim not in ("chain", "draw", date)}
    return variable[date].values, variable.isel(others)


def predictive(observed: xr.Dataset, replicates: xr.Dataset) -> Chart:
    names = list(observed)[:_MOST_PANELS]
    with panels(len(names), height=3 if len(names) == 1 else 2, sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            dates, values = _first_column(observed[name])
            panel.plot(dates, values, ".", color=GREY, markersize=2, label="Observed")
            band(panel, dates, _first_column(replicates[name])[1], "Replicates, median and 95% band")
            panel.set(title=str(name), ylabel="Value")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def paths(posterior: xr.Dataset) -> Chart:
    names = [name for name, variable in posterior.items() if runs_by_date(variable.dims)][-_MOST_PANELS:]
    with panels(len(names), height=3 if len(names) == 1 else 2, sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            band(panel, *_first_column(posterior[name]))
            panel.set(title=f"{name}, median and 95% band", ylabel="Value")
    return figure


def forecast(history: xr.DataArray, ahead: xr.DataArray) -> Chart:
    names = ahead["series"].values[:_MOST_PANELS]
    recent = history[-6 * ahead.sizes["date"] :]
    with panels(len(names), height=3 if len(names) == 1 else 2, sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            panel.plot(recent["date"], recent.sel(series=name), color=GREY, label="Observed")
            band(panel, ahead["date"].values, ahead.sel(series=name), "Forecast, median and 95% band")
            panel.set(title=str(name)[:80], ylabel="As quoted")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
