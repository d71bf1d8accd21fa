"""The paper's Figures 1 and 3 to 8, with credible bands."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from zoo.models.affine_futures.economics import AffineFuturesFit
from zoo.models.affine_futures.estimator import BLOCKS
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE
from zoo.plotting import GREY, VERMILION, Chart, band, panels, zero_line


def captions(fit: AffineFuturesFit) -> dict[str, str]:
    return {
        "risk_premium": (
            "The risk premium on an 8-week contract: how far the expected spot price lies above the futures price."
        ),
        "price_of_risk": "The expected weekly return to bearing level risk and slope risk.",
        "expected_spot": (
            "The spot price expected 8 weeks ahead, and forecasts of the front contract after the sample."
        ),
        "data": "The level (mean log price of contracts 2 and 3) and the slope (their log difference).",
        "dynamics": (
            "Each week's regression of level and slope on the week before, unrestricted and as the model has it."
        ),
        "covariances": (
            "Each week's shock covariance and front-contract regression, unrestricted and as the model has it."
        ),
    }


def data(fit: AffineFuturesFit) -> Chart:
    """Figure 1."""
    level, slope = LEVEL_AND_SLOPE @ fit.sample.observed.values.T
    with panels(2, height=2.1, sharex=True) as (figure, axes):
        axes[0].plot(fit.sample.dates, level)
        axes[0].set(title="Level", ylabel="Log price")
        axes[1].plot(fit.sample.dates, 100 * slope)
        axes[1].set(title="Slope", ylabel="Contract 3 over 2 (%)")
        zero_line(axes[1])
    return figure


def price_of_risk(fit: AffineFuturesFit) -> Chart:
    """Figure 3."""
    prices = fit.price_of_risk()
    with panels(2, height=2.2, sharex=True) as (figure, axes):
        for panel, factor in zip(axes, prices["factor"].values, strict=True):
            band(panel, fit.sample.dates, 100 * prices.sel(factor=factor))
            zero_line(panel)
            panel.set(title=f"Price of {factor} risk, median and 95% band", ylabel="% a week")
    return figure


def risk_premium(fit: AffineFuturesFit) -> Chart:
    """Figure 4."""
    with panels(height=3.2) as (figure, (panel,)):
        band(panel, fit.sample.dates, 100 * fit.risk_premium(8))
        zero_line(panel)
        panel.set(title="Risk premium on an 8-week contract, median and 95% band", ylabel="% of the futures price")
    return figure


def expected_spot(fit: AffineFuturesFit) -> Chart:
    recent = slice(-144, None)
    dates = fit.sample.dates[recent]
    forecast = fit.forecast(12).sel(nearby=1)
    with panels(height=3.4) as (figure, (panel,)):
        panel.plot(dates, np.exp(fit.sample.observed.values[recent, 0]), color=GREY, label="Front contract")
        band(panel, dates, fit.expected_spot(8)[..., recent], "Spot expected 8 weeks later")
        band(panel, forecast["date"].values, forecast, "Forecast of the front contract", VERMILION)
        panel.set(title="Expected spot price and forecast, medians and 95% bands", ylabel="Price, in the data's units")
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def dynamics(fit: AffineFuturesFit) -> Chart:
    """Figures 5 and 7."""
    return _coefficients(fit, BLOCKS["phi"])


def covariances(fit: AffineFuturesFit) -> Chart:
    """Figures 6 and 8."""
    return _coefficients(fit, BLOCKS["omega"] + BLOCKS["gamma"])


def _coefficients(fit: AffineFuturesFit, names: list[str]) -> Chart:
    form = fit.reduced_form()
    week = form["week"].values
    interval = "Least squares, 95% interval"
    with panels(3, 2, height=1.9, sharex=True) as (figure, axes):
        for panel, name in zip(axes.reshape(3, 2).T.ravel(), names, strict=True):
            part = form.sel(coefficient=name)
            band(panel, week, part["model"], "Model, 95% band")
            reach = 1.96 * part["se"]
            panel.errorbar(week, part["ols"], reach, fmt="o", color=VERMILION, capsize=3, label=interval)
            panel.set(title=name.capitalize(), xticks=week)
            panel.yaxis.set_major_locator(MaxNLocator(4))
            panel.ticklabel_format(axis="y", style="plain")
        for panel in axes[-2:]:
            panel.set_xlabel("Week of the month")
        figure.supylabel("Coefficient, for log prices", fontsize=10)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
