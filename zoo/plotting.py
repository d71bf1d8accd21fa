"""The one visual style of all figures. Its colours are Okabe and Ito's, safe for colour-blind readers."""

import io
import itertools
import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#555555"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000", "#8C6D31")

_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "date.converter": "concise",
    "font.size": 10,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    # Names from users' files may hold dollar signs.
    "text.parse_math": False,
}


class Chart(Figure):
    """A matplotlib figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return self.render("png")

    def render(self, kind: str) -> bytes:
        """The content of an image file of a `kind` such as "png" or "svg"."""
        buffer = io.BytesIO()
        self.savefig(buffer, format=kind, dpi=110)
        return buffer.getvalue()


@contextmanager
def panels(rows: int = 1, columns: int = 1, height: float = 2.6, **options: Any) -> Iterator[tuple[Chart, Any]]:
    """A figure in the package's style, which holds for what is drawn inside the block.

    Args:
        rows: of panels.
        columns: of panels.
        height: of each row, in inches.
        options: for `Figure.subplots`, such as `sharex`.

    Yields:
        The figure, and its axes as a flat array.
    """
    with mpl.rc_context(_STYLE):
        figure = Chart(figsize=(7.2, height * rows + 0.3), layout="constrained")
        yield figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def band(axes: Axes, x: Any, draws: ArrayLike, label: str | None = None, colour: str = BLUE) -> None:
    """Draw the median and the central 95% of some draws.

    Args:
        axes: the panel.
        x: the horizontal positions.
        draws: their last axis runs along `x`, and all others are pooled.
        label: the median's name in the legend.
        colour: of both.
    """
    low, middle, high = np.quantile(np.reshape(np.asarray(draws), (-1, len(x))), [0.025, 0.5, 0.975], axis=0)
    axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
    axes.plot(x, middle, color=colour, label=label and legend_label(label))


def legend_label(name: str) -> str:
    """A user's name for a series. Matplotlib would leave one that starts with an underscore out of the legend."""
    return "\N{ZERO WIDTH SPACE}" + name if name.startswith("_") else name


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)


def delivery_effects(season: "xr.DataArray") -> Chart:
    """Plot the seasonal effect by delivery month, from draws of log effects with a dimension `month`."""
    with panels() as (figure, (panel,)):
        band(panel, season["month"].values, 100 * season)
        zero_line(panel)
        panel.set(title="Seasonal effect, median and 95% band", xlabel="Delivery month", ylabel="% of the price")
    return figure


def by_horizon(errors: "pd.DataFrame", coverage: "pd.DataFrame", level: float) -> Chart:
    """A backtest's errors and coverage.

    Args:
        errors: a row for each horizon and a column for each forecast.
        coverage: the share of outcomes within the intervals, laid out likewise.
        level: the share that the intervals should hold.
    """
    with panels(1, 2, height=3) as (figure, axes):
        for name, marker in zip(errors, itertools.cycle("os^Dv<")):
            label = legend_label(name.replace("no_change", "no change"))
            axes[0].plot(errors[name], marker=marker, markersize=4, label=label)
            axes[1].plot(100 * coverage[name], marker=marker, markersize=4)
        axes[1].axhline(100 * level, color=GREY, linewidth=0.8)
        axes[0].set(title="Root mean square error", ylabel="Units of the target")
        axes[1].set(title=f"Coverage of {level:.0%} intervals", ylabel="% of outcomes")
        for panel in axes:
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            panel.set_xlabel(errors.index.name.capitalize())
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def _smoothed_shares(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The share of the values in each bin, under a Gaussian kernel whose width follows their interquartile range."""
    upper, lower = np.nanquantile(values, [0.75, 0.25])
    width = np.clip(0.15 * (upper - lower) / (edges[1] - edges[0]), 0.5, 12)
    counts, _ = np.histogram(values, edges)
    return gaussian_filter1d(counts / values.size, width)


def densities(draws: dict[str, dict[str, np.ndarray]], window: str | None = None) -> Chart:
    """A panel for each quantity, with a curve for each source of draws.

    Args:
        draws: by quantity and then by source.
        window: the source that sets the range; by default all do.
    """
    with panels(math.ceil(len(draws) / 3), 3, height=1.55) as (figure, axes):
        for panel, (label, sources) in zip(axes, draws.items(), strict=False):
            framing = [window] if window else list(sources)
            ends = np.array([np.nanquantile(sources[name], [0.002, 0.998]) for name in framing])
            margin = (0.6 if window else 0.1) * (ends.max() - ends.min())
            edges = np.linspace(ends.min() - margin, ends.max() + margin, 121)
            centres = (edges[1:] + edges[:-1]) / 2
            colours = itertools.cycle(COLOURS)
            styles = itertools.cycle(("-", "--", "-.", ":"))
            for (name, values), colour, style in zip(sources.items(), colours, styles, strict=False):
                entry = legend_label(textwrap.shorten(name, 50)) if panel is axes[0] else ""
                panel.plot(centres, _smoothed_shares(values, edges), style, color=colour, label=entry)
            panel.set_title(textwrap.fill(label, 26), fontsize=9)
            leftmost = panel.get_subplotspec().is_first_col()
            panel.set(yticks=[], ylim=(0, None), ylabel="Density" if leftmost else "")
            panel.xaxis.set_major_locator(MaxNLocator(3))
        for panel in axes[len(draws) :]:
            panel.remove()
        figure.legend(loc="outside lower center", ncols=2)
    return figure
