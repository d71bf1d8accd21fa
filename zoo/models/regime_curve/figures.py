"""Figures 1.1 to 1.5 and 2.1 to 2.10, with credible bands."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zoo.models.regime_curve.bond_economics import RegimeBondsFit
from zoo.models.regime_curve.economics import RegimeFit
from zoo.plotting import BLUE, COLOURS, GREEN, GREY, VERMILION, Chart, band, delivery_effects, panels, zero_line


def captions(fit: RegimeFit) -> dict[str, str]:
    captions = {
        "regimes": "The slope of the curve, and the filtered and smoothed probabilities of the regimes.",
        "factors": "The shortest maturity and the first factor, shaded by the likeliest regime.",
        "expected_returns": "Expected returns on holding each maturity for a month, by regime.",
        "regime_risk": "How long regimes last and are priced to last, and what a switch does to prices.",
        "curves": "The mean curve in each regime, observed and fitted.",
        "loadings": "The response of the curve, and of expected log returns, to one sd of each factor.",
        "season": "The effect of the delivery month on the price.",
        "forecast": "The last observed curve, and the curve forecast six months later.",
        "term_premia": "Observed and fitted yields of a short and of the longest bond, and their term premia.",
        "excess_returns": "Their observed, fitted and expected monthly log returns, in excess of the short rate.",
    }
    absent = [] if fit.model._seasonal else ["season"]
    if not fit.model._bonds:
        absent += ["term_premia", "excess_returns"]
    if fit.model.regimes == 1:
        absent += ["regimes", "regime_risk"]
    return {name: caption for name, caption in captions.items() if name not in absent}


def _mean_probabilities(fit: RegimeFit, smoothed: bool = True) -> np.ndarray:
    """By date and regime."""
    return fit.regime_probabilities(smoothed=smoothed).values.mean(axis=(0, 1))


def _shade(panel: Axes, fit: RegimeFit, label: bool = False) -> None:
    """Colour each month by its likeliest regime, and leave the first regime white."""
    likeliest = _mean_probabilities(fit).argmax(axis=1)
    dates = fit.sample.dates.values
    half_month = np.timedelta64(15, "D")
    edges = np.r_[dates - half_month, dates[-1] + half_month].repeat(2)[1:-1]
    for index in range(1, fit.model.regimes):
        style: Any = {"color": COLOURS[index], "alpha": 0.15, "linewidth": 0, "transform": panel.get_xaxis_transform()}
        name = f"Regime {index + 1}" if label else ""
        panel.fill_between(edges, 0, 1, (likeliest == index).repeat(2), label=name, **style)


def _by_maturity(panel: Axes, **labels: str) -> None:
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="Months to maturity", **labels)


def _shown(fit: RegimeFit) -> np.ndarray:
    """Yields or prices, by date and maturity."""
    return fit._quotes if fit.model._bonds else np.exp(fit._quotes)


def _unit(fit: RegimeFit) -> str:
    return "Yield, %" if fit.model._bonds else "Price"


def _difference_unit(fit: RegimeFit) -> tuple[int, str]:
    """What multiplies a difference of yields or of log prices for a figure, and the unit that it then has."""
    return (1, "Percentage points") if fit.model._bonds else (100, "% of the price")


def regimes(fit: RegimeFit) -> Chart:
    dates = fit.sample.dates
    months = fit.model.maturities
    scale, unit = _difference_unit(fit)
    smoothed = fit.regime_probabilities()
    filtered = _mean_probabilities(fit, smoothed=False)
    with panels(fit.model.regimes, height=2.2, sharex=True) as (figure, axes):
        axes[0].plot(dates, scale * (fit._quotes[:, -1] - fit._quotes[:, 0]), color=BLUE)
        zero_line(axes[0])
        _shade(axes[0], fit, label=True)
        axes[0].set(title=f"Spread: {months[-1]} months less {months[0]}", ylabel=unit)
        for index, panel in enumerate(axes[1:], 1):
            first = index == 1
            band(panel, dates, smoothed[..., index], "Smoothed, median and 95% band" * first, COLOURS[index])
            panel.plot(dates, filtered[:, index], ":", color=GREY, label="Filtered" * first)
            panel.set(title=f"Regime {index + 1}", ylabel="Probability")
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def factors(fit: RegimeFit) -> Chart:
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


def expected_returns(fit: RegimeFit) -> Chart:
    returns = 100 * fit.expected_returns()
    with panels(height=3) as (figure, (panel,)):
        for index, regime in enumerate(returns["regime"].values):
            band(panel, returns["maturity"], returns.sel(regime=regime), f"Regime {regime}", COLOURS[index])
        zero_line(panel)
        kind = "excess" if fit.model._bonds else "holding"
        _by_maturity(panel, title=f"Expected {kind} return, median and 95% band", ylabel="% a month")
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def regime_risk(fit: RegimeFit) -> Chart:
    low, middle, high = np.quantile(fit.durations(), [0.025, 0.5, 0.975], axis=(0, 1))
    numbers = fit._parameters["regime"].values
    switches = 100 * fit.switch_returns().sel(regime=1)
    with panels(1, 2, height=3) as (figure, axes):
        for index, (name, marker, colour) in enumerate((("Historical", "o", GREY), ("Risk-neutral", "s", BLUE))):
            errors = middle[index] - low[index], high[index] - middle[index]
            places = numbers + 0.2 * index - 0.1
            axes[0].errorbar(places, middle[index], errors, fmt=marker, color=colour, label=name)
        axes[0].set(title="Duration, with 95% interval", xlabel="Regime", ylabel="Months")
        axes[0].set(yscale="log", xticks=numbers, xlim=(0.5, fit.model.regimes + 0.5))
        axes[0].yaxis.set_major_formatter("{x:g}")
        axes[0].yaxis.set_minor_formatter(lambda value, _: f"{value:g}" * (f"{value:g}"[0] in "25"))
        for index, regime in enumerate(numbers[1:], 1):
            band(axes[1], switches["maturity"], switches.sel(next_regime=regime), f"To regime {regime}", COLOURS[index])
        zero_line(axes[1])
        _by_maturity(axes[1], title="A switch from regime 1", ylabel="% of the price")
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def curves(fit: RegimeFit) -> Chart:
    fitted = fit.fitted_curves().values
    weights = _mean_probabilities(fit) + 1e-300
    with panels(height=3) as (figure, (panel,)):
        for index, share in enumerate((weights / weights.sum(axis=0)).T):
            band(panel, fit.model.maturities, share @ fitted, f"Regime {index + 1}", COLOURS[index])
            panel.plot(fit.model.maturities, share @ _shown(fit), "o", color=COLOURS[index])
        _by_maturity(panel, title="Mean curve: observed (dots) and fitted, with 95% band", ylabel=_unit(fit))
        figure.legend(loc="outside lower center", ncols=4)
    return figure


def loadings(fit: RegimeFit) -> Chart:
    sd = fit._factors.std(axis=0)
    scale, unit = _difference_unit(fit)
    responses = fit.loadings()
    months = responses["maturity"].values
    curve = scale * sd * responses.values
    returns = 100 * sd * fit._implied.log_returns.slopes.mean(axis=3)  # Over the regimes.
    with panels(1, 2, height=3) as (figure, axes):
        for index in range(fit.model.factors):
            band(axes[0], months, curve[..., index], f"Factor {index + 1}", COLOURS[index])
            band(axes[1], months[1:], returns[..., index], colour=COLOURS[index])
        _by_maturity(axes[0], title="The curve, per sd of a factor", ylabel=unit)
        _by_maturity(axes[1], title="Expected log return", ylabel="% a month")
        zero_line(axes[1])
        figure.legend(loc="outside lower center", ncols=5)
    return figure


def season(fit: RegimeFit) -> Chart:
    return delivery_effects(fit._parameters["season"])


def forecast(fit: RegimeFit) -> Chart:
    ahead = fit.forecast(6)
    with panels(height=3) as (figure, (panel,)):
        observed_label = f"Observed in {fit.sample.dates[-1]:%Y-%m}"
        forecast_label = f"Forecast for {ahead.indexes['date'][-1]:%Y-%m}, median and 95% band"
        panel.plot(fit.model.maturities, _shown(fit)[-1], "o-", color=GREY, label=observed_label)
        band(panel, fit.model.maturities, ahead[:, :, -1], forecast_label)
        _by_maturity(panel, title="The curve", ylabel=_unit(fit))
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _two_bonds(fit: RegimeFit) -> list[int]:
    longer = [months for months in fit.model.maturities[:-1] if months > 1]
    return [min(longer, key=lambda months: abs(months - 24)), fit.model.maturities[-1]]


def term_premia(fit: RegimeBondsFit) -> Chart:
    dates = fit.sample.dates
    fitted = fit.fitted_curves()
    with panels(2, height=2.2, sharex=True) as (figure, axes):
        for panel, months in zip(axes, _two_bonds(fit), strict=True):
            first = panel is axes[0]
            observed = _shown(fit)[:, fit.model.maturities.index(months)]
            panel.plot(dates, observed, ".", color=GREY, markersize=3, label="Observed" * first)
            band(panel, dates, fitted.sel(maturity=months), "Fitted" * first, GREEN)
            band(panel, dates, fit.term_premium(months), "Term premium, median and 95% band" * first, VERMILION)
            zero_line(panel)
            panel.set(title=f"The {months}-month yield", ylabel="% a year")
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def excess_returns(fit: RegimeBondsFit) -> Chart:
    with panels(2, height=2.2, sharex=True) as (figure, axes):
        for panel, months in zip(axes, _two_bonds(fit), strict=True):
            found = fit.excess_returns(months)
            first = panel is axes[0]
            dates = fit.sample.dates[1:]
            panel.plot(dates, found["observed"], ".", color=GREY, markersize=3, label="Observed" * first)
            band(panel, dates, found["fitted"], "Fitted" * first, GREEN)
            band(panel, dates, found["expected"], "Expected, median and 95% band" * first, VERMILION)
            panel.set(title=f"Excess return of the {months}-month bond", ylabel="% a year")
        figure.legend(loc="outside lower center", ncols=3)
    return figure
