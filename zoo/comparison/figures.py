"""Figures of a comparison."""

import textwrap
from typing import TYPE_CHECKING

from zoo.backtesting.scores import LEVEL
from zoo.plotting import COLOURS, GREY, Chart, by_horizon, densities, panels, zero_line

if TYPE_CHECKING:
    from zoo.comparison.result import Comparison


def ranking(comparison: "Comparison") -> Chart:
    table, scores = comparison.tables["ranking"], comparison.scores
    assert scores is not None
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


def posteriors(comparison: "Comparison") -> Chart:
    return densities(comparison._draws)


def forecasts(comparison: "Comparison") -> Chart:
    table = comparison.tables["forecasts"].unstack("model", sort=False)
    return by_horizon(table["rmsfe"], table["coverage"], LEVEL)
