"""Figures 2, 4 and 5, and the sensitivity to the prior."""

import pandas as pd

from zoo.models.contract_volatility.economics import ContractVolatilityFit
from zoo.plotting import COLOURS, Chart, band, panels, zero_line

_LABELS = {
    "intercept": ("Intercept", "%"),
    "inventory": ("Inventory", "% per unit"),
    "time_to_delivery": ("Time to delivery", "% per day"),
}
_SLOPES = list(_LABELS)[1:]


def captions(fit: ContractVolatilityFit) -> dict[str, str]:
    return {
        "effects": "Each contract's intercept, and its effects of inventories and of the time to delivery.",
        "signs": "The probability that each contract's effects are negative, as theory predicts.",
        "sensitivity": "The mean effects, had the smoothing been tighter or looser than the data chose.",
        "inventory": "The daily inventories, and the mean absolute return of each month.",
    }


def effects(fit: ContractVolatilityFit) -> Chart:
    with panels(3, height=1.8, sharex=True) as (figure, axes):
        for panel, (name, (title, unit)) in zip(axes, _LABELS.items(), strict=True):
            band(panel, pd.to_datetime(fit._parameters["contract"].values), fit._parameters[name])
            zero_line(panel)
            panel.set(title=f"{title}, median and 95% band", ylabel=unit)
        axes[-1].set(xlabel="Delivery month")
    return figure


def signs(fit: ContractVolatilityFit) -> Chart:
    negative = fit.probability_negative()
    with panels() as (figure, (panel,)):
        for name, style in zip(_SLOPES, ("o-", "s--"), strict=True):
            panel.plot(pd.to_datetime(negative.index), negative[name], style, markersize=3, label=_LABELS[name][0])
        panel.set(title="A negative effect", xlabel="Delivery month", ylabel="Probability", ylim=(-0.03, 1.03))
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def sensitivity(fit: ContractVolatilityFit) -> Chart:
    table = fit.smoothing_sensitivity()
    with panels(1, 2, height=3) as (figure, axes):
        for panel, name in zip(axes, _SLOPES, strict=True):
            for (scheme, rows), colour in zip(table[name].groupby("weights", sort=False), COLOURS, strict=False):
                multiples = rows.index.get_level_values(1)
                mean = rows["mean"]
                reach = 1.96 * rows["sd"]
                panel.plot(multiples, mean, color=colour, label=f"{scheme} weights" * (panel is axes[0]))
                if scheme == fit.model.weights:
                    panel.fill_between(multiples, mean - reach, mean + reach, color=colour, alpha=0.2, linewidth=0)
            zero_line(panel)
            title, unit = _LABELS[name]
            panel.set(
                title=f"{title}, with 95% band", xlabel="Smoothing sd, times the fitted one", ylabel=unit, xscale="log"
            )
            panel.xaxis.set_major_formatter("{x:g}")
        figure.legend(loc="outside lower center", ncols=4, fontsize="small")
    return figure


def inventory(fit: ContractVolatilityFit) -> Chart:
    with panels(2, height=2, sharex=True) as (figure, axes):
        axes[0].plot(fit.sample.dates, fit.sample.constants["inventory"])
        axes[1].plot(fit.sample.observed.mean("slot").to_series().resample("ME").mean())
        axes[0].set(title="Inventories", ylabel="Units")
        axes[1].set(title="Mean absolute daily return", ylabel="%")
    return figure
