"""Figures 1.1 to 1.5 and 2.1 to 2.10, with credible bands."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zoo.plotting import BLUE, COLOURS, GREEN, GREY, VERMILION, Chart, band, delivery_effects, panels, zero_line

if TYPE_CHECKING:
    from zoo.models.regime_curve.bond_results import RegimeBondsFit
    from zoo.models.regime_curve.results import RegimeFit


def _shade(panel: Axes, fit: "RegimeFit", label: bool = False) -> None:
    likeliest, half = fit._found["smoothed"].mean(axis=(0, 1)).argmax(axis=1), np.timedelta64(15, "D")
    edges = np.r_[fit.sample.dates.values - half, fit.sample.dates.values[-1] + half].repeat(2)[1:-1]
    for index in range(1, fit.model.regimes):
        style: Any = {"color": COLOURS[index], "alpha": 0.15, "linewidth": 0, "transform": panel.get_xaxis_transform()}
        panel.fill_between(edges, 0, 1, (likeliest == index).repeat(2), label=f"Regime {index + 1}" * label, **style)


def _by_maturity(panel: Axes, **labels: str) -> None:
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="Months to maturity", **labels)


def _shown(fit: "RegimeFit") -> np.ndarray:
    return fit._quotes if fit.model._bonds else np.exp(fit._quotes)


def _unit(fit: "RegimeFit") -> str:
    return "Yield, %" if fit.model._bonds else "Price"


def regimes(fit: "RegimeFit") -> Chart:
    dates, months, scale = fit.sample.dates, fit.model.maturities, 1 if fit.model._bonds else 100
    with panels(fit.model.regimes, height=2.2, sharex=True) as (figure, axes):
        axes[0].plot(dates, scale * (fit._quotes[:, -1] - fit._quotes[:, 0]), color=BLUE)
        zero_line(axes[0])
        _shade(axes[0], fit, label=True)
        unit = "Percentage points" if fit.model._bonds else "% of the price"
        axes[0].set(title=f"Spread: {months[-1]} months less {months[0]}", ylabel=unit)
        for index, panel in enumerate(axes[1:], 1):
            first = index == 1
            band(
                panel,
                dates,
                fit.regime_probabilities()[..., index],
                "Smoothed, median and 95% band" * first,
                COLOURS[index],
            )
            filtered = fit.regime_probabilities(smoothed=False)[..., index].mean(("chain", "draw"))
            panel.plot(dates, filtered, ":", color=GREY, label="Filtered" * first)
            panel.set(title=f"Regime {index + 1}", ylabel="Probability")
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def factors(fit: "RegimeFit") -> Chart:
    with panels(2, height=2.1, sharex=True) as (figure, axes):
        axes[0].plot(fit.sample.dates, _shown(fit)[:, 0])
        axes[1].plot(fit.sample.dates, fit._factors[:, 0])
        axes[0].set(title=f"The {fit.model.maturities[0]}-month maturity", ylabel=_unit(fit))
        axes[1].set(title="The first factor", ylabel="Principal component")
        for panel in axes:
            _shade(panel, fit, label=panel is axes[0])
        if fit.model.regimes > 1:
            figure.legend(loc="outside lower center", ncols=3)
    return figure


def expected_returns(fit: "RegimeFit") -> Chart:
    returns = 100 * fit.expected_returns()
    with panels(height=3) as (figure, (panel,)):
        for index, regime in enumerate(fit._regimes):
            band(panel, returns["maturity"], returns.sel(regime=regime), f"Regime {regime}", COLOURS[index])
        zero_line(panel)
        kind = "excess" if fit.model._bonds else "holding"
        _by_maturity(panel, title=f"Expected {kind} return, median and 95% band", ylabel="% a month")
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def regime_risk(fit: "RegimeFit") -> Chart:
    low, middle, high = np.quantile(fit.durations(), [0.025, 0.5, 0.975], axis=(0, 1))
    switches = 100 * fit.switch_returns().sel(regime=1)
    with panels(1, 2, height=3) as (figure, axes):
        for index, (name, marker, colour) in enumerate((("Historical", "o", GREY), ("Risk-neutral", "s", BLUE))):
            errors = middle[index] - low[index], high[index] - middle[index]
            axes[0].errorbar(
                fit._regimes + 0.2 * index - 0.1, middle[index], errors, fmt=marker, color=colour, label=name
            )
        axes[0].set(
            title="Duration, with 95% interval",
            xlabel="Regime",
            ylabel="Months",
            yscale="log",
            xticks=fit._regimes,
            xlim=(0.5, fit.model.regimes + 0.5),
        )
        axes[0].yaxis.set_major_formatter("{x:g}")
        axes[0].yaxis.set_minor_formatter(lambda value, _: f"{value:g}" * (f"{value:g}"[0] in "25"))
        for index, regime in enumerate(fit._regimes[1:], 1):
            band(axes[1], switches["maturity"], switches.sel(next_regime=regime), f"To regime {regime}", COLOURS[index])
        zero_line(axes[1])
        _by_maturity(axes[1], title="A switch from regime 1", ylabel="% of the price")
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def curves(fit: "RegimeFit") -> Chart:
    fitted, weights = fit.fitted_curves().values, fit._found["smoothed"].mean(axis=(0, 1)) + 1e-300
    with panels(height=3) as (figure, (panel,)):
        for index, share in enumerate((weights / weights.sum(axis=0)).T):
            band(panel, fit.model.maturities, share @ fitted, f"Regime {index + 1}", COLOURS[index])
            panel.plot(fit.model.maturities, share @ _shown(fit), "o", color=COLOURS[index])
        _by_maturity(panel, title="Mean curve: observed (dots) and fitted, with 95% band", ylabel=_unit(fit))
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def loadings(fit: "RegimeFit") -> Chart:
    sd, scale = fit._factors.std(axis=0), 1 if fit.model._bonds else 100
    curve, returns = scale * sd * fit.loadings().values, 100 * sd * fit._found["log_returns"][1]
    with panels(1, 2, height=3) as (figure, axes):
        for index in range(fit.model.factors):
            band(axes[0], fit._priced, curve[..., index], f"Factor {index + 1}", COLOURS[index])
            band(axes[1], fit._priced[1:], returns[..., index], colour=COLOURS[index])
        unit = "Percentage points" if fit.model._bonds else "% of the price"
        _by_maturity(axes[0], title="The curve, per sd of a factor", ylabel=unit)
        _by_maturity(axes[1], title="Expected log return", ylabel="% a month")
        zero_line(axes[1])
        figure.legend(loc="outside lower center", ncols=5)
    return figure


def season(fit: "RegimeFit") -> Chart:
    return delivery_effects(fit.posterior["season"])


def forecast(fit: "RegimeFit") -> Chart:
    ahead = fit.forecast(6)
    with panels(height=3) as (figure, (panel,)):
        panel.plot(
            fit.model.maturities, _shown(fit)[-1], "o-", color=GREY, label=f"Observed in {fit.sample.dates[-1]:%Y-%m}"
        )
        band(
            panel,
            fit.model.maturities,
            ahead[:, :, -1],
            f"Forecast for {ahead.indexes['date'][-1]:%Y-%m}, median and 95% band",
        )
        _by_maturity(panel, title="The curve", ylabel=_unit(fit))
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _two_bonds(fit: "RegimeFit") -> list[int]:
    longer = [months for months in fit.model.maturities[:-1] if months > 1]
    return [min(longer, key=lambda months: abs(months - 24)), fit.model.maturities[-1]]


def term_premia(fit: "RegimeBondsFit") -> Chart:
    dates, fitted = fit.sample.dates, fit.fitted_curves()
    with panels(2, height=2.2, sharex=True) as (figure, axes):
        for panel, months in zip(axes, _two_bonds(fit), strict=True):
            first = panel is axes[0]
            panel.plot(
                dates,
                fit._quotes[:, fit.model.maturities.index(months)],
                ".",
                color=GREY,
                markersize=3,
                label="Observed" * first,
            )
            band(panel, dates, fitted.sel(maturity=months), "Fitted" * first, GREEN)
            band(panel, dates, fit.term_premium(months), "Term premium, median and 95% band" * first, VERMILION)
            zero_line(panel)
            panel.set(title=f"The {months}-month yield", ylabel="% a year")
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def excess_returns(fit: "RegimeBondsFit") -> Chart:
    with panels(2, height=2.2, sharex=True) as (figure, axes):
        for panel, months in zip(axes, _two_bonds(fit), strict=True):
            found, first, dates = fit.excess_returns(months), panel is axes[0], fit.sample.dates[1:]
            panel.plot(dates, found["observed"], ".", color=GREY, markersize=3, label="Observed" * first)
            band(panel, dates, found["fitted"], "Fitted" * first, GREEN)
            band(panel, dates, found["expected"], "Expected, median and 95% band" * first, VERMILION)
            panel.set(title=f"Excess return of the {months}-month bond", ylabel="% a year")
        figure.legend(loc="outside lower center", ncols=3)
    return figure
