"""Figures of an index and its forecast."""

import numpy as np

from zoo.models.index_forecast import data
from zoo.models.index_forecast.economics import IndexFit
from zoo.plotting import COLOURS, GREY, SKY, Chart, band, panels


def captions(fit: IndexFit) -> dict[str, str]:
    captions = {"forecast": "The index, and its forecast for the next seasonal cycle."}
    if fit.sample.observed.shape[1] > 1:
        captions["components"] = "The index and its components, each relative to its own mean."
    return captions


def forecast(fit: IndexFit) -> Chart:
    index = np.exp(data.history(fit.sample).iloc[-6 * fit.model.period :, 0])
    ahead = fit.forecast(fit.model.period)
    with panels(height=3) as (figure, (panel,)):
        panel.plot(index, color=GREY, label="Observed")
        for route, colour in zip(ahead["route"].values, COLOURS, strict=False):
            band(panel, ahead["date"], ahead.sel(route=route), route.capitalize(), colour)
        panel.set(title=f"{index.name}, with the forecast's median and 95% band", ylabel="Index")
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def components(fit: IndexFit) -> Chart:
    history = data.history(fit.sample)
    history -= history.mean()
    with panels(height=3) as (figure, (panel,)):
        panel.plot(history.iloc[:, 1:], color=SKY, linewidth=0.5, alpha=0.6)[0].set_label("Components")
        panel.plot(history.iloc[:, 0], color="black", linewidth=1.8, label="Index")
        panel.set(title="Log prices", ylabel="Distance from the mean")
        figure.legend(loc="outside lower center", ncols=2)
    return figure
