"""What a fit is doing, and how long it should take."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from zoo.progress import progress_bar

_REFRESH_SECONDS = 1.0


class Stages:
    """A bar that counts steps, once there are any. Before that it shows the time that such a fit usually takes."""

    def __init__(self, bar: Any) -> None:
        self._bar = bar

    def name(self, stage: str) -> None:
        self._bar.set_description_str(stage)

    def begin(self, steps: int) -> None:
        """From here on the estimate is that of the steps' own speed."""
        self._bar.bar_format = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} steps, {remaining} left"
        self._bar.reset(steps)

    def add(self, steps: int) -> None:
        self._bar.total += steps

    def tick(self, steps: int) -> None:
        self._bar.update(min(steps, self._bar.total - self._bar.n))


@contextmanager
def shown_stages(show: bool | None, seconds: float, first: str = "Finding the start") -> Iterator[Stages]:
    """A bar for a fit that usually takes so many `seconds`. A thread keeps its clock going while the fit compiles."""
    usual = f"{max(5, 5 * round(seconds / 5))} seconds" if seconds < 100 else f"{seconds / 60:.0f} minutes"
    layout = "{desc}: {elapsed} so far; on two cores such a fit takes roughly " + usual
    done = threading.Event()
    with progress_bar(show, total=1, desc=first, bar_format=layout) as bar:

        def keep_time() -> None:
            while not done.wait(_REFRESH_SECONDS):
                bar.refresh()

        clock = threading.Thread(target=keep_time, daemon=True)
        if not bar.disable:
            clock.start()
        try:
            yield Stages(bar)
        finally:
            done.set()
            if clock.is_alive():
                clock.join()
