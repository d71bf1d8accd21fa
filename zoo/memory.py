"""How much memory this process may still take."""

import contextlib
import math
from pathlib import Path, PurePosixPath

import psutil

_GROUPS = Path("/sys/fs/cgroup")
_LIMITS = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}
"""The names of the limit and of the use, in cgroups of version 2 and 1."""


def available_bytes() -> int:
    """What is free on the machine, within any limit that a container or a cluster's scheduler sets."""
    room = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, own = line.split(":", 2)
            if controller in _LIMITS:
                group = PurePosixPath(own.lstrip("/"))
                room += [_room(_GROUPS / controller / part, *_LIMITS[controller]) for part in (group, *group.parents)]
    return int(max(0, min(room)))


def _room(group: Path, limit: str, used: str) -> float:
    """Cached files are not counted as used, since they give way."""
    try:
        statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return int((group / limit).read_text()) - int(statistics[used])
    except (OSError, KeyError, ValueError):
        return math.inf
