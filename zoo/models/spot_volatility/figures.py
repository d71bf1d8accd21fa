"""The thesis's figures of paths and residuals, with bands, and forecasts."""

import numpy as np
import scipy

from zoo.models.spot_volatility.economics import SpotFit
from zoo.plotting import BLUE, GREY, VERMILION, Chart, band, panels, zero_line


def captions(fit: SpotFit) -> dict[str, str]:
    return {
        "states": "The smoothed latent paths, and where the model has them, the probability of a jump.",
        "backwardation": "The probability that the futures curve falls from the spot.",
        "forecast": f"The {fit._first_column} price and its forecast.",
        "residuals": "The model's shocks, beside the standard normal that they should follow.",
    }


def states(fit: SpotFit) -> Chart:
    """Figures 3.7 to 3.11 and 4.3 to 4.5."""
    draws = fit._parameters
    dates = fit.sample.dates
    with panels(1 + ("xi" in draws) + ("jump_rate" in draws), height=2.2, sharex=True) as (figure, axes):
        band(axes[0], dates, 100 * draws["convenience_yield"])
        zero_line(axes[0])
        axes[0].set(title="Net convenience yield, median and 95% band", ylabel="% a year")
        if "xi" in draws:
            band(axes[1], dates, 100 * draws["variance"] ** 0.5)
            axes[1].set(title="Volatility √V", ylabel="% a year")
        if "jump_rate" in draws:
            axes[2].vlines(dates[1:], 0, fit.jump_probability().mean(("chain", "draw")), color=VERMILION)
            axes[2].set(title="Jumps", ylabel="Probability", ylim=(0, 1.02))
    return figure


def backwardation(fit: SpotFit) -> Chart:
    """Figures 3.2 and 4.2."""
    with panels(height=2) as (figure, (panel,)):
        panel.fill_between(fit.sample.dates, 0, fit.backwardation_probability(), color=BLUE, step="mid", linewidth=1.5)
        panel.set(title="Backwardation", ylabel="Probability", ylim=(-0.05, 1.05))
    return figure


def forecast(fit: SpotFit) -> Chart:
    ahead = fit.forecast(40).sel(nearby=0)
    with panels(height=3) as (figure, (panel,)):
        panel.plot(fit.sample.dates[-250:], np.exp(fit._table.log_prices[-250:, 0]), color=GREY, label="Observed")
        band(panel, ahead["date"].values, ahead, "Forecast, median and 95% band")
        panel.set(title=f"{fit._first_column.capitalize()} price", ylabel="Price")
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def residuals(fit: SpotFit) -> Chart:
    """Figures 3.12 to 3.16 and 4.6 to 4.8."""
    shocks = {name: value for name, value in fit._shocks.items() if name != "jump"}
    edges = np.linspace(-5, 5, 61)
    with panels(1, len(shocks), sharey=True) as (figure, axes):
        for panel, (name, draws) in zip(axes, shocks.items(), strict=True):
            panel.hist(draws[:, ::10].ravel(), edges, density=True, color=BLUE, alpha=0.6)
            panel.plot(edges, scipy.stats.norm.pdf(edges), color=VERMILION)
            panel.set(title=f"Shocks to the {name}", xlabel="Standard deviations")
        axes[0].set_ylabel("Density")
    return figure
