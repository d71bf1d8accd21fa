"""Section 3.8's checks of a fit: residual tests, Geweke's diagnostic, and which parameters the data inform."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from inference.mcmc.diagnostics import diagnose
from zoo.fitting.convergence import element_labels

_UNINFORMED = 0.8


def residual_tests(residuals: dict[str, np.ndarray]) -> pd.DataFrame:
    """Posterior medians of each draw's tests. The residuals of the mean path would be too smooth to be normal."""
    rows = {}
    for name, draws in residuals.items():
        flat = draws.reshape(-1, draws.shape[-1])
        count = flat.shape[1]
        ordered = scipy.stats.norm.cdf(np.sort(flat))
        distance = np.maximum(np.arange(1, count + 1) / count - ordered, ordered - np.arange(count) / count).max(axis=1)
        rows[name] = {
            "ks_p_value": scipy.stats.kstwo.sf(np.median(distance), count),
            "skewness": np.median(scipy.stats.skew(flat, axis=1)),
            "kurtosis": np.median(scipy.stats.kurtosis(flat, axis=1, fisher=False)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("shock")


def geweke(posterior: xr.Dataset) -> pd.DataFrame:
    """Each chain's z-score for the difference between the means of its first tenth and its last half."""
    labels = [label for variable in posterior.values() for label in element_labels(variable)]
    draws = np.concatenate(
        [variable.values.reshape(*variable.shape[:2], -1) for variable in posterior.values()], axis=-1
    )
    length = draws.shape[1]
    scores = {}
    for chain, values in enumerate(draws):
        early = values[: max(length // 10, 4)]
        late = values[length // 2 :]
        variance = sum(part.var(axis=0, ddof=1) / diagnose(part[None]).ess_bulk for part in (early, late))
        scores[chain] = (early.mean(axis=0) - late.mean(axis=0)) / np.sqrt(variance)
    return pd.DataFrame(scores, labels).rename_axis(columns="chain")


def barely_informed(posterior: xr.Dataset, prior: dict[str, np.ndarray]) -> list[str]:
    """Parameters whose central 90% interval is nearly as wide as under the prior, in logs if they are positive."""
    found = []
    for name, draws in prior.items():
        scale = np.log if (draws > 0).all() else np.asarray
        widths = [
            np.diff(np.quantile(scale(part), [0.05, 0.95], axis=(0, 1)), axis=0)
            for part in (posterior[name].values, draws)
        ]
        if (widths[0] > _UNINFORMED * widths[1]).any():
            found.append(name)
    return found
