"""The posterior of the rank, from Gibbs chains that also add and remove spreads."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from inference.mcmc.chains import Run
from inference.mcmc.diagnostics import diagnose
from zoo.errors import ConvergenceWarning, InputError, require_count
from zoo.fitting.convergence import R_HAT
from zoo.models.cointegration.gibbs_chains import GibbsChains, Sweep, scattered_starts
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.models.cointegration.units import units_of
from zoo.spec.model import Model
from zoo.spec.sample import Sample

_RANK_TRIES = 30


def has_default_priors(model: Model[Any]) -> bool:
    """The chains between ranks know only the shipped program and its priors."""
    return model._is_shipped and not model.priors


def rank_probabilities(
    model: CointegrationSettings[Any], sample: Sample, draws: int = 2000, seed: int = 0
) -> pd.DataFrame:
    """By rank: its probability from equal prior odds, the Monte Carlo error, and whether the chains agree on it."""
    require_count("draws", draws, 100, 1_000_000)
    require_count("seed", seed, 0)
    if not has_default_priors(model):
        raise InputError("The posterior of the rank needs the default priors, and the shipped program.")
    size = sample.observed.shape[1]
    # Chains start from different ranks, so that R-hat can tell if they do not mix.
    models = [dataclasses.replace(model, month_effects="shrunk", rank=round(k * size / 3)) for k in range(4)]
    starts = [scattered_starts(model, sample, seed=seed + chain)[0] for chain, model in enumerate(models)]
    units = units_of(models[0], sample)
    chains = GibbsChains(sample, units, starts, Run(seed=seed), Sweep(rank_tries=_RANK_TRIES), sweeps=1)
    chains.warm_up(draws // 4)
    visits = chains.draw(draws)[0].rank[..., None] == np.arange(size + 1)
    share = visits.mean(axis=(0, 1))
    found = diagnose(visits)
    error = np.sqrt(share * (1 - share) / np.nan_to_num(found.ess_bulk, nan=1.0))
    disputed = (found.r_hat > R_HAT) & (error > 0.005)
    if disputed.any():
        warnings.warn("The chains disagree about the rank. Ask for more draws.", ConvergenceWarning, stacklevel=3)
    columns = {"probability": share, "mc_error": error, "r_hat": found.r_hat, "converged": ~disputed}
    return pd.DataFrame(columns).rename_axis("rank")
