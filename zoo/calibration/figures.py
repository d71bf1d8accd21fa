"""Rank plots."""

import math
import textwrap

import numpy as np
import pandas as pd
import scipy

from zoo.errors import InputError
from zoo.plotting import BLUE, GREY, VERMILION, Chart, panels


def rank_curves(ranks: dict[str, pd.DataFrame], level: float) -> Chart:
    """A curve that leaves the dashed lines fails the test of uniformity."""
    if not ranks:
        raise InputError("Every replication failed, so there is nothing to plot.")
    grid = np.linspace(0, 1, 201)
    columns = min(2, len(ranks))
    with panels(math.ceil(len(ranks) / columns), columns, height=2.0) as (figure, axes):
        for panel, (name, table) in zip(axes, ranks.items(), strict=False):
            limit = scipy.stats.kstwo.isf(level / table.shape[1], len(table))
            for _, column in table.items():
                excess = (column.dropna().to_numpy()[:, None] <= grid).mean(axis=0) - grid
                panel.plot(grid, excess, color=VERMILION if np.abs(excess).max() > limit else BLUE, lw=0.6, alpha=0.7)
            panel.hlines([-limit, limit], 0, 1, GREY, "dashed", linewidth=0.8)
            panel.set_title(textwrap.fill(name, 104 // columns), fontsize=8)
        for panel in axes[len(ranks) :]:
            panel.remove()
        figure.supxlabel("Share of the draws below the truth; one curve for each quantity", fontsize=10)
        figure.supylabel("Excess share of replications", fontsize=10)
    return figure
