"""Figures of a comparison."""

import textwrap

import pandas as pd

from zoo.backtesting.scores import LEVEL
from zoo.plotting import COLOURS, GREY, Chart, by_horizon, panels, zero_line


def ranking(table: pd.DataFrame, scores: pd.DataFrame) -> Chart:
    """Draw each model's score less the best one's.

    Args:
        table: the ranking, best first.
        scores: log predictive densities, dates by models.

    Returns:
        A panel of the gaps with their margins, and one of how they built up.
    """
    with panels(2, height=1.7 + 0.12 * len(table)) as (figure, axes):
        for place, (name, row) in enumerate(table.iterrows()):
            colour = COLOURS[scores.columns.get_loc(name) % len(COLOURS)]
            axes[0].errorbar(row["difference"], -place, xerr=row["margin"], fmt="o", color=colour)
            axes[1].plot((scores[name] - scores[table.index[0]]).cumsum(), color=colour)
        axes[0].axvline(0, color=GREY, linewidth=0.8)
        axes[0].set_yticks(range(0, -len(table), -1), [textwrap.fill(name, 26, max_lines=3) for name in table.index])
        axes[0].set(title="Against the best, with 95% intervals", xlabel="Log density", ylim=(0.5 - len(table), 0.5))
        zero_line(axes[1])
        axes[1].set(title="Through time, in the same colours", ylabel="Log density")
    return figure


def forecasts(scores: pd.DataFrame) -> Chart:
    """Draw the scores of backtests.

    Args:
        scores: with a row for each horizon and model.

    Returns:
        A panel of errors and one of coverage, by horizon.
    """
    table = scores.unstack("model", sort=False)
    return by_horizon(table["rmsfe"], table["coverage"], LEVEL)
