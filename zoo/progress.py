"""Progress bars."""

import sys
import threading
from importlib.util import find_spec
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    # tqdm's own lock is a semaphore between processes, which a worker leaks when it is ended.
    _lock = threading.RLock()


def _in_a_notebook() -> bool:
    """A script may import ipykernel too, and a widget would then be printed among its results."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_bar(show: bool | None, **options: Any) -> Any:
    """A bar on standard error, or a widget in a notebook. By default it stays out of logs and pipes."""
    notebook = _in_a_notebook()
    if show is None:
        show = notebook or sys.stderr.isatty()
    if show and notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm as widget

        return widget(leave=False, **options)
    return _Bar(disable=not show, leave=False, **options)
