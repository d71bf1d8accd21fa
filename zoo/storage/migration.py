"""From format 1 to format 2: all that an old fit file meant without saying so.

The values here are facts about those files. They must not follow a model's present defaults.
"""

import re
from typing import Any

import numpy as np
import xarray as xr

from zoo.storage.packing import pack, unpack

Groups = dict[str, xr.Dataset]
Record = dict[str, Any]

_UNSAID: dict[tuple[str, ...], dict[str, Any]] = {
    ("factors", "weekly"): {"errors": "independent", "clock": "calendar"},  # LatentCurve
    ("rank", "dispersion"): {
        "days_before": 1,
        "hierarchy": False,
        "stationary": False,
        "months": None,
    },  # Cointegration
    ("regimes", "seasonal"): {"switching_slopes": False},  # RegimeFutures
    ("regimes", "scale"): {"switching_slopes": False, "errors": "independent"},  # RegimeBonds
    ("inventory_unit",): {"common_level": False, "curved": False},  # ContractVolatility
    ("particles",): {"front_as_spot": False},  # The spot models
    ("particles", "jumps"): {"reverting": False},  # StochasticVolatility
    ("ribeiro_hodges",): {"stochastic_rate": False, "tenors": [3, 12, 24, 36], "yield_scale": None},  # LiuTang
}
"""Settings that a file could leave out. An edited model has its user's name, so a family is known by its settings."""

_FRONT_AS_SPOT = "so the front contract stands in for the spot; its rolls count as price moves."
_KEPT_TO_PMMH = "so the chains may stick. Try sampler=nuts."
_MOST_PARTICLES = 2048
_DIVERGENCES = re.compile(r"began again with smaller steps after ([\d,]+) divergence")


def from_format_1(groups: Groups, record: Record) -> tuple[Groups, Record]:
    """The groups and record of a file of format 1, as format 2 has them. Draws and observations are untouched."""
    settings = dict(record["settings"])
    for known_by, unsaid in _UNSAID.items():
        if settings.keys() >= set(known_by):
            settings = unsaid | settings
    if any(note.endswith(_FRONT_AS_SPOT) for note in record["notes"]):
        settings["front_as_spot"] = True

    # Some models chose their own sampler, and one that insisted on PMMH ran with the most particles that a pilot gives.
    run = {"algorithm": None} | record["run"]
    if settings.pop("sampler", None) == "nuts":
        run["algorithm"] = run["algorithm"] or "nuts"
    if any(note.endswith(_KEPT_TO_PMMH) for note in run["notes"]):
        settings["particles"] = _MOST_PARTICLES

    if "first_log_density" in record:  # A user's program was known by its density at the first draw alone.
        record = dict(record)
        first = record.pop("first_log_density")
        record["log_densities"] = [] if first is None else [first]

    # Only the notes told of discarded runs.
    if restarts := [note for note in run["notes"] if "began again" in note]:
        counts = [int(count.replace(",", "")) for count in _DIVERGENCES.findall(" ".join(restarts))]
        discarded = {"discarded_runs": len(restarts), "discarded_divergences": sum(counts)}
        groups = groups | {"sample_stats": groups["sample_stats"].assign_attrs(discarded)}

    state = groups.get("sampler_state")
    if state is not None and "revision" not in state.attrs:
        groups = groups | {"sampler_state": _without_the_data(state, settings, run["sampler"])}
    return groups, record | {"settings": settings, "run": run}


def _without_the_data(state: xr.Dataset, settings: dict[str, Any], sampler: str) -> xr.Dataset:
    """The oldest files stored the chains after their data, and noted no revision."""
    if "particles" in settings or "inventory_unit" in settings:
        return state.assign_attrs(revision=0)  # Those samplers have other coordinates now.
    arrays = unpack(state["packed"].values.tobytes())
    if sampler == "Gibbs":
        kept = arrays[2:]
    else:
        # The chains begin with a centre, a dense metric and an empty diagonal one. A shear precedes the data's length.
        centre = max(index for index, array in enumerate(arrays) if array.shape == (0,)) - 2
        shear = arrays[centre - 4 : centre - 1] if settings.get("regimes", 1) > 1 else []
        kept = shear + arrays[centre:]
    return xr.Dataset({"packed": ("byte", np.frombuffer(pack(kept), np.uint8))}, attrs={"revision": 1})
