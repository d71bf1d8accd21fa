"""The posterior of the rank, from Gibbs chains that also add and remove spreads."""

import dataclasses
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inference.mcmc.chains import Run
from inference.mcmc.diagnostics import diagnose
from zoo.errors import ConvergenceWarning, InputError, require_count
from zoo.fitting.convergence import R_HAT
from zoo.models.cointegration.routes import GibbsRoute, Sweep
from zoo.spec.sample import Sample

if TYPE_CHECKING:
    from zoo.models.cointegration.model import Cointegration

_RANK_TRIES = 30


def rank_probabilities(model: "Cointegration", sample: Sample, draws: int = 2000, seed: int = 0) -> pd.DataFrame:
    """By rank: its probability from equal prior odds, the Monte Carlo error, and whether the chains agree on it."""
    require_count("draws", draws, 100, 1_000_000)
    require_count("seed", seed, 0)
    if model.priors:
        raise InputError("The posterior of the rank needs the default priors.")
    size = sample.observed.shape[1]
    # Chains start from different ranks, so that R-hat can tell if they do not mix.
    models = [dataclasses.replace(model, month_effects="shrunk", rank=round(k * size / 3)) for k in range(4)]
    starts = [model._starts(sample, seed=seed + chain)[0] for chain, model in enumerate(models)]
    chains = GibbsRoute(models[0], sample, starts, Run(seed=seed), Sweep(rank_tries=_RANK_TRIES), sweeps=1)
    chains.warm_up(draws // 4)
    visits = chains.states(draws).rank[..., None] == np.arange(size + 1)
    share = visits.mean(axis=(0, 1))
    found = diagnose(visits)
    error = np.sqrt(share * (1 - share) / np.nan_to_num(found.ess_bulk, nan=1.0))
    disputed = (found.r_hat > R_HAT) & (error > 0.005)
    if disputed.any():
        warnings.warn("The chains disagree about the rank. Ask for more draws.", ConvergenceWarning, stacklevel=3)
    columns = {"probability": share, "mc_error": error, "r_hat": found.r_hat, "converged": ~disputed}
    return pd.DataFrame(columns).rename_axis("rank")
