"""The plot over windows."""

import itertools
import textwrap

import pandas as pd

from zoo.plotting import COLOURS, Chart, legend_label, panels


def over_windows(table: pd.DataFrame, quantities: list[str]) -> Chart:
    """Medians and 95% intervals. A cross marks a fit that did not converge."""
    varying = [key for key in ("model", "market") if table[key].nunique() > 1] or ["model"]
    styles = zip(itertools.cycle(COLOURS), itertools.cycle("os^Dv"))
    with panels(len(quantities), height=1.9, sharex=True) as (figure, axes):
        handles = {}
        for (names, rows), (colour, marker) in zip(table.groupby(varying, sort=False), styles, strict=False):
            for panel, quantity in zip(axes, quantities, strict=True):
                own = rows[rows["quantity"] == quantity].sort_values("date")
                panel.fill_between(own["date"], own["2.5%"], own["97.5%"], color=colour, alpha=0.12, linewidth=0)
                panel.vlines(own["date"], own["2.5%"], own["97.5%"], color=colour, alpha=0.5, linewidth=1)
                (line,) = panel.plot(own["date"], own["median"], color=colour, marker=marker, markersize=4)
                handles[legend_label(textwrap.shorten(", ".join(names), 80))] = line
        for panel, quantity in zip(axes, quantities, strict=True):
            doubtful = table[(table["quantity"] == quantity) & ~table["converged"]]
            if len(doubtful):
                (handles["NOT CONVERGED"],) = panel.plot(doubtful["date"], doubtful["median"], "kx", markersize=9)
            panel.set(title=quantity, ylabel="Median, 95%")
        axes[-1].set_xlabel("Last date of the window")
        figure.legend(handles.values(), handles, loc="outside lower center")
    return figure
