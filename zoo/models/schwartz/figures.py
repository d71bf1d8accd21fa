"""Figures of a fit."""

from zoo.gaussian.figures import pricing_errors as pricing_errors
from zoo.models.schwartz.economics import SchwartzFit
from zoo.plotting import Chart, band, panels, zero_line

_DRAWS = 500
_RATES = {"convenience_yield": "Net convenience yield", "rate": "Short rate"}


def captions(fit: SchwartzFit) -> dict[str, str]:
    return {
        "states": "The spot price, the convenience yield and the short rate.",
        "pricing_errors": "The mean and root mean square of the pricing errors, by position on the curve.",
    }


def states(fit: SchwartzFit) -> Chart:
    paths = fit._fewer_draws(_DRAWS).states()
    with panels(3, height=2, sharex=True) as (figure, axes):
        band(axes[0], fit.sample.dates, paths["spot"])
        axes[0].set(title="Spot price, median and 95% band", ylabel="Price")
        for panel, (name, title) in zip(axes[1:], _RATES.items(), strict=True):
            band(panel, fit.sample.dates, 100 * paths[name])
            zero_line(panel)
            panel.set(title=title, ylabel="% a year")
    return figure
