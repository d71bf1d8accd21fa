"""Figures of any Gaussian curve."""

from matplotlib.ticker import MaxNLocator

from zoo.gaussian.fit import GaussianCurveFit
from zoo.plotting import VERMILION, Chart, panels, zero_line


def pricing_errors(fit: GaussianCurveFit) -> Chart:
    errors = 100 * fit.pricing_errors()
    with panels() as (figure, (panel,)):
        panel.plot(errors["nearby"], (errors**2).mean("date") ** 0.5, "o-", label="Root mean square")
        panel.plot(errors["nearby"], errors.mean("date"), "s-", color=VERMILION, label="Mean")
        zero_line(panel)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set(title="Pricing errors", xlabel="Position among the day's quotes", ylabel="% of the price")
        figure.legend(loc="outside lower center", ncols=2)
    return figure
