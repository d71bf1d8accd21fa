"""Figures that any program's fit can draw."""

from typing import Any

import numpy as np
import xarray as xr

from zoo.plotting import GREY, Chart, band, densities, panels
from zoo.spec.own import OwnModel, is_table
from zoo.spec.structure import runs_by_date

_MOST_PANELS = 4
_MOST_DENSITIES = 12
_REPLICATES_DRAWN = 500
_CAPTIONS = {
    "predictive": (
        "The observed values, and their replicates. Earlier prices that the program reads stay real, and any state "
        "that it integrates out is drawn afresh."
    ),
    "parameters": "The posterior of each parameter.",
    "paths": "The quantities that run through time.",
    "forecast": "The last prices, and their forecast.",
}


def captions(fit: Any) -> dict[str, str]:
    """By the name of each figure that suits a fit, the main one first."""
    has_program = fit._has_program and not fit._change
    applies = {
        "predictive": has_program and isinstance(fit.model, OwnModel) and fit._structure.observed,
        "parameters": fit._scalars(),
        "paths": any(runs_by_date(fit.posterior[name].dims) for name in fit._identified),
        "forecast": is_table(fit.model) and fit._forecasts,
    }
    return {name: caption for name, caption in _CAPTIONS.items() if applies[name]}


def parameters(fit: Any) -> Chart:
    draws = fit._scalars()
    return densities({label: {"Posterior": draws[label]} for label in list(draws)[:_MOST_DENSITIES]})


def _first_column(variable: xr.DataArray) -> tuple[np.ndarray, xr.DataArray]:
    """The dates, and the entries that run along them."""
    date = next(dim for dim in variable.dims if runs_by_date([dim]))
    others = {dim: 0 for dim in variable.dims if dim not in ("chain", "draw", date)}
    return variable[date].values, variable.isel(others)


def predictive(fit: Any) -> Chart:
    observed = fit._observations
    replicates = fit._fewer_draws(_REPLICATES_DRAWN)._replicates(0)
    names = list(observed)[:_MOST_PANELS]
    with panels(len(names), height=3 if len(names) == 1 else 2, sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            dates, values = _first_column(observed[name])
            panel.plot(dates, values, ".", color=GREY, markersize=2, label="Observed")
            band(panel, dates, _first_column(replicates[name])[1], "Replicates, median and 95% band")
            panel.set(title=str(name), ylabel="Value")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def paths(fit: Any) -> Chart:
    posterior = fit.posterior[fit._identified]
    names = [name for name, variable in posterior.items() if runs_by_date(variable.dims)][-_MOST_PANELS:]
    with panels(len(names), height=3 if len(names) == 1 else 2, sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            band(panel, *_first_column(posterior[name]))
            panel.set(title=f"{name}, median and 95% band", ylabel="Value")
    return figure


def forecast(fit: Any) -> Chart:
    history = fit.sample.observed
    ahead = fit.forecast(min(20, len(history) // 6))
    names = ahead["series"].values[:_MOST_PANELS]
    recent = history[-6 * ahead.sizes["date"] :]
    with panels(len(names), height=3 if len(names) == 1 else 2, sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            panel.plot(recent["date"], recent.sel(series=name), color=GREY, label="Observed")
            band(panel, ahead["date"].values, ahead.sel(series=name), "Forecast, median and 95% band")
            panel.set(title=str(name)[:80], ylabel="As quoted")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
