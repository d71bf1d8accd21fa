"""The volatility smile."""

import xarray as xr

from zoo.plotting import GREY, VERMILION, Chart, band, panels


def smile(result: xr.Dataset) -> Chart:
    with panels(height=3.2) as (figure, (panel,)):
        band(panel, result["strike"].values, 100 * result["model"], "Model, median and 95% band")
        panel.plot(result["strike"], 100 * result["market"], ".", color=VERMILION, label="Out-of-the-money quotes")
        panel.axvline(result.attrs["futures_price"], color=GREY, linewidth=0.8)
        panel.set(
            title=f"The smile, {result.attrs['days']:g} days from expiry",
            xlabel="Strike",
            ylabel="Implied volatility (% a year)",
        )
        figure.legend(loc="outside lower center", ncols=2)
    return figure
