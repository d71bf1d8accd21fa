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


def available_bytes() -> int:
    """What is free on the machine, within any limit that a container or a cluster's scheduler sets."""
    limits = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError):
        own = PurePosixPath(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        for file in (_GROUPS / group / "memory.max" for group in (own, *own.parents)):
            if file.is_file() and (text := file.read_text().strip()).isdecimal():
                limits.append(int(text) - psutil.Process().memory_info().rss)
    return min(limits)


def needed_bytes(model: Model[Any], sample: Sample, draws: int) -> int:
    """For so many draws over all chains, with each date's log likelihood."""
    sizes = {dim: len(labels) for dim, labels in model._coordinates(sample).items()}
    values = sum(math.prod(sizes[dim] for dim in quantity.dims) for quantity in model._quantities().values())
    return 8 * _COPIES * draws * (values + _STATISTICS + len(sample.dates))


def require_room(model: Model[Any], sample: Sample, chains: int, draws: int) -> None:
    if (needed := needed_bytes(model, sample, chains * draws)) > (free := available_bytes()):
        raise InputError(
            f"{chains:,} chains of up to {draws:,} draws would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Ask for at most {max(0, draws * free // needed):,} with draws= or "
            "max_draws=. With thin= the chains can still run as long."
        )
