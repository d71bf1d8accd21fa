"""Figures of a fit."""

import numpy as np

from zoo.models.curve_risk.data import widths_of
from zoo.models.curve_risk.economics import CurveRiskFit
from zoo.plotting import BLUE, GREY, VERMILION, Chart, band, panels


def captions(fit: CurveRiskFit) -> dict[str, str]:
    return {
        "volatility": "The expected volatility of a near and of the far contract, day by day.",
        "season": "How the volatility of a calendar spread depends on its nearer delivery month.",
    }


def volatility(fit: CurveRiskFit) -> Chart:
    paths = 100 * fit.volatility()
    widths = widths_of(fit._table)
    with panels(len(widths), height=3 if len(widths) == 1 else 2.2, sharex=True) as (figure, axes):
        for panel, (code, width) in zip(axes, widths.items(), strict=True):
            # The front contract has no return on the day after it expires.
            for number, colour in ((min(2, width - 1), BLUE), (width, VERMILION)):
                path = paths.sel(series=f"{code} {number}").dropna("date")
                band(panel, path["date"].values, path, f"Contract {number}", colour)
            panel.set(title=f"Volatility of {code}, median and 95% band", ylabel="% a year", ylim=(0, None))
            panel.legend(loc="upper left", ncols=2)
    return figure


def season(fit: CurveRiskFit) -> Chart:
    with panels(fit._parameters.sizes["market"], sharex=True) as (figure, axes):
        for panel, code in zip(axes, fit._parameters["market"].values, strict=True):
            band(panel, fit._parameters["month"].values, np.exp(fit._parameters["season"].sel(market=code)))
            panel.axhline(1, color=GREY, linewidth=0.8)
            panel.set(title=f"Volatility of {code}'s spreads, median and 95% band", ylabel="Multiple of the usual")
        axes[-1].set_xlabel("Nearer delivery month")
    return figure
