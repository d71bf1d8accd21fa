"""The paper's Figures 1 and 5 to 7, hedge ratios and forecasts."""

from itertools import combinations

import numpy as np

from zoo.models.cointegration.economics import CointegrationFit
from zoo.plotting import BLUE, GREY, VERMILION, Chart, band, legend_label, panels, zero_line

_MOST = 6


def captions(fit: CointegrationFit) -> dict[str, str]:
    captions = {
        "spread": "The value of the hedged portfolio. The band shows the uncertainty about the hedge ratios.",
        "hedge_ratios": "The posterior of each hedge ratio.",
        "prices": "The prices that were fitted, and their forecasts.",
        "trend": "The latent part of each price's expected change.",
        "volatility": "Volatilities and correlations of the residuals, from DCC-GARCH.",
    }
    rank = fit.model.rank
    size = fit.sample.observed.shape[1]
    absent = {"spread": not rank, "hedge_ratios": rank in (0, size), "trend": not fit.model.factors}
    return {name: caption for name, caption in captions.items() if not absent.get(name)}


def spread(fit: CointegrationFit) -> Chart:
    """Figure 5."""
    values = fit.spread()
    rank = min(fit.model.rank, _MOST)
    with panels(rank, height=3.2 if rank == 1 else 2, sharex=True) as (figure, axes):
        for index, panel in enumerate(axes):
            band(panel, fit.sample.dates, values[..., index], "Estimated hedge")
            zero_line(panel)
            panel.set(title=f"Hedged {fit._series[index]}, median and 95% band", ylabel="Price, less its mean")
        if np.ndim(fit.model.centre or 0) == 1 and rank == 1 and (centre := np.array(fit.model.centre))[0]:
            known = fit.sample.observed.values @ centre / centre[0]
            axes[0].plot(fit.sample.dates, known - known.mean(), color=VERMILION, label="Centre of the prior")
            figure.legend(loc="outside lower center", ncols=2)
    return figure


def hedge_ratios(fit: CointegrationFit) -> Chart:
    ratios = fit.hedge_ratios().values
    names = fit._series
    rank = fit.model.rank
    pairs = [(index, relation) for relation in range(rank) for index in range(rank, len(names))][:_MOST]
    with panels(len(pairs), height=1.9) as (figure, axes):
        for panel, (index, relation) in zip(axes, pairs, strict=True):
            draws = ratios[..., index, relation].ravel()
            weights = np.full(draws.size, 100 / draws.size)
            panel.hist(draws, 60, range=np.quantile(draws, [0.01, 0.99]), weights=weights, color=BLUE, alpha=0.7)
            panel.set(xlabel=f"Units of {names[index]} per unit of {names[relation]}", ylabel="% of draws")
    return figure


def prices(fit: CointegrationFit) -> Chart:
    names = fit._series[:_MOST]
    forecast = fit.forecast(min(20, len(fit.sample.dates) // 8 + 1))
    with panels(len(names), height=1.8, sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            panel.plot(fit.sample.dates, fit.sample.observed.sel(series=name), color=GREY, label="As fitted")
            band(panel, forecast["date"].values, forecast.sel(series=name), "Forecast, median and 95% band")
            panel.set(title=name, ylabel="Price")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def trend(fit: CointegrationFit) -> Chart:
    """Figure 1."""
    names = fit._series[:_MOST]
    values = fit.trend()
    with panels(len(names), height=1.8, sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            band(panel, fit.sample.dates, values.sel(series=name))
            panel.set(title=f"Latent trend of {name}, median and 95% band", ylabel="Price per step")
    return figure


def volatility(fit: CointegrationFit) -> Chart:
    """Figures 6 and 7."""
    found = fit.dcc_garch()
    names = fit._series
    with panels(2, height=2.3, sharex=True) as (figure, axes):
        for name in names[:_MOST]:
            path = found["volatility"].sel(series=name)
            axes[0].plot(fit.sample.dates, path / path.mean(), label=legend_label(name[:20]))
        for first, second in list(combinations(names, 2))[:_MOST]:
            path = found["correlation"].sel(series=first, other_series=second)
            axes[1].plot(fit.sample.dates, path, label=legend_label(f"{first[:10]}, {second[:10]}"))
        axes[0].set(title="Volatility of the residuals", ylabel="Multiple of its mean")
        axes[1].set(title="Correlations of the residuals", ylabel="Correlation")
        for panel in axes:
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
