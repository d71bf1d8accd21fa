"""Figures of any Gaussian curve."""

import xarray as xr
from matplotlib.ticker import MaxNLocator

from zoo.plotting import VERMILION, Chart, panels, zero_line


def errors_by_position(log_errors: xr.DataArray) -> Chart:
    errors = 100 * log_errors
    with panels() as (figure, (panel,)):
        panel.plot(errors["nearby"], (errors**2).mean("date") ** 0.5, "o-", label="Root mean square")
        panel.plot(errors["nearby"], errors.mean("date"), "s-", color=VERMILION, label="Mean")
        zero_line(panel)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set(title="Pricing errors", xlabel="Position among the day's quotes", ylabel="% of the price")
        figure.legend(loc="outside lower center", ncols=2)
    return figure
