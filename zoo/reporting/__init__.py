"""One self-contained HTML file for one fit or several."""

from zoo.reporting.page import report

__all__ = ["report"]
