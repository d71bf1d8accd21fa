"""Refuse a run whose draws would not fit in memory."""

import math
from typing import Any

from zoo.errors import InputError
from zoo.memory import available_bytes
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import site_shapes

_COPIES = 3
"""Of the draws at once, while they are joined, summarised or saved."""
_STATISTICS = 8


def needed_bytes(model: Model[Any], sample: Sample, draws: int) -> int:
    """For so many draws over all chains, with each date's log likelihood."""
    sites = site_shapes(model, model.arrays(sample)).values()
    values = sum(math.prod(site.shape) for site in sites if site.role in ("latent", "derived"))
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
