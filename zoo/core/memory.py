"""Refuse a run whose draws would not fit in memory."""

import contextlib
import math
from pathlib import Path, PurePosixPath
from typing import Any

import psutil

from zoo.core.model import Model
from zoo.core.sample import Sample
from zoo.errors import InputError

_COPIES = 3
"""Of the draws at once, while they are joined, summarised or saved."""
_STATISTICS = 8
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


def needed_bytes(model: Model[Any], sample: Sample, draws: int) -> int:
    """For so many draws over all chains, with each date's log likelihood."""
    sizes = {dim: len(labels) for dim, labels in model._coordinates(sample).items()}
    values = sum(math.prod(sizes[dim] for dim in quantity.dims) for quantity in model._quantities().values())
    return 8 * _COPIES * draws * (values + _STATISTICS + len(sample.dates))


def require_room_to_simulate(model: Model[Any], sample: Sample, draws: int) -> None:
    needed = needed_bytes(model, sample, draws) + 8 * _COPIES * draws * sample.observed.size
    if needed > (free := available_bytes()):
        raise InputError(
            f"{draws:,} simulated samples would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"are free. Ask for at most {draws * free // needed:,} with draws=."
        )


def require_room(model: Model[Any], sample: Sample, chains: int, draws: int, held: int = 0) -> None:
    """For `draws` a chain, after those `held` by a fit that is being extended."""
    if (needed := needed_bytes(model, sample, chains * (held + draws))) > (free := available_bytes()):
        advice = "" if held else " or max_draws=. With thin= the chains can still run as long"
        raise InputError(
            f"{chains:,} chains of up to {held + draws:,} draws would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Ask for at most {max(0, (held + draws) * free // needed - held):,} with "
            f"draws={advice}."
        )
