"""What to check in a user's program, whose sites are drawn given the real earlier prices."""

import numpy as np
import xarray as xr
from jaxtyping import Float


def surprises(
    observed: xr.Dataset, replicates: xr.Dataset
) -> tuple[list[str], Float[np.ndarray, "date series"], Float[np.ndarray, "replicate date series"]]:
    """Each column of each site less the replicates' median: their names, the data's, and the replicates'."""
    sites = {str(name): site for name, site in observed.items() if site.ndim}
    longest = max(map(len, sites.values()))
    names = []
    parts = []
    for name, site in sites.items():
        actual = site.values.reshape(1, len(site), -1).astype(float)
        drawn = replicates[name].values.reshape(-1, *actual.shape[1:])
        both = np.concatenate([actual, drawn]) - np.where(np.isfinite(actual), np.median(drawn, axis=0), np.nan)
        parts.append(np.pad(both, ((0, 0), (longest - len(site), 0), (0, 0)), constant_values=np.nan))
        columns = range(1, actual.shape[-1] + 1)
        names += [name if len(columns) == 1 else f"column {column} of {name}" for column in columns]
    joined = np.concatenate(parts, axis=-1)
    return names, joined[0], joined[1:]


def is_path(replicates: Float[np.ndarray, "replicate date series"]) -> bool:
    """Whether the replicates wander as prices do, so that their changes are to be checked, and not their values."""
    return bool(np.nanmedian(np.abs(np.diff(replicates, axis=1))) < np.nanmedian(np.abs(replicates)) / 2)
