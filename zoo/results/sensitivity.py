"""How a posterior responds to the power of its prior (Kallioinen and others, 2024)."""

from typing import Any

import numpy as np
import pandas as pd

from inference.arrays import PyTree
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.tracing import Values


def log_priors(model: Model[Any], values: Values, data: PyTree) -> Values:
    """Of each latent site, at one draw."""
    trace = model._trace(values, data)
    return {name: trace.log_density(name) for name in trace.latent}


def power_scaling(model: Model[Any], values: Values, data: PyTree, scalars: dict[str, np.ndarray]) -> pd.DataFrame:
    """Raising a density to the power α moves any mean at the rate of its covariance with the log density."""
    by_site = map_draws(log_priors, model, values, data)
    rows = {}
    for label, draws in scalars.items():
        if (name := label.partition("[")[0]) in by_site:
            standard = (draws - draws.mean()) / draws.std()
            score = by_site[name] - by_site[name].mean()
            rows[label] = (standard * score).mean(), (standard**2 * score).mean() / 2
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean_shift", "sd_change"])
