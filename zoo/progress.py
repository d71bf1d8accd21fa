"""Progress bars."""

import threading
from typing import Any

from tqdm.auto import tqdm


class _Bar(tqdm):
    """With a lock of its own. tqdm's is a semaphore between processes, which a worker leaks when it is ended."""


_Bar.set_lock(threading.RLock())


def progress_bar(show: bool | None, **options: Any) -> Any:
    """A bar on standard error, or a widget in a notebook. By default it stays out of logs and pipes."""
    return _Bar(disable=None if show is None else not show, leave=False, **options)
