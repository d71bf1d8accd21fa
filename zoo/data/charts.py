"""Figures of raw prices."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.plotting import BLUE, GREY, Chart, panels

MOST_PANELS = 6
_CURVES = 24


def _height(count: int) -> float:
    return 3.2 if count == 1 else 1.9


def curves(markets: Mapping[str, pd.DataFrame]) -> Chart:
    """A panel for each market, from its quotes in order of date and delivery."""
    with panels(len(markets), height=_height(len(markets)), sharex=True) as (figure, axes):
        for panel, (code, quotes) in zip(axes, markets.items(), strict=True):
            front = quotes.drop_duplicates("date")
            panel.plot(front["date"], front["price"], color=GREY, linewidth=0.9, label="Nearest contract quoted")
            chosen = front["date"].iloc[np.linspace(0, len(front) - 1, _CURVES).astype(int)]
            for number, (_, curve) in enumerate(quotes[quotes["date"].isin(chosen)].groupby("date")):
                ends = curve["expiry"].fillna(curve["delivery"].dt.start_time)
                label = None if number else "One day's curve, by expiry"
                panel.plot(ends, curve["price"], ".-", color=BLUE, markersize=2, label=label)
            panel.set(title=code, ylabel="Price, as quoted")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def lines(series: Mapping[str, pd.DataFrame]) -> Chart:
    """A panel for each series, from its columns `date` and `value`."""
    with panels(len(series), height=_height(len(series)), sharex=True) as (figure, axes):
        for panel, (name, quotes) in zip(axes, series.items(), strict=True):
            panel.plot(quotes["date"], quotes["value"])
            panel.set(title=name[:80], ylabel="As quoted")
    return figure
