"""Progress bars."""

import sys
import threading
from importlib.util import find_spec
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    # tqdm's own lock is a semaphore between processes, which a worker leaks when it is ended.
    _lock = threading.RLock()


def progress_bar(show: bool | None, **options: Any) -> Any:
    """A bar on standard error, or a widget in a notebook. By default it stays out of logs and pipes."""
    notebook = "ipykernel" in sys.modules
    show = notebook or sys.stderr.isatty() if show is None else show
    if show and notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm as widget

        return widget(leave=False, **options)
    return _Bar(disable=not show, leave=False, **options)
