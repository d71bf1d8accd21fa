"""The user's time limit, and how a run shares it out."""

import math
from numbers import Real
from time import monotonic

from zoo.errors import InputError

_WARM_UP_SHARE = 0.75
"""Of the limit. The rest is kept for draws, without which a fit has nothing to show."""


class WarmUpCutError(Exception):
    """Raised between two blocks of a warm-up that has used its share of the time."""


class Clock:
    """It starts when it is made. Without a `limit`, in seconds, its time is never up."""

    def __init__(self, limit: float | None = None) -> None:
        if limit is not None and (isinstance(limit, bool) or not isinstance(limit, Real) or not limit > 0):
            raise InputError(f"time_limit must be a positive number of seconds, not {limit!r}.")
        self.limit = math.inf if limit is None else float(limit)
        self._began = monotonic()

    @property
    def elapsed(self) -> float:
        return monotonic() - self._began

    @property
    def remaining(self) -> float:
        return self.limit - self.elapsed

    @property
    def ends_warm_up(self) -> bool:
        return self.elapsed > _WARM_UP_SHARE * self.limit
