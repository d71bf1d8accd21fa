"""The posterior of the rank, from Gibbs chains that also add and remove spreads."""

import dataclasses
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from inference.mcmc.chains import Run
from inference.mcmc.diagnostics import diagnose
from zoo.errors import ConvergenceWarning, InputError, require_count
from zoo.fitting.convergence import R_HAT
from zoo.models.cointegration.gibbs import Sweep
from zoo.models.cointegration.gibbs_chains import GibbsChains, scattered_starts
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.models.cointegration.stationarity import reverting_shares, spreads_revert
from zoo.models.cointegration.units import units_of
from zoo.spec.by_draw import map_draws
from zoo.spec.model import Model
from zoo.spec.sample import Sample

ALPHA_SCALES = (0.3, 0.1)
_SWEEP = Sweep(leapfrog_steps=6, rank_tries=30)
_NEGLIGIBLE_ERROR = 0.005


def has_default_priors(model: Model[Any]) -> bool:
    """The chains between ranks know only the shipped program and its priors."""
    return not (model._is_edit or model.priors)


def rank_probabilities(
    model: CointegrationSettings[Any],
    sample: Sample,
    draws: int = 2000,
    seed: int = 0,
    alpha_scales: Sequence[float] = ALPHA_SCALES,
) -> pd.DataFrame:
    """By rank: its probability from equal prior odds, the Monte Carlo error, and whether the chains agree on it.

    Further columns have the probability if the sd of α's prior is multiplied by each of `alpha_scales`.
    """
    require_count("draws", draws, 100, 1_000_000)
    require_count("seed", seed, 0)
    if not np.iterable(alpha_scales) or not all(isinstance(at, Real) and 0 < at < np.inf for at in alpha_scales):
        raise InputError(f"alpha_scales must be a sequence of positive numbers, not {alpha_scales!r}.")
    if not has_default_priors(model):
        raise InputError("The posterior of the rank needs the default priors, and the shipped program.")
    model = dataclasses.replace(model, month_effects="shrunk")
    table = _at_one_prior(model, sample, 1.0, draws, seed)
    converged = table.pop("converged")
    for scale in alpha_scales:
        other = _at_one_prior(model, sample, scale, max(draws // 3, 100), seed)
        table[f"alpha_scale={scale:g}"] = other["probability"]
        converged &= other["converged"]
    if not converged.all():
        warnings.warn("The chains disagree about the rank. Ask for more draws.", ConvergenceWarning, stacklevel=3)
    return table.assign(converged=converged)


def _at_one_prior(
    model: CointegrationSettings[Any], sample: Sample, alpha_scale: float, draws: int, seed: int
) -> pd.DataFrame:
    size = sample.observed.shape[1]
    # Chains start from different ranks, so that R-hat can tell if they do not mix.
    by_chain = [dataclasses.replace(model, rank=round(chain * size / 3)) for chain in range(4)]
    starts = [scattered_starts(own, sample, seed=seed + chain)[0] for chain, own in enumerate(by_chain)]
    units = units_of(model, sample)
    units = units._replace(space=alpha_scale * units.space)
    # Each rank's prior is cut down to its reverting part, so the chains favour it by as much as it then loses.
    log_prior = -np.log(reverting_shares(units, model.lags, seed)) if model.stationary else np.zeros(size + 1)
    chains = GibbsChains(sample, units, starts, Run(seed=seed), _SWEEP, rank_log_prior=log_prior)
    chains.warm_up(max(draws // 10, 50))
    states = chains.draw(draws)[0]
    visits = states.rank[..., None] == np.arange(size + 1)
    kept = map_draws(spreads_revert, model.lags, states, units) if model.stationary else np.ones(states.rank.shape)
    if not kept.any():
        raise InputError(f"{sample.source}: the spreads explode in every draw, which stationary=true rules out.")
    share = np.average(visits, axis=(0, 1), weights=kept)
    # To first order, the error of a weighted mean is that of the mean of these.
    influence = (visits - share) * (kept / kept.mean())[..., None]
    found = diagnose(influence)
    error = influence.std(axis=(0, 1)) / np.sqrt(np.nan_to_num(found.ess_bulk, nan=1.0))
    disputed = (found.r_hat > R_HAT) & (error > _NEGLIGIBLE_ERROR)
    columns = {"probability": share, "mc_error": error, "r_hat": found.r_hat, "converged": ~disputed}
    return pd.DataFrame(columns).rename_axis("rank")


def rank_evidences(fits: list[Any], seed: int) -> list[tuple[float, float]]:
    """The factors' free rotation defeats bridge sampling, so these come from the chains that move between ranks."""
    model = fits[0].model
    settings = model._settings() | {"rank": None}
    if any(fit.model._settings() | {"rank": None} != settings or not has_default_priors(fit.model) for fit in fits):
        raise InputError("Bayes factors of Cointegration need fits with the default priors that differ only in rank.")
    if model.seasonal and model.month_effects != "shrunk":
        raise InputError(
            "Bayes factors of the rank need month_effects=shrunk or seasonal=false. See rank_probabilities."
        )
    found = fits[0].rank_probabilities(seed=seed, alpha_scales=()).loc[[fit.model._settings()["rank"] for fit in fits]]
    if not found["probability"].any():
        raise InputError("The chains never visited these ranks, so another is far likelier. See rank_probabilities.")
    with np.errstate(divide="ignore"):
        return list(zip(np.log(found["probability"]), found["mc_error"] / found["probability"], strict=True))
