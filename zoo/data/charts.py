"""Figures of raw prices."""

from typing import TYPE_CHECKING

import numpy as np

from zoo.plotting import BLUE, GREY, Chart, panels

if TYPE_CHECKING:
    from zoo.data.futures import Futures
    from zoo.data.series import Series

_MOST_PANELS = 6
_CURVES = 24


def _height(count: int) -> float:
    return 3.2 if count == 1 else 1.9


def curves(futures: "Futures") -> Chart:
    codes = futures.markets[:_MOST_PANELS]
    with panels(len(codes), height=_height(len(codes)), sharex=True) as (figure, axes):
        for panel, code in zip(axes, codes, strict=True):
            quotes = futures.select(code).to_pandas()
            front = quotes.drop_duplicates("date")
            panel.plot(front["date"], front["price"], color=GREY, linewidth=0.9, label="Nearest contract quoted")
            chosen = front["date"].iloc[np.linspace(0, len(front) - 1, _CURVES).astype(int)]
            for number, (_, curve) in enumerate(quotes[quotes["date"].isin(chosen)].groupby("date")):
                ends = curve["expiry"].fillna(curve["delivery"].dt.start_time)
                panel.plot(
                    ends,
                    curve["price"],
                    ".-",
                    color=BLUE,
                    markersize=2,
                    label=None if number else "One day's curve, by expiry",
                )
            panel.set(title=code, ylabel="Price, as quoted")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def lines(series: "Series") -> Chart:
    names = series.names[:_MOST_PANELS]
    with panels(len(names), height=_height(len(names)), sharex=True) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            quotes = series.select(name)._quotes
            panel.plot(quotes["date"], quotes["value"])
            panel.set(title=name[:80], ylabel="As quoted")
    return figure
