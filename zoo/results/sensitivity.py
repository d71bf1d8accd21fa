"""How a posterior responds to the power of its prior (Kallioinen and others, 2024).

ArviZ's `psense` gives one unsigned distance for each parameter. Users are told which way the mean and the sd would
move, and how far, and those derivatives are covariances that need no importance weights.
"""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from inference.arrays import PyTree
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.tracing import Values


def log_priors(model: Model[Any], values: Values, data: PyTree) -> Values:
    """Evaluate the priors at one draw.

    Args:
        model: whose program is run.
        values: of its latent sites.
        data: the program's argument.

    Returns:
        The log density of each latent site, a scalar.
    """
    trace = model._trace(values, data)
    return {name: trace.log_density(name) for name in trace.latent}


def power_scaling(
    model: Model[Any], values: Values, data: PyTree, scalars: dict[str, Float[np.ndarray, "chain draw"]]
) -> pd.DataFrame:
    """Raising a density to the power α moves any mean at the rate of its covariance with the log density.

    Args:
        model: whose priors are scaled.
        values: the draws of its sites, with the leading axes (chain, draw).
        data: the program's argument.
        scalars: the draws of each element, by label. Those of derived quantities are passed over.

    Returns:
        By label, the derivatives at α = 1 of the mean, in posterior sds, and of the log sd.
    """
    by_site = map_draws(log_priors, model, values, data)
    rows = {}
    for label, draws in scalars.items():
        if (name := label.partition("[")[0]) in by_site:
            standard = (draws - draws.mean()) / draws.std()
            score = by_site[name] - by_site[name].mean()
            mean_shift = (standard * score).mean()
            sd_change = (standard**2 * score).mean() / 2
            rows[label] = [mean_shift, sd_change]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean_shift", "sd_change"])
