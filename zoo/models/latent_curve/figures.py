"""Figures of a fitted curve."""

import numpy as np
import pandas as pd

from zoo.gaussian.figures import pricing_errors as pricing_errors
from zoo.models.latent_curve.economics import LatentCurveFit
from zoo.plotting import GREY, Chart, band, delivery_effects, panels, zero_line

_PATHS_DRAWN = 500


def captions(fit: LatentCurveFit) -> dict[str, str]:
    captions = {
        "factors": "The latent factors: the long-run price level, and temporary departures from it.",
        "term_structure": "Volatility and the risk premium, by time to expiry.",
        "convenience_yield": (
            "The spot price and the convenience yield net of interest, in Gibson and Schwartz's form."
        ),
        "season": "The effect of the delivery month on the price.",
        "forecast": "The last observed curve, and the curve forecast three months later.",
        "pricing_errors": "The mean and root mean square of the pricing errors, by position on the curve.",
    }
    absent = {"convenience_yield": fit.model.factors != 2, "season": not fit.model.seasonal}
    return {name: caption for name, caption in captions.items() if not absent.get(name)}


def factors(fit: LatentCurveFit) -> Chart:
    paths = fit._fewer_draws(_PATHS_DRAWN).factors().values
    count = fit.model.factors
    with panels(count, height=3 if count == 1 else 2.1, sharex=True) as (figure, axes):
        nearest = np.exp(fit.sample.observed[:, 0])
        axes[0].plot(fit.sample.dates, nearest, color=GREY, linewidth=0.8, label="Nearest contract")
        band(axes[0], fit.sample.dates, np.exp(paths[..., 0]), "Factor, median and 95% band")
        axes[0].set(title="Factor 1: the long-run level", ylabel="Price")
        for index, panel in enumerate(axes[1:], 1):
            months = 12 * np.log(2) / float(fit._parameters["kappa"][..., index - 1].median())
            band(panel, fit.sample.dates, paths[..., index])
            zero_line(panel)
            panel.set(title=f"Factor {index + 1}: halves in {months:.1f} months", ylabel="Log price")
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def term_structure(fit: LatentCurveFit) -> Chart:
    weeks = np.linspace(0, fit.model.arrays(fit.sample).maturity.max() * 365.25 / 7, 60).tolist()
    with panels(2, height=2.1, sharex=True) as (figure, axes):
        band(axes[0], weeks, 100 * fit.volatility(weeks))
        band(axes[1], weeks, 100 * fit.risk_premium(weeks))
        zero_line(axes[1])
        axes[0].set(title="Volatility, median and 95% band", ylabel="% a year")
        axes[1].set(title="Risk premium", ylabel="% of the futures price", xlabel="Weeks to expiry")
    return figure


def convenience_yield(fit: LatentCurveFit) -> Chart:
    form = fit._fewer_draws(_PATHS_DRAWN).gibson_schwartz()
    with panels(2, height=2.1, sharex=True) as (figure, axes):
        band(axes[0], fit.sample.dates, form["spot"])
        band(axes[1], fit.sample.dates, 100 * form["convenience_yield"])
        zero_line(axes[1])
        axes[0].set(title="Spot price, median and 95% band", ylabel="Price")
        axes[1].set(title="Convenience yield, net of interest", ylabel="% a year")
    return figure


def season(fit: LatentCurveFit) -> Chart:
    return delivery_effects(fit._parameters["season"])


def forecast(fit: LatentCurveFit) -> Chart:
    dates = fit.sample.dates
    dates_in_a_quarter = int((dates > dates[-1] - pd.Timedelta(days=91)).sum())
    ahead = fit.forecast(max(1, dates_in_a_quarter)).isel(date=-1)
    with panels(height=3) as (figure, (panel,)):
        observed = np.exp(fit.sample.observed.values[-1])
        delivery = fit.sample.constants["delivery"].values[-1]
        panel.plot(delivery, observed, ".-", color=GREY, label=f"Observed on {dates[-1]:%Y-%m-%d}")
        label = f"Forecast for {pd.Timestamp(ahead['date'].values):%Y-%m-%d}, median and 95% band"
        band(panel, pd.to_datetime(ahead["delivery"].values), ahead, label)
        panel.set(title="The futures curve", xlabel="Delivery month", ylabel="Price")
        figure.legend(loc="outside lower center", ncols=2)
    return figure
