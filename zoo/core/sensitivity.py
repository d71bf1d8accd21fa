"""How a posterior responds to the power of its prior (Kallioinen and others, 2024)."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from zoo.core.model import Model, Values
from zoo.core.target import map_draws


def _log_priors(model: Model[Any], values: Values, arrays: Any) -> Values:
    found = {}

    def draw(name: str, default: Distribution, chart: Any = None) -> jax.Array:
        found[name] = model._chosen(name, default).log_prob(values[name]).sum()
        return values[name]

    model._prior(draw, arrays)
    return found


def power_scaling(model: Model[Any], values: Values, arrays: Any, scalars: dict[str, np.ndarray]) -> pd.DataFrame:
    """Raising a density to the power α moves any mean at the rate of its covariance with the log density."""
    log_priors, rows = map_draws(_log_priors, model, values, arrays), {}
    for label, draws in scalars.items():
        if (name := label.partition("[")[0]) in log_priors:
            z, score = (draws - draws.mean()) / draws.std(), log_priors[name] - log_priors[name].mean()
            rows[label] = (z * score).mean(), (z**2 * score).mean() / 2
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean_shift", "sd_change"])
